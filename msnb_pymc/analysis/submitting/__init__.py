"""A forecast as a submission to a forecast hub."""
