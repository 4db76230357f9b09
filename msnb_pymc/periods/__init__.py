"""Periods as users write them, to whole steps in time."""
