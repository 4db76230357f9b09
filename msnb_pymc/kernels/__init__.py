"""The likelihood compiled by numba, for speed. Tests hold it to the plain form."""
