"""Fluid properties at a valve's inlet. Each kind of fluid is a description and a way to evaluate it."""
