"""Cells and their quality flags, as values and states."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import polars as pl

from flowsoft.history import vocabulary
from flowsoft.history.counts import Counts
from flowsoft.history.layout import Layout, ValueColumn
from flowsoft.history.options import ReadOptions
from flowsoft.history.quality import QualityReader
from flowsoft.physics.arrays import Codes, Floats, Mask
from flowsoft.plant.inputs import SignalState, is_usable
from flowsoft.tables.numbers import NumberReader
from flowsoft.tables.table import ROW, as_text
from flowsoft.wording import quoted

EMPTY = 254  # beside the states of SignalState: a wide table's cell with nothing in it
_MAX_NOTES = 20


def _end_to_end(block: pl.DataFrame, columns: Sequence[int]) -> pl.Series:
    """A site's export has thousands of columns, and a call for each would cost more than its cells."""
    each = [block.get_column(str(column)) for column in columns]
    if len({cells.dtype for cells in each}) > 1:
        each = [cells.cast(pl.String) for cells in each]
    return pl.concat(each)


class ValueReader:
    def __init__(self, layout: Layout, options: ReadOptions, counts: Counts) -> None:
        self._layout = layout
        self._notes = counts.notes
        self._doubts_empty = options.hold is None and layout.tag is None
        self._numbers = NumberReader(
            layout.table, "Give --decimal comma or --decimal point.", options.decimal
        )
        self._flagged = sorted({values.quality for values in layout.values if values.quality is not None})
        heading = layout.headings[self._flagged[0]] if self._flagged else ""
        self._qualities = QualityReader(layout.table.place, heading, options.good_quality, self._all_flags)

    def read(
        self, block: pl.DataFrame, columns: Sequence[ValueColumn], is_switch: Mask
    ) -> tuple[Floats, Codes]:
        """Shaped (column, row). `is_switch` broadcasts to that, and marks where "On" is a value."""
        shape = len(columns), block.height
        numbers, states = np.empty(shape), np.empty(shape, np.uint8)
        by_type: dict[pl.DataType, list[int]] = defaultdict(list)
        schema = block.schema
        for index, values in enumerate(columns):
            by_type[schema[str(values.column)]].append(index)
        for alike in by_type.values():
            cells = _end_to_end(block, [columns[index].column for index in alike])
            number, state = self._read_cells(cells, np.broadcast_to(is_switch, shape)[alike].ravel())
            numbers[alike], states[alike] = number.reshape(len(alike), -1), state.reshape(len(alike), -1)
        if states.any():
            self._take_notes(block, columns, states)
        if self._flagged:
            flags = self._qualities.read(_end_to_end(block, self._flagged)).reshape(-1, block.height)
            flags_of = dict(zip(self._flagged, flags, strict=True))
            for values, number, state in zip(columns, numbers, states, strict=True):
                if values.quality is not None:
                    flag = flags_of[values.quality]
                    is_bad = ~is_usable(flag)
                    np.copyto(state, flag, where=is_bad | (state == SignalState.GOOD))
                    number[is_bad] = np.nan
            if self._qualities.unknown is not None:
                self._notes["flag"] = (
                    f"The quality {quoted(self._qualities.unknown)} is not known, and was taken for Bad. "
                    "If it means Good, give it with --good-quality."
                )
        return numbers, states

    def _read_cells(self, cells: pl.Series, is_switch: Mask) -> tuple[Floats, Codes]:
        self._numbers.learn(cells)
        numbers = self._numbers.read(cells).to_numpy(writable=True)
        states = np.zeros(len(numbers), np.uint8)
        if len(odd := np.flatnonzero(~np.isfinite(numbers))):
            word = as_text(cells.gather(odd)).str.to_lowercase()
            meant = word.replace_strict(vocabulary.BOOLEAN, default=None, return_dtype=pl.Float64)
            as_switch = word.replace_strict(vocabulary.SWITCH, default=meant, return_dtype=pl.Float64)
            numbers[odd] = np.where(is_switch[odd], as_switch.to_numpy(), meant.to_numpy())
            states[np.isnan(numbers)] = SignalState.NOT_A_NUMBER
            states[odd[word.is_null().to_numpy()]] = EMPTY
        return numbers, states

    def _all_flags(self) -> set[str]:
        layout = self._layout
        blocks = layout.table.blocks(layout.start, self._flagged, len(layout.headings))
        distinct = (as_text(_end_to_end(block, self._flagged).unique()) for block in blocks)
        return {flag for flags in distinct for flag in flags.drop_nulls()}

    def _take_notes(self, block: pl.DataFrame, columns: Sequence[ValueColumn], states: Codes) -> None:
        layout, notes = self._layout, self._notes
        if self._doubts_empty and ((states == EMPTY).mean(axis=1) > 0.25).any():
            notes["empty"] = (
                "Many cells are empty, and were taken for Bad. If an empty cell means no change, "
                'give --hold "10 min".'
            )
        is_text = states == SignalState.NOT_A_NUMBER
        for index in np.flatnonzero(is_text.any(axis=1))[: max(_MAX_NOTES - len(notes), 0)]:
            row, column = int(is_text[index].argmax()), columns[index].column
            name = layout.headings[column] if layout.tag is None else block[row, str(layout.tag)]
            cell = str(block[row, str(column)])
            notes.setdefault(
                f"text in {name}",
                f"{quoted(name)} is Bad where it is not a number, such as {quoted(cell)} "
                f"in {layout.table.place} row {block[row, ROW]}.",
            )
