"""A simulated plant, and the real service beside it."""
