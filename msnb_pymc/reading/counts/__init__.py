"""A long frame's cells to counts: totals, blanks, running totals and absent rows."""
