"""The service: its cycle, its reloads, and the sinks that it feeds."""
