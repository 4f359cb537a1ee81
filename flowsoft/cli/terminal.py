"""What the commands share: their usual arguments, and plain output that is safe to paste and to pipe."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, TextIO

import typer

ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration file.")]
AreaOption = Annotated[
    list[str] | None, typer.Option("--area", metavar="NAME", help="Only the valves of this area. May repeat.")
]

_SPACES = "\u3000\xa0"  # which Python counts as unprintable
_WIDEST_COLUMN = 80


def printable(text: str) -> str:
    """With control characters spelt out, so that a name cannot forge a line or steer the terminal."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() or each in _SPACES else ascii(each)[1:-1] for each in text)


def print_lines(*lines: str, file: TextIO | None = None) -> None:
    for line in lines:
        print(printable(line), file=file)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned, and never cut or wrapped."""
    from rich.cells import cell_len

    lines = [[printable(str(cell)) for cell in row] for row in (headings, *rows)]
    widths = [min(max(map(cell_len, column)), _WIDEST_COLUMN) for column in zip(*lines, strict=True)]
    for line in lines:
        padded = (cell + " " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        print("  ".join(padded).rstrip())
