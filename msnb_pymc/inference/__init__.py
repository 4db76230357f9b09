"""Sampling, maximum likelihood, the fit they give, and its file."""
