"""Totals by period: counted by the quarter of an hour, which every time zone keeps to."""
