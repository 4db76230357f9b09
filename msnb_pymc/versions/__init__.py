"""Tables that hold each count as it stood at several releases."""
