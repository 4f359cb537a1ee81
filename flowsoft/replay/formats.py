"""The output formats. Each job's rows are rendered where they are computed, and the pieces are joined."""

import io
import tempfile
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from pathlib import Path
from typing import BinaryIO, NamedTuple, Protocol

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

from flowsoft.errors import InputError
from flowsoft.tables.formula import spreadsheet_text

_ROW_GROUP = 100_000
_DECIMALS = {1_000_000: "", 1000: "%.3f", 1: "%.6f"}  # by the tick, in microseconds


class Piece(NamedTuple):
    """One job's rows for a block of times."""

    rows: pl.DataFrame  # none, if they are in `text`
    text: bytes = b""
    ends: Sequence[int] = ()  # in `text`, of each time's lines
    parked: Path | None = None  # a file that holds `text`

    def park(self, folder: Path) -> "Piece":
        """A file gets text to another local process at a fraction of a pipe's cost."""
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            file.write(self.text)
        return self._replace(text=b"", parked=Path(file.name))

    def fetch(self) -> bytes:
        if self.parked is None:
            return self.text
        text = self.parked.read_bytes()
        self.parked.unlink()
        return text


Block = tuple[int, Sequence[Piece]]  # the number of times, and a piece for each job


class Format(Protocol):
    def times(self, stamps: pl.Series) -> pl.Series:
        """A block's times, as the file holds them."""

    def render(self, times: pl.Series, rows: pl.DataFrame, is_only_job: bool) -> Piece: ...

    def write(self, blocks: Iterator[Block], file: BinaryIO) -> None: ...


def format_of(path: Path, tick: int) -> Format:
    """`tick` is the finest step of the history's times, in microseconds."""
    return Parquet() if checked_suffix(path) == ".parquet" else Csv(tick)


def checked_suffix(path: Path) -> str:
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{path}: the name of the output must end in .csv or .parquet.")
    return path.suffix.lower()


def iso_text(stamps: pl.Series, tick: int) -> pl.Series:
    """ISO 8601, with the decimals that `tick` needs, and the UTC offset if there is a zone."""
    if getattr(stamps.dtype, "time_zone", None) is None:
        return stamps.dt.to_string(f"%FT%T{_DECIMALS[tick]}")
    # Up to 1972 some offsets had seconds, which %:z would round away.
    return stamps.dt.to_string(f"%FT%T{_DECIMALS[tick]}%::z").str.strip_suffix(":00")


def _timed(times: pl.Series, rows: pl.DataFrame) -> pl.DataFrame:
    if rows.height > len(times):
        times = times.gather(np.arange(len(times), dtype=np.uint32).repeat(rows.height // len(times)))
    return rows.select(times.alias("time"), pl.all())


class Csv:
    def __init__(self, tick: int) -> None:
        self._tick = tick

    def times(self, stamps: pl.Series) -> pl.Series:
        return iso_text(stamps, self._tick)  # write_csv would format each time again for every valve

    def render(self, times: pl.Series, rows: pl.DataFrame, is_only_job: bool) -> Piece:
        # A reason starts with our own words, so only a name could be taken for a formula.
        names = rows["valve"].head(rows.height // len(times))
        if unsafe := {name: safe for name in names if (safe := spreadsheet_text(name)) != name}:
            rows = rows.with_columns(pl.col("valve").replace(unsafe))
        rows = _timed(times, rows)
        if is_only_job:  # the writer's thread then formats it straight into the file
            return Piece(rows)
        text = io.BytesIO()
        rows.write_csv(text, include_header=False)
        data = text.getvalue()
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1  # no cell holds a line break
        return Piece(rows.clear(), data, ends.reshape(len(times), -1)[:, -1].tolist())

    def write(self, blocks: Iterator[Block], file: BinaryIO) -> None:
        for index, (_, pieces) in enumerate(blocks):
            pieces[0].rows.write_csv(file, include_header=index == 0)
            if len(pieces) > 1:
                runs = zip(*map(_runs_of_lines, pieces), strict=True)
                file.write(b"".join(chain.from_iterable(runs)))
                file.flush()


def _runs_of_lines(piece: Piece) -> Iterator[memoryview]:
    text = memoryview(piece.fetch())
    return (text[start:end] for start, end in pairwise([0, *piece.ends]))


class Parquet:
    def times(self, stamps: pl.Series) -> pl.Series:
        return stamps

    def render(self, times: pl.Series, rows: pl.DataFrame, is_only_job: bool) -> Piece:
        return Piece(_timed(times, rows))

    def write(self, blocks: Iterator[Block], file: BinaryIO) -> None:
        frames = (_interleaved(times, [piece.rows for piece in pieces]) for times, pieces in blocks)
        if (first := next(frames, None)) is None:
            return
        source = register_io_source(lambda *_: chain([first], frames), schema=first.schema)
        try:
            source.sink_parquet(file, compression="snappy", row_group_size=_ROW_GROUP)
        except pl.exceptions.PolarsError as error:  # how Polars reports a full disk
            raise OSError(str(error).partition("\n")[0]) from error


def _interleaved(times: int, pieces: Sequence[pl.DataFrame]) -> pl.DataFrame:
    if len(pieces) == 1:
        return pieces[0]
    starts = np.cumsum([0, *(piece.height for piece in pieces)])
    order = np.hstack([np.arange(start, end).reshape(times, -1) for start, end in pairwise(starts)])
    return pl.concat(pieces)[order.ravel()]
