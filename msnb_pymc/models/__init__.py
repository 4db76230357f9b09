"""What a model is: its specification, priors, likelihood and PyMC form."""
