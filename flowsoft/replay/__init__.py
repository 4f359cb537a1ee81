"""A history through the live engine: the output file, the summary and the report."""
