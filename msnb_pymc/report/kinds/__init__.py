"""One module for each kind of result. Each has a `SUBJECT` type, and a function `describe`."""
