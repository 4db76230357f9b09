"""The columns of a data frame, as every other folder reads them."""
