"""Excel and OpenDocument workbooks."""

import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path

import polars as pl
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from flowsoft.errors import InputError
from flowsoft.tables.table import BLOCK_CELLS, HEAD_ROWS, Table, shown, text_block

MAX_UNPACKED = 2 << 30
MAX_CELLS = 100_000_000
_REFERENCE = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})([0-9]{1,7})"[^>/]*>')


class Sheet(Table):
    def __init__(self, sheet: CalamineSheet, place: str) -> None:
        self.place = place
        self._sheet = sheet
        self.head = [[_text(cell) for cell in row] for row in islice(sheet.iter_rows(), HEAD_ROWS)]

    def blocks(self, start: int, columns: Sequence[int], width: int) -> Iterator[pl.DataFrame]:
        rows = islice(enumerate(self._sheet.iter_rows(), 1), start, None)
        names = {str(index): str(column) for index, column in enumerate(columns)}
        while cells := [
            (number, [_text(row[column]) for column in columns])
            for number, row in islice(rows, BLOCK_CELLS // len(columns) + 1)
        ]:
            yield text_block(cells, range(len(columns)), len(columns)).rename(names)


def workbook_tables(path: Path) -> list[Table]:
    """The visible sheets that hold anything."""
    try:
        _check_size(path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheets = [
                book.get_sheet_by_name(sheet.name)
                for sheet in book.sheets_metadata
                if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
            ]
    except InputError:
        raise
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{path.name} cannot be read as a workbook ({error}). Save it again as xlsx, with no password."
        ) from None
    sheets = [sheet for sheet in sheets if sheet.height]
    return [
        Sheet(sheet, path.name if len(sheets) == 1 else f"{path.name} sheet {shown(sheet.name)}")
        for sheet in sheets
    ]


def _check_size(path: Path) -> None:
    """A sheet is loaded as a full rectangle, so one far cell in a small file could exhaust the memory."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
            raise InputError(f"{path.name} unpacks to over {MAX_UNPACKED >> 30} GB. Export it as CSV.")
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                rows = columns = 0
                with archive.open(name) as sheet:
                    while data := sheet.read(1 << 22):
                        if cells := _REFERENCE.findall(data):
                            rows = max(rows, int(cells[-1][1]))
                            columns = max(columns, *map(_column_number, {letters for letters, _ in cells}))
                if rows * columns > MAX_CELLS:
                    raise InputError(
                        f"{path.name} has a sheet that spans over {MAX_CELLS:,} cells. "
                        "Delete stray cells far from the table, or export it as CSV."
                    )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(reversed(letters)))


def _text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # One more digit keeps a true 1.234 from being taken for 1234 with a thousands point.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, timedelta) and timedelta(0) <= cell < timedelta(days=1):
        return (datetime.min + cell).time().isoformat()  # noqa: DTZ901
    return str(cell).strip()
