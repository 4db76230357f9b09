"""The probability calculations in plain NumPy. Nothing here is compiled or knows a model."""
