"""Fitting valves to what only their sum, or a tank's level, shows."""
