"""The small parts that `service.py` runs on."""
