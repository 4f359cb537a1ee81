"""Readings in, results out. No I/O and no clock, so the service and `replay` give the same numbers."""
