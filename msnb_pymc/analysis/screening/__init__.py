"""Which sites should be looked at first?"""
