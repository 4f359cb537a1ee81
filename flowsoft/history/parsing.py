"""Turns the cells of one layout into samples."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from flowsoft.engine.readings import SignalState
from flowsoft.errors import InputError
from flowsoft.history.counts import Counts
from flowsoft.history.layout import Layout
from flowsoft.history.names import Matcher
from flowsoft.history.options import ReadOptions
from flowsoft.history.spool import TagRows
from flowsoft.history.time_base import TimeBase
from flowsoft.history.values import EMPTY, ValueReader
from flowsoft.physics.arrays import Mask
from flowsoft.tables.choices import DateOrder
from flowsoft.tables.dates import ORDERS, possible_orders
from flowsoft.tables.table import OVERFLOW, ROW, as_text, shown
from flowsoft.tables.times import DAY, TimeReader, join_date_and_clock, split_stamps

_MAX_NAMES = 100_000
_UTC = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z]|\s*[-+])", re.IGNORECASE)


@dataclass
class ReadContext:
    """What the tables of one history have in common."""

    matcher: Matcher
    switches: Collection[int]  # the signals for which words such as "On" are values
    options: ReadOptions
    clock: TimeBase
    counts: Counts
    date_orders: Callable[[], set[DateOrder]]  # that all the tables allow
    untimed_rows: int  # a wide table of up to this many rows may do without times
    found: set[int] = field(default_factory=set)  # signals
    units: dict[int, list[str]] = field(default_factory=dict)  # what may be a signal's unit, as the files say
    names: dict[str, None] = field(default_factory=dict)  # every heading and tag, for suggestions


def _ahead(blocks: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Another thread reads the next block while this one is parsed."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = thread.submit(next, blocks, None)
            yield block


class Parser:
    def __init__(self, layout: Layout, shared: ReadContext) -> None:
        self.layout = layout
        self._shared = shared
        self._place = place = layout.table.place
        options = shared.options
        self._values = ValueReader(layout, options, shared.counts)
        heading = layout.headings[layout.time[0]] if layout.time else ""
        self._times = TimeReader(place, heading, self._settle_order, options.date_order, options.time_unit)
        self._signals_of: dict[str, list[int]] = {}  # each tag of a long table
        self._rows_with_time = 0
        self._is_headed_utc = any(_UTC.search(layout.headings[column]) for column in layout.time)

    def samples(self) -> Iterator[TagRows]:
        clock = self._shared.clock
        twice: list[TagRows] = []
        last = np.empty((2, 0), np.int64)
        rising = 0
        for block in _ahead(self._blocks(self.layout.columns)):
            block, is_twice = self._with_times(self._wanted(block))
            if block.is_empty():
                continue
            samples, rows = self._read_values(block)
            is_twice = is_twice[rows]
            times, tags = np.append(last[0], samples.times), np.append(last[1], samples.tags)
            clock.refuse_step_back(self._place, times, tags)
            last = np.array([times[-1:], tags[-1:]])
            rising += int(np.sign(np.diff(times)).sum())
            if is_twice.any():
                twice.append(samples.take(is_twice))
                samples = samples.take(~is_twice)
            yield samples
        if twice:
            joined = TagRows(*map(np.concatenate, zip(*twice, strict=True)))
            if self.layout.tag is None:
                joined = joined._replace(signals=joined.signals[:1])
            yield clock.unfold(self._place, joined, rising >= 0)
        self._conclude()

    @cached_property
    def date_orders(self) -> set[DateOrder]:
        """From every date in the table: the first days of a month fit either order."""
        dates: set[str] = set()
        for block in self._blocks(self.layout.time):
            dates.update(split_stamps(self._time_cells(block))["date"].drop_nulls().unique())
            if len(possible_orders(dates)) == 1:
                break
        return possible_orders(dates) if dates else set(ORDERS)

    def _settle_order(self) -> set[DateOrder]:
        own = self.date_orders
        return own if len(own) == 1 else (own & self._shared.date_orders()) or own

    def _blocks(self, columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        return self.layout.table.blocks(self.layout.start, columns, len(self.layout.headings))

    def _time_cells(self, block: pl.DataFrame) -> pl.Series:
        columns = [block[str(column)] for column in self.layout.time]
        return columns[0] if len(columns) == 1 else join_date_and_clock(*columns)

    def _drop(self, block: pl.DataFrame, rows: pl.Series, cause: str) -> pl.DataFrame:
        """Leave out `rows`, and count those of them that hold anything."""
        if not rows.any():
            return block
        dropped = block.filter(rows)
        cells = pl.col(*map(str, self.layout.columns)).cast(pl.String)
        filled = dropped.filter(pl.any_horizontal(cells.str.contains(r"[^\s\x00]")))
        if filled.height:
            self._shared.counts.skip(cause, filled.height, f"{self._place} row {filled[ROW][0]}")
        return block.filter(~rows)

    def _wanted(self, block: pl.DataFrame) -> pl.DataFrame:
        block = self._drop(block, block[OVERFLOW], "with more cells than headings")
        if self.layout.tag is None:
            return block
        shared = self._shared
        tags = as_text(block[str(self.layout.tag)])
        if new := [
            tag for tag in tags.drop_nulls().unique(maintain_order=True) if tag not in self._signals_of
        ]:
            matches = shared.matcher.match([*filter(self._signals_of.get, self._signals_of), *new])
            shared.matcher.refuse_shared(self._place, matches)
            self._signals_of |= {tag: matches.get(tag, []) for tag in new}
            shared.names |= dict.fromkeys(new[: max(_MAX_NAMES - len(shared.names), 0)])
        is_wanted = tags.is_in([tag for tag, signals in self._signals_of.items() if signals]).fill_null(False)
        return self._drop(block.with_columns(tags), ~is_wanted, "of other tags")

    def _with_times(self, block: pl.DataFrame) -> tuple[pl.DataFrame, Mask]:
        if not self.layout.time:
            cells = pl.col(*map(str, self.layout.columns)).cast(pl.String)
            has_numbers = block.select(pl.any_horizontal(cells.str.contains(r"^\W*\d"))).to_series()
            block = self._drop(block, ~has_numbers.fill_null(False), "with no number")
            return block.with_columns(time=pl.col(ROW) * DAY), np.zeros(block.height, dtype=bool)
        stamps = self._times.read(self._time_cells(block))
        if self._is_headed_utc and self._shared.options.timezone:
            stamps = stamps._replace(is_utc=stamps.is_utc | True)
        times, is_twice = self._shared.clock.convert(self._place, stamps)
        block = block.with_columns(time=times, is_twice=is_twice)
        if self.layout.tag is None and stamps.times.has_nulls():
            self._refuse_other_headings(block.filter(stamps.times.is_null()))
        block = self._drop(block, stamps.times.is_null(), "with no readable time")
        block = self._drop(block, block["time"].is_null(), "in an hour that the clocks skipped or repeated")
        self._rows_with_time += block.height
        return block, block["is_twice"].to_numpy()

    def _refuse_other_headings(self, timeless: pl.DataFrame) -> None:
        """In exports pasted one below another, the columns may have changed places."""
        layout = self.layout
        own = [layout.headings[values.column] for values in layout.values]
        cells = timeless.select(as_text(timeless[str(values.column)]) for values in layout.values)
        is_headings = pl.any_horizontal(pl.all().is_in(own)) & pl.any_horizontal(
            pl.nth(index).ne_missing(name) for index, name in enumerate(own)
        )
        if len(rows := timeless[ROW].filter(cells.select(is_headings).to_series())):
            raise InputError(
                f"{self._place} row {rows[0]} has headings again, but not the same ones. "
                "Save the rows from there on as another file, and give both."
            )

    def _read_values(self, block: pl.DataFrame) -> tuple[TagRows, slice | np.typing.NDArray[np.intp]]:
        """The samples, and the row of the block that each came from."""
        layout, shared = self.layout, self._shared
        times = block["time"].to_numpy()
        rows: slice | np.typing.NDArray[np.intp] = slice(None)
        if layout.tag is None:
            columns = [values for values in layout.values for _ in values.signals]
            signals = np.array([[signal for values in layout.values for signal in values.signals]], np.int32)
            numbers, states = self._values.read(block, columns, np.isin(signals.T, list(shared.switches)))
        else:
            # One tag may serve several signals, such as one that has a `column` and one that has none.
            known = pl.DataFrame(
                [(tag, signal) for tag, signals in self._signals_of.items() for signal in signals],
                schema={str(layout.tag): pl.String, "signal": pl.Int32},
                orient="row",
            )
            block = block.with_row_index().join(known, on=str(layout.tag), maintain_order="left")
            rows = block["index"].to_numpy().astype(np.intp)
            signals = block["signal"].to_numpy()[:, None]
            numbers, states = self._values.read(
                block, layout.values, np.isin(signals.T, list(shared.switches))
            )
            states[states == EMPTY] = SignalState.NOT_A_NUMBER
        samples = TagRows(times[rows], signals, numbers.T, states.T)
        shared.found.update(np.unique(samples.signals).tolist())
        is_bad = samples.states > SignalState.UNCERTAIN
        if shared.options.hold is not None:
            is_bad &= samples.states != EMPTY
        shared.counts.read += len(samples.times)
        shared.counts.bad += len(np.unique(np.flatnonzero(is_bad) // is_bad.shape[1]))
        return samples, rows

    def _conclude(self) -> None:
        notes, headings = self._shared.counts.notes, self.layout.headings
        if not self.layout.time:
            notes["untimed"] = f"{self._place} gives its rows no times, so each is a spot measurement."
        if self._times.assumes_seconds:
            notes["seconds"] = (
                f"The column {shown(headings[self.layout.time[0]])} was taken for elapsed seconds. "
                "If it counts anything else, give --time-unit."
            )
        used = set(self.layout.columns)
        unused = [name for column, name in enumerate(headings) if name and column not in used]
        if unused and self.layout.tag is not None and self.layout.values[0].quality is None:
            notes["no flags"] = (
                f"{self._place} was read with no quality flags. If {' or '.join(map(shown, unused[:5]))} "
                'holds them, head it "Quality".'
            )
        overflows = self._shared.counts.left_out["with more cells than headings"]
        if overflows > max(self._rows_with_time, self._shared.counts.read):
            raise InputError(
                f"{self._place}: most rows have more cells than headings. Give every column a heading. "
                "Numbers with a decimal comma need quotes, or semicolons between the cells."
            )
