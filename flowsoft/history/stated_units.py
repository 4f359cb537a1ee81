"""Units that an export states, in a heading or in a row below it."""

import re

from flowsoft.history.layout import Layout

_IN_BRACKETS = re.compile(r"[(\[](.{1,20})[)\]]$")
_WORD = re.compile(r"[^\d.+-].{0,19}")
_ROWS_BELOW = 3


def stated_units(layout: Layout, column: int) -> list[str]:
    """Texts that may be the unit of a wide table's column."""
    below = layout.table.head[layout.start : layout.start + _ROWS_BELOW]
    cells = [row[column] for row in below if column < len(row) and _WORD.fullmatch(row[column])]
    return [*_IN_BRACKETS.findall(layout.headings[column][:200]), *cells]
