"""Valve equations and fluid properties: pure functions of arrays, in SI units with absolute pressures."""
