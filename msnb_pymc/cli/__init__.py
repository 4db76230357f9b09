"""Arguments in, results out, no statistics."""
