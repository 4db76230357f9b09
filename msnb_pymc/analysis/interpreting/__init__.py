"""What does a fit say: expected counts, effects and paths of states."""
