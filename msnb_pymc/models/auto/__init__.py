"""The members of `auto`."""
