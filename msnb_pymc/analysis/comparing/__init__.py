"""Which model, and which terms, do the data support?"""
