"""Point estimates: maximum likelihood, and the posterior mode."""
