"""A grid of cells to a frame."""
