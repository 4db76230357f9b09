"""The epidemic curve as it will be once all its reports are in."""
