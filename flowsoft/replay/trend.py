"""A history of any length, thinned to what a plot can show."""

from typing import NamedTuple

import numpy as np

from flowsoft.engine.results import Results
from flowsoft.physics.arrays import Floats

_MEANS = (
    "flow",
    "flow_uncertainty",
    "reference",
    "opening",
    "inlet_pressure",
    "outlet_pressure",
    "vapor_pressure",
)


class PlotData(NamedTuple):
    """One valve's intervals, in order. Those that hold no row are left out."""

    width: float  # s
    first: Floats  # the time of each interval's first row
    last: Floats
    means: dict[str, Floats]  # NaN where all rows are Bad
    lowest_flow: Floats
    highest_flow: Floats
    seen: np.ndarray  # bit n is set if the regime n occurred, and the bit BAD_BIT if the flow was Bad


BAD_BIT = 15


class Downsampler:
    """Intervals double in width whenever there are more than `points` of them."""

    def __init__(self, points: int, width: float) -> None:
        self._points = points
        self._width = width
        self._parts: list[np.ndarray] = []

    def add(self, time: Floats, results: Results) -> None:
        values = np.stack([getattr(results, key) for key in _MEANS], axis=1)
        is_known = ~np.isnan(values)
        flow, regime = results.flow, results.regime
        seen = np.where(np.isnan(regime), 0, 1 << np.nan_to_num(regime).astype(np.int32))
        seen |= np.isnan(flow).astype(np.int32) << BAD_BIT
        parts = [time, time, np.where(is_known, values, 0), is_known.astype(np.int32), flow, flow, seen]
        if self._parts:
            parts = [np.concatenate(pair) for pair in zip(self._parts, parts, strict=True)]
        while len(starts := self._starts(parts[0])) > self._points:
            self._width *= 2
        merges = (np.minimum, np.maximum, np.add, np.add, np.fmin, np.fmax, np.bitwise_or)
        self._parts = [merge.reduceat(part, starts) for merge, part in zip(merges, parts, strict=True)]

    def _starts(self, time: Floats) -> np.ndarray:
        return np.flatnonzero(np.diff(np.floor(time / self._width), prepend=-1))

    @np.errstate(invalid="ignore")
    def finish(self) -> list[PlotData]:
        first, last, sums, counts, lowest, highest, seen = self._parts
        by_valve = zip((sums / counts).transpose(2, 1, 0), lowest.T, highest.T, seen.T, strict=True)
        return [
            PlotData(self._width, first, last, dict(zip(_MEANS, means, strict=True)), *rest)
            for means, *rest in by_valve
        ]
