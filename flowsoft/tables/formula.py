"""Keeps users' text from running as a formula when a file of ours is opened in a spreadsheet."""

import unicodedata


def spreadsheet_text(text: str) -> str:
    """`text` for a CSV cell, behind an apostrophe where a spreadsheet would evaluate it."""
    start = unicodedata.normalize("NFKC", text).lstrip()
    return "'" + text if start.startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text
