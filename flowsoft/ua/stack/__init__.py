"""The only package that reaches below asyncua's public API. tests/ua/test_stack.py guards what it uses."""
