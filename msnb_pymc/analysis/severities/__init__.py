"""Several outcomes at the same sites, such as crashes by severity, in one model."""
