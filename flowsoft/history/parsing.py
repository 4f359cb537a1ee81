"""Turns the cells of one layout into samples."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from flowsoft.errors import InputError
from flowsoft.history.counts import Counts
from flowsoft.history.layout import Layout
from flowsoft.history.names import Matcher
from flowsoft.history.options import ReadOptions
from flowsoft.history.spool import TagRows
from flowsoft.history.stated_units import stated_units
from flowsoft.history.time_base import TimeBase
from flowsoft.history.values import EMPTY, ValueReader
from flowsoft.plant.inputs import Signal, SignalState, is_usable
from flowsoft.tables.choices import DateOrder
from flowsoft.tables.dates import possible_orders
from flowsoft.tables.table import OVERFLOW, ROW, as_text
from flowsoft.tables.times import DAY, TimeReader, join_date_and_clock, split_stamps
from flowsoft.wording import quoted

_MAX_NAMES = 100_000
_UTC = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z]|\s*[-+])", re.IGNORECASE)


@dataclass
class ReadContext:
    """What the tables of one history have in common."""

    matcher: Matcher
    switches: Collection[Signal]  # for which words such as "On" are values
    options: ReadOptions
    time_base: TimeBase
    date_orders: Callable[[], set[DateOrder]]  # that all the tables allow
    untimed_rows: int  # a wide table of up to this many rows may do without times
    counts: Counts = field(default_factory=Counts)
    found: dict[Signal, list[str]] = field(default_factory=dict)  # each with texts that may be its unit
    names: dict[str, None] = field(default_factory=dict)  # every heading and tag, for suggestions


def _ahead(blocks: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Another thread reads the next block while this one is parsed."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = thread.submit(next, blocks, None)
            yield block


class Parser:
    def __init__(self, layout: Layout, context: ReadContext) -> None:
        self.layout = layout
        self._context = context
        self._place = place = layout.table.place
        options = context.options
        self._values = ValueReader(layout, options, context.counts)
        heading = layout.headings[layout.time[0]] if layout.time else ""
        self._times = TimeReader(place, heading, self._settle_order, options.date_order, options.time_unit)
        self._signals_of: dict[str, list[int]] = {}  # each tag of a long table
        self._rows_with_time = 0
        self._is_headed_utc = any(_UTC.search(layout.headings[column]) for column in layout.time)
        self._is_switch = np.array([signal in context.switches for signal in context.matcher.signals])
        if layout.tag is None:
            context.names |= dict.fromkeys(filter(None, layout.headings))
        for values in layout.values:
            for index in values.signals:
                units = context.found.setdefault(context.matcher.signals[index], [])
                units.extend(stated_units(layout, values.column))

    def rows(self) -> Iterator[TagRows]:
        time_base = self._context.time_base
        twice: list[TagRows] = []  # in a repeated hour; they wait until the table's direction is known
        times = tags = np.empty(0, np.int64)
        rising = 0
        for block in _ahead(self._blocks(self.layout.columns)):
            block = self._with_times(self._wanted(block))
            if block.is_empty():
                continue
            if self.layout.tag is not None:  # one tag may serve a signal with a `column` and one without
                block = block.explode("signal")
            rows = self._read_values(block)
            # With the last row of the block before, so that a step between blocks is seen.
            times, tags = np.append(times[-1:], rows.times), np.append(tags[-1:], rows.tags)
            time_base.refuse_step_back(self._place, times, tags)
            rising += int(np.sign(np.diff(times)).sum())
            if (is_twice := block["is_twice"].to_numpy()).any():
                twice.append(rows.take(is_twice))
                rows = rows.take(~is_twice)
            yield rows
        if twice:
            joined = TagRows(*map(np.concatenate, zip(*twice, strict=True)))
            if self.layout.tag is None:
                joined = joined._replace(signals=joined.signals[:1])
            yield time_base.unfold(self._place, joined, rising >= 0)
        self._conclude()

    @cached_property
    def date_orders(self) -> set[DateOrder]:
        """From every date in the table: the first days of a month fit either order."""
        dates: set[str] = set()
        for block in self._blocks(self.layout.time):
            dates.update(split_stamps(self._time_cells(block))["date"].drop_nulls().unique())
            if len(possible_orders(dates)) == 1:
                break
        return possible_orders(dates)

    def _settle_order(self) -> set[DateOrder]:
        own = self.date_orders
        if len(own) == 1:
            return own
        return (own & self._context.date_orders()) or own  # the other tables decide, unless they disagree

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
            self._context.counts.skip(cause, filled.height, f"{self._place} row {filled[ROW][0]}")
        return block.filter(~rows)

    def _wanted(self, block: pl.DataFrame) -> pl.DataFrame:
        block = self._drop(block, block[OVERFLOW], "with more cells than headings")
        if self.layout.tag is None:
            return block
        context = self._context
        tags = as_text(block[str(self.layout.tag)])
        new = [tag for tag in tags.drop_nulls().unique(maintain_order=True) if tag not in self._signals_of]
        if new:
            matches = context.matcher.match([*filter(self._signals_of.get, self._signals_of), *new])
            context.matcher.refuse_shared(self._place, matches)
            self._signals_of |= {tag: matches.get(tag, []) for tag in new}
            context.names |= dict.fromkeys(new[: max(_MAX_NAMES - len(context.names), 0)])
        wanted = {tag: signals for tag, signals in self._signals_of.items() if signals}
        signals = tags.replace_strict(wanted, default=None, return_dtype=pl.List(pl.Int32))
        return self._drop(block.with_columns(tags, signal=signals), signals.is_null(), "of other tags")

    def _with_times(self, block: pl.DataFrame) -> pl.DataFrame:
        if not self.layout.time:
            cells = pl.col(*map(str, self.layout.columns)).cast(pl.String)
            has_numbers = block.select(pl.any_horizontal(cells.str.contains(r"^\W*\d"))).to_series()
            block = self._drop(block, ~has_numbers.fill_null(False), "with no number")
            return block.with_columns(time=pl.col(ROW) * DAY, is_twice=False)
        stamps = self._times.read(self._time_cells(block))
        if self._is_headed_utc and self._context.options.timezone:
            stamps = stamps._replace(is_utc=stamps.is_utc | True)
        times, is_twice = self._context.time_base.convert(self._place, stamps)
        block = block.with_columns(time=times, is_twice=is_twice)
        if self.layout.tag is None and stamps.times.has_nulls():
            self._refuse_other_headings(block.filter(stamps.times.is_null()))
        block = self._drop(block, stamps.times.is_null(), "with no readable time")
        block = self._drop(block, block["time"].is_null(), "in an hour that the clocks skipped or repeated")
        self._rows_with_time += block.height
        return block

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

    def _read_values(self, block: pl.DataFrame) -> TagRows:
        layout, context = self.layout, self._context
        if layout.tag is None:
            columns = [values for values in layout.values for _ in values.signals]
            signals = np.array([[signal for values in layout.values for signal in values.signals]], np.int32)
        else:
            columns, signals = list(layout.values), block["signal"].to_numpy()[:, None]
        numbers, states = self._values.read(block, columns, self._is_switch[signals.T])
        if layout.tag is not None:
            states[states == EMPTY] = SignalState.NOT_A_NUMBER
            for index in np.unique(signals):
                context.found.setdefault(context.matcher.signals[index], [])
        is_bad = ~is_usable(states)
        if context.options.hold is not None:
            is_bad &= states != EMPTY
        context.counts.read += block.height
        context.counts.bad += int(is_bad.any(axis=0).sum())
        return TagRows(block["time"].to_numpy(), signals, numbers.T, states.T)

    def _conclude(self) -> None:
        notes, headings = self._context.counts.notes, self.layout.headings
        if not self.layout.time:
            notes["untimed"] = f"{self._place} gives its rows no times, so each is a spot measurement."
        if self._times.assumes_seconds:
            notes["seconds"] = (
                f"The column {quoted(headings[self.layout.time[0]])} was taken for elapsed seconds. "
                "If it counts anything else, give --time-unit."
            )
        used = set(self.layout.columns)
        unused = [name for column, name in enumerate(headings) if name and column not in used]
        if unused and self.layout.tag is not None and self.layout.values[0].quality is None:
            notes["no flags"] = (
                f"{self._place} was read with no quality flags. If {' or '.join(map(quoted, unused[:5]))} "
                'holds them, head it "Quality".'
            )
        overflows = self._context.counts.left_out["with more cells than headings"]
        if overflows > max(self._rows_with_time, self._context.counts.read):
            raise InputError(
                f"{self._place}: most rows have more cells than headings. Give every column a heading. "
                "Numbers with a decimal comma need quotes, or semicolons between the cells."
            )
