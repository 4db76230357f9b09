"""A list of events to counts by unit and period."""
