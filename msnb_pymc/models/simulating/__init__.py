"""Drawing counts from a model."""
