"""CSV, TSV and their like."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

import polars as pl

from flowsoft.errors import InputError
from flowsoft.tables.encoding import TextFile
from flowsoft.tables.table import HEAD_ROWS, MAX_COLUMNS, OVERFLOW, ROW, Table, text_block

_SEPARATORS = "\t;|, "
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")  # NUL pads cells in some exports, so it is no sign
_CHUNK = 4 << 20
_HEAD_BYTES = 4 << 20
_MAX_CELL_LINES = 50  # a quote that stays open for longer was a stray one


class Delimited(Table):
    def __init__(self, file: TextFile, separator: str, first_lines: Sequence[str]) -> None:
        self.place = file.path.name
        self.separator = separator
        self._file = file
        rows = list(islice(self._rows(first_lines), HEAD_ROWS))
        self.head = [cells for _, cells in rows]
        self._head_lines = [line for line, _ in rows] + [len(first_lines)]

    def blocks(self, start: int, columns: Sequence[int], width: int) -> Iterator[pl.DataFrame]:
        first, line = self._head_lines[start], 0
        for chunk in self._chunks(_CHUNK * min(1 + width // 1000, 8)):
            if chunk == self._file.unended:
                chunk = self._without_cut_cell(chunk, width)
            count = chunk.count(b"\n")
            skip = min(max(first - line, 0), count)
            if skip < count:
                lines = chunk.split(b"\n", skip)[-1]
                block = self._quickly(lines, count - skip, columns, width)
                if block is None:
                    block = text_block(self._rows(lines.decode().split("\n")[:-1]), columns, width)
                yield block.with_columns(pl.col(ROW) + (line + skip + 1))
            line += count

    def _without_cut_cell(self, line: bytes, width: int) -> bytes:
        """A file that stops short in its last row may stop inside a number, and 14 is not 1400."""
        _, cells = next(self._rows([line.decode()[:-1]]))
        if 1 < len(cells) < min(width, len(self.head[-2:][0])):
            return line.rpartition(self.separator.encode())[0] + b"\n"
        return line

    def _chunks(self, size: int) -> Iterator[bytes]:
        """Chunks that do not end inside a quoted cell."""
        rest = b""
        for chunk in self._file.chunks(size):
            chunk, rest = rest + chunk, b""
            if b'"' in chunk and chunk.count(b'"') % 2:
                for line in reversed(chunk.rsplit(b"\n", _MAX_CELL_LINES)[1:-1]):
                    rest = line + b"\n" + rest
                    if line.count(b'"') % 2:
                        break
                else:
                    rest = b""
            yield chunk[: len(chunk) - len(rest)]
        yield rest

    def _quickly(self, lines: bytes, count: int, columns: Sequence[int], width: int) -> pl.DataFrame | None:
        """By Polars, which is exact where each line is one row and the quotes are in order."""
        if self.separator == " " or (b'"' in lines and f'{self.separator} "'.encode() in lines):
            return None
        headings = self.separator.join(map(str, range(width + 1))) + "\n"
        try:
            block = pl.read_csv(
                headings.encode() + lines,
                separator=self.separator,
                columns=[str(column) for column in (*columns, width)],
                infer_schema=False,
                truncate_ragged_lines=True,
            )
        except pl.exceptions.PolarsError:
            return None
        if block.height != count:
            return None
        overflows = block.drop_in_place(str(width)).str.contains(r"\S").fill_null(False)
        return block.hstack([pl.int_range(count, eager=True).alias(ROW), overflows.alias(OVERFLOW)])

    def _rows(self, lines: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
        """Each row with the index of its first line. A stray quote spoils no row but its own."""
        index = 0
        while index < len(lines):
            line, used = lines[index], 1
            if '"' not in line:
                cells = line.split(None if self.separator == " " else self.separator)
            else:
                reader = csv.reader(
                    (text.rstrip(" ") + "\n" for text in lines[index : index + _MAX_CELL_LINES]),
                    delimiter=self.separator,
                    skipinitialspace=True,
                    strict=True,
                )
                try:
                    cells, used = next(reader), reader.line_num
                except csv.Error:
                    cells = self._leniently(line)
            yield index, [cell.rstrip("\0").strip() for cell in cells]
            index += used

    def _leniently(self, line: str) -> list[str]:
        if line.count('"') % 2 == 0 and len(line) < csv.field_size_limit():
            return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        return line.split(self.separator)


def delimited_tables(file: TextFile) -> list[Table]:
    """The file split at each separator that it holds, the most regular first."""
    start = b""
    for chunk in file.chunks(1 << 18):
        start += chunk
        if len(start) > _HEAD_BYTES or start.count(b"\n") > HEAD_ROWS + _MAX_CELL_LINES:
            break
    lines = start.decode().split("\n")[:-1][: HEAD_ROWS + _MAX_CELL_LINES]
    if len(_CONTROL.findall(start[:4096])) > 8:
        raise InputError(f"{file.path.name} is not a table. Export it as CSV, TSV, xlsx or Parquet.")
    declared = re.fullmatch(r'"?sep=([\t -~])"?\W*', lines[0], re.IGNORECASE) if lines else None
    separators = [mark for mark in _SEPARATORS if mark.encode() in start] or [","]
    if declared and declared[1] != '"':
        separators = [declared[1]]
    if any(line.count(mark) >= MAX_COLUMNS for line in lines for mark in separators if mark != " "):
        raise InputError(f"{file.path.name} has over {MAX_COLUMNS:,} columns. Export fewer.")
    return sorted((Delimited(file, mark, lines) for mark in separators), key=_regularity, reverse=True)


def _regularity(table: Table) -> int:
    widths = Counter(len(row) for row in table.head if len(row) > 1)
    return 0 if table.separator == " " else max(widths.values(), default=0)
