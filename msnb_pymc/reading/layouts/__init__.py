"""A wide frame to one with a row for each unit and period."""
