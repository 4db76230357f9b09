"""The models as PyMC graphs."""
