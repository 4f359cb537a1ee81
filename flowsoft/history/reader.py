"""A historian's exports as the engine's readings."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flowsoft.errors import FlowsoftError, InputError
from flowsoft.history.history import Contents, History
from flowsoft.history.layout import find_headings, find_layouts, likely_headings
from flowsoft.history.names import Matcher, names_of, nearest_names
from flowsoft.history.options import ReadOptions
from flowsoft.history.parsing import Parser, ReadContext
from flowsoft.history.spool import Spool, TagRows
from flowsoft.history.time_base import TimeBase
from flowsoft.plant.asset import Asset
from flowsoft.plant.inputs import REFERENCE_ROLES, Role, Signal, shows_percent
from flowsoft.plant.stated_units import agrees
from flowsoft.plant.valve import is_on_off
from flowsoft.tables.choices import DateOrder
from flowsoft.tables.dates import ORDERS
from flowsoft.tables.encoding import Decoding
from flowsoft.tables.files import best_of_each, open_tables
from flowsoft.wording import quoted

MAX_BYTES = 200_000_000_000
_MAX_LISTED = 20

Use = tuple[Asset, Role, Signal]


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
        if spool.span() is None:
            _, *causes = context.counts.lines()
            raise InputError(" ".join([f"{_named(paths)} has no row that can be used.", *causes]))
        contents = Contents(signals, context.found, context.counts, is_analogue & may_be_boolean)
        yield History(spool, contents, options, context.time_base)


def _in_percent(rows: TagRows) -> NDArray[np.int32]:
    """The signals that are seen to be no switches."""
    return np.broadcast_to(rows.signals, rows.values.shape)[shows_percent(rows.values)]


def _is_switch(asset: Asset, role: Role) -> bool:
    """Whether "On" and "Open" may be read as 1, and "Off" and "Closed" as 0."""
    source = asset.inputs[role]
    opens_at_one = source.offset == 0 and math.isclose(source.true_value * source.scale, 1)
    return role in ("suppress", "running") or (is_on_off(asset, role) and opens_at_one)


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
