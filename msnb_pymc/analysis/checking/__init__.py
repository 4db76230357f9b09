"""Does a fit reproduce its data?"""
