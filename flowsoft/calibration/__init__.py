"""Fits a valve to a reference meter."""
