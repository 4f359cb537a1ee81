"""The Python API, which `flowsoft` exports."""
