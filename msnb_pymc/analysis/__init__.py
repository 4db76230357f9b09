"""What is computed from fits: evidence, fit tests, selection, forecasts, screening."""
