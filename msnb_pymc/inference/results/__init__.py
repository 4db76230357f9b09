"""What a fit is, says and saves."""
