"""Each asset's inputs and results over time, in files apart from the record."""
