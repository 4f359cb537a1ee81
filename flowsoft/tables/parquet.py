"""Parquet files, whose column names are the first row."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from flowsoft.errors import InputError
from flowsoft.tables.table import BLOCK_CELLS, HEAD_ROWS, OVERFLOW, ROW, Table, as_text


class ParquetTable(Table):
    def __init__(self, path: Path) -> None:
        self.place = path.name
        with self._explained():
            scan = pl.scan_parquet(path.resolve(), glob=False, hive_partitioning=False)
            self._names = [name for name, kind in scan.collect_schema().items() if _is_simple(kind)]
            self._scan = scan.select(pl.selectors.by_name(self._names))
            self._height = int(scan.select(pl.len()).collect().item())
            first = [as_text(cells).fill_null("") for cells in self._scan.head(HEAD_ROWS).collect()]
        self.head = [[name.strip() for name in self._names], *map(list, zip(*first, strict=True))]

    def blocks(self, start: int, columns: Sequence[int], width: int) -> Iterator[pl.DataFrame]:
        scan = self._scan.select(pl.nth(column).alias(str(column)) for column in columns)
        size = 4 * BLOCK_CELLS // len(columns) + 1
        for offset in range(max(start - 1, 0), self._height, size):
            with self._explained():
                block = scan.slice(offset, size).collect()
            yield block.with_columns(
                (pl.int_range(pl.len()) + (offset + 1)).alias(ROW), pl.lit(False).alias(OVERFLOW)
            )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"{self.place} cannot be read as Parquet ({cause}). Export it again.") from None


def _is_simple(kind: pl.DataType) -> bool:
    return not kind.is_nested() and kind not in (pl.Binary, pl.Duration, pl.Object)
