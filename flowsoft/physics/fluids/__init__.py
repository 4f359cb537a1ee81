"""Fluid properties at a valve's inlet. Each kind of fluid is a frozen description and a way to evaluate it."""
