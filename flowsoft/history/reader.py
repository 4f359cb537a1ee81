"""A historian's exports as the engine's readings."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import datetime, timezone
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from flowsoft.engine.readings import Readings
from flowsoft.engine.timing import usual_max_gap
from flowsoft.errors import FlowsoftError, InputError
from flowsoft.history.counts import Counts
from flowsoft.history.layout import find_headings, find_layouts, likely_headings
from flowsoft.history.merging import SampleAndHold, grids, has_no_sample
from flowsoft.history.names import Matcher, names_of, nearest_names
from flowsoft.history.options import ReadOptions
from flowsoft.history.parsing import Parser, ReadContext
from flowsoft.history.period import on_clock
from flowsoft.history.spool import Spool, TagRows
from flowsoft.history.time_base import TimeBase
from flowsoft.physics.arrays import Floats, Mask
from flowsoft.plant.asset import Asset
from flowsoft.plant.inputs import ANALOGUE_ONE, REFERENCE_ROLES, Role, Signal, SignalState, shows_percent
from flowsoft.plant.stated_units import agrees
from flowsoft.plant.valve import Valve
from flowsoft.tables.choices import DateOrder
from flowsoft.tables.dates import ORDERS
from flowsoft.tables.encoding import Decoding
from flowsoft.tables.files import best_of_each, open_tables
from flowsoft.tables.times import SECOND
from flowsoft.tables.zones import clock_text
from flowsoft.wording import quoted

MAX_BYTES = 200_000_000_000
DEFAULT_HOLD = 600.0
_BLOCK_CELLS = 1_000_000
_MAX_LISTED = 20

Use = tuple[Asset, Role, Signal]


class History:
    """Samples in order of time. Columns follow `signals`, and time counts seconds from the first sample."""

    def __init__(self, spool: Spool, context: ReadContext, span: tuple[int, int], is_analogue: Mask) -> None:
        self.signals = tuple(context.matcher.signals)
        self.counts = context.counts
        self.zone = context.time_base.zone  # None where the files' clock is not known
        self._start, self._end = _within_period(spool, span, context.options, self.zone)
        self.duration = (self._end - self._start) / SECOND
        self.tick = spool.tick  # a second, a millisecond or a microsecond, in microseconds
        self._spool = spool
        self._context = context
        self._is_analogue = is_analogue  # of the signals whose 1 might be taken for true
        self.step = self._usual_step()  # seconds, of the fastest signal
        self.max_gap = context.options.max_gap or usual_max_gap(self.step)

    def blocks(self, rows: int | None = None) -> Iterator[Readings]:
        context, count = self._context, len(self.signals)
        asked = context.options.hold
        hold = max(DEFAULT_HOLD, self.max_gap) if asked is None else asked
        holder = SampleAndHold(count, hold, holds_empty=asked is not None)
        is_missing = [signal not in context.found for signal in self.signals]
        rows = min(rows or _BLOCK_CELLS, _BLOCK_CELLS // count + 1)
        for times, values, states in grids(self._spool, count, rows, context.time_base, self.counts):
            states[:, is_missing] = SignalState.MISSING
            holder.fill(times, values, states)
            if self._is_analogue.any():
                values[(values == 1) & self._is_analogue] = ANALOGUE_ONE
            own = slice(*np.searchsorted(times, (self._start, self._end + 1)))  # earlier samples still stand
            if own.start < own.stop:
                yield Readings((times[own] - self._start) / SECOND, values[own], states[own])
            if times[-1] > self._end:
                break
        if len(expired := np.flatnonzero(holder.expired)):
            names = ", ".join(quoted(names_of(self.signals[index])[-1]) for index in expired[:5])
            more = " ..." if len(expired) > 5 else ""
            self.counts.notes["hold"] = (
                f"Bad where the last sample was over {hold:g} s old: {names}{more}. "
                "If the historian stores only changes, give a longer --hold."
            )

    def whole(self) -> Readings:
        """All of it at once, in memory."""
        parts = [(block.time, block.values, block.states) for block in self.blocks()]
        return Readings(*map(np.concatenate, zip(*parts, strict=True)))

    def stamps(self, time: Floats) -> pl.Series:
        """The dates and times of `Readings.time`."""
        stamps = pl.Series("time", np.rint(time * SECOND).astype(np.int64) + self._start, pl.Datetime("us"))
        return stamps.dt.replace_time_zone("UTC").dt.convert_time_zone(self.zone) if self.zone else stamps

    def moment(self, time: float) -> datetime:
        """With a plain UTC offset, where the zone is known."""
        found: datetime = self.stamps(np.array([time])).item()
        return found if (offset := found.utcoffset()) is None else found.replace(tzinfo=timezone(offset))

    def time_of(self, moment: datetime) -> float:
        """As in `Readings.time`. Where either has no zone, both are taken as their clocks show them."""
        moment = moment if self.zone else moment.replace(tzinfo=None)
        return (on_clock("", moment, self.zone) - self._start) / SECOND

    def _usual_step(self) -> float:
        count, context = len(self.signals), self._context
        first_block = grids(self._spool, count, _BLOCK_CELLS // count + 2, context.time_base, Counts())
        times, _, states = next(first_block)
        is_absent = has_no_sample(states, holds_empty=context.options.hold is not None)
        steps = [np.diff(times[~column][:2000]) for column in is_absent.T]
        most = max(map(len, steps))
        # The lower median, so that one gap among a few rows is not taken for the rhythm.
        medians = [np.sort(step)[(len(step) - 1) // 2] for step in steps if len(step) > most // 2]
        return float(min(medians, default=0)) / SECOND


def _within_period(
    spool: Spool, span: tuple[int, int], options: ReadOptions, zone: str | None
) -> tuple[int, int]:
    """The times of the first and the last sample that were asked for."""
    if options.since is None and options.until is None:
        return span
    since = span[0] if options.since is None else on_clock("--since", options.since, zone)
    until = span[1] + 1 if options.until is None else on_clock("--until", options.until, zone)
    inside = (piece.between(since, until).times for window in spool.windows() for piece in window)
    if not (ends := [int(end) for times in inside if len(times) for end in times[[0, -1]]]):
        raise InputError(
            f"No row lies between --since and --until. The history runs from {clock_text(span[0])} to "
            f"{clock_text(span[1])}{' UTC' if zone else ''}, and an age counts back from now."
        )
    return min(ends), max(ends)


@contextmanager
def open_history(
    paths: Sequence[Path],
    assets: Sequence[Asset],
    options: ReadOptions,
    optional: Collection[str] = REFERENCE_ROLES,
    on_rows: Callable[[int], object] = lambda _: None,
    untimed_rows: int = 0,
) -> Iterator[History]:
    """Read what `assets` need. Inputs whose role is `optional`, and `mv` beside `position`, may be missing.

    `on_rows` is told, now and then, how many rows have been read so far. One file of up to `untimed_rows`
    rows may do without times; its rows are then laid a day apart from 1970.
    """
    uses = [
        (asset, role, each.signal) for asset in assets for role, each in asset.inputs.items() if each.signal
    ]
    signals = list(dict.fromkeys(signal for _, _, signal in uses))
    if not signals:
        raise InputError("No input has a `tag` or a `column`, so there is nothing to read from a history.")
    switches = {signal for asset, role, signal in uses if _is_switch(asset, role)}
    booleans = {signal for asset, role, signal in uses if asset.inputs[role].true_value != 1}
    may_be_boolean = np.array([signal in booleans for signal in signals])
    is_analogue = np.zeros(len(signals), bool)
    decoding = Decoding(options.encoding, [name for signal in signals for name in names_of(signal)])

    @cache
    def date_orders() -> set[DateOrder]:
        each = (parser.date_orders for path in paths for parser in _parsers(path, decoding, context))
        return set(ORDERS).intersection(*each)

    if len(paths) > 1:  # nothing would pair the rows of several files
        untimed_rows = 0
    context = ReadContext(Matcher(signals), switches, options, TimeBase(options), date_orders, untimed_rows)
    with closing(Spool()) as spool:
        for path in paths:
            for parser in _parsers(path, decoding, context):
                if len(paths) == 1 and parser.layout.tag is None and parser.layout.table.separator:
                    _refuse_missing(uses, optional, context, paths)  # before reading it all
                try:
                    for rows in parser.rows():
                        spool.add(rows)
                        if booleans:
                            is_analogue[_in_percent(rows)] = True
                        on_rows(context.counts.read)
                except OSError as error:
                    raise FlowsoftError(f"{path} could not be read to its end: {error.strerror}.") from None
        _refuse_missing(uses, optional, context, paths)
        for asset, role, signal in uses:
            for unit in context.found.get(signal, ()):
                if agrees(unit, asset.inputs[role]) is False:
                    context.counts.notes[f"unit {signal}"] = (
                        f"Check the unit of {role} of {asset.name}: the history says {quoted(unit)}, "
                        "but the configuration's other unit was used."
                    )
        if (span := spool.span()) is None:
            _, *causes = context.counts.lines()
            raise InputError(" ".join([f"{_named(paths)} has no row that can be used.", *causes]))
        yield History(spool, context, span, is_analogue & may_be_boolean)


def _in_percent(rows: TagRows) -> NDArray[np.int32]:
    """The signals that are seen to be no switches."""
    return np.broadcast_to(rows.signals, rows.values.shape)[shows_percent(rows.values)]


def _is_switch(asset: Asset, role: Role) -> bool:
    """Whether "On" and "Open" may be read as 1, and "Off" and "Closed" as 0."""
    source = asset.inputs[role]
    opens_at_one = source.offset == 0 and math.isclose(source.true_value * source.scale, 1)
    is_on_off = (
        role in ("mv", "position") and isinstance(asset, Valve) and asset.body.characteristic == "on_off"
    )
    return role in ("suppress", "running") or (is_on_off and opens_at_one)


def _parsers(path: Path, decoding: Decoding, context: ReadContext) -> list[Parser]:
    tables = open_tables(path, decoding, MAX_BYTES)
    found = best_of_each(tables, lambda table: find_headings(table, context.matcher), lambda row: row.score)
    if not found:
        for table in tables[:1] if tables[0].separator else tables:
            context.names |= dict.fromkeys(likely_headings(table))
        context.counts.notes[f"unused {path}"] = f"{path.name} has none of the tags, and was not used."
    untimed_rows = context.untimed_rows if len(found) == 1 else 0
    return [
        Parser(layout, context)
        for row in found
        for layout in find_layouts(row, context.matcher, context.options.time_column, untimed_rows)
    ]


def _refuse_missing(
    uses: Sequence[Use], optional: Collection[str], context: ReadContext, paths: Sequence[Path]
) -> None:
    missing = [
        (asset, role, signal)
        for asset, role, signal in uses
        if signal not in context.found and not (role == "mv" and "position" in asset.inputs)
    ]
    needed = [(asset, role, signal) for asset, role, signal in missing if role not in optional]
    lines = [
        f"{_named(paths)} has no column or tag {quoted(name := names_of(signal)[-1])}, "
        f"for {role} of {asset.name}. {nearest_names(name, context.names)}".rstrip()
        for asset, role, signal in (needed or missing)[:_MAX_LISTED]
    ]
    if not needed:
        context.counts.notes |= {line: line for line in lines}
        return
    if len(needed) > _MAX_LISTED:
        lines.append(f"... and {len(needed) - _MAX_LISTED:,} more.")
    lines.append(
        'Give the input the name that the history uses, as column = "NAME", or choose valves with --valve.'
    )
    if not all(name.isascii() for name in context.names):
        lines.append("If the names look garbled, give the file's --encoding, such as cp932 or cp1251.")
    raise InputError("\n".join(lines))


def _named(paths: Sequence[Path]) -> str:
    return paths[0].name if len(paths) == 1 else "The history"
