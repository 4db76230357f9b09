"""Which units have unusually many cases in the newest periods?"""
