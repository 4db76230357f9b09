"""Bytes to a grid of cells, or to a frame where the format has types."""
