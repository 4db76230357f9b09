"""A frame and a formula to a checked panel of units by periods."""
