"""Log densities as functions, and searches for their modes."""
