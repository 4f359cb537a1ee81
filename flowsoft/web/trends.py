"""The last hour and the last day of every valve, in memory of a fixed size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from flowsoft.frame import Frame
from flowsoft.physics.arrays import Floats, Indexes
from flowsoft.plant.asset import Asset
from flowsoft.plant.outputs import FLOW

Span = Literal["hour", "day"]

# Each asset has these columns; one with a reference has "reference" too. "quality" is that of the flow, and
# the pressures are those at the flanges.
_CHANNELS = ("flow", "flow_uncertainty", "p1", "p2", "opening", "quality")
_VALVES_AT_FULL_DETAIL = 400
_COARSEST_DETAIL = 10.0  # seconds


@dataclass(frozen=True)
class Trend:
    """Means over steps, oldest first. NaN is a gap: the value was Bad, or not computed, within that step."""

    step: float  # seconds
    clock: Floats  # the end of each step, as `Frame.clock`
    channels: dict[str, Floats]


class _Ring:
    """Means of a fixed number of cycles each. The newest replaces the oldest."""

    def __init__(self, span: float, step: float, cycle: float, columns: int) -> None:
        self._cycles_in_step = max(1, round(step / cycle))
        self.step = self._cycles_in_step * cycle
        self.span = span
        length = math.ceil(span / self.step) + 1
        # Half precision keeps a value within 0.05 %, which is finer than a chart can show.
        self.rows = np.empty((length, columns), np.float16)
        self.clock = np.empty(length)
        self._written = 0
        self._sum = np.zeros(columns)
        self._summed = 0

    def add(self, clock: float, row: Floats, scale: Floats) -> None:
        self._sum += row
        self._summed += 1
        if self._summed == self._cycles_in_step:
            self.append(clock, self._sum / (scale * self._summed))

    def append(self, clock: float, row: Floats | float) -> None:
        slot = self._written % len(self.clock)
        self.rows[slot], self.clock[slot] = row, clock
        self._written += 1
        if self._summed:
            self._sum[:] = self._summed = 0

    def slots(self) -> Indexes:
        """Where the rows are, oldest first."""
        return np.arange(max(0, self._written - len(self.clock)), self._written) % len(self.clock)


class Trends:
    def __init__(self, valves: Sequence[Asset], cycle: float) -> None:
        self._cycle = cycle
        self._metered = np.flatnonzero([bool(valve.reference_roles) for valve in valves])
        self._names = [(valve.name, valve.flow_unit.name) for valve in valves]
        flow_scale = np.array([valve.full_scale / 100 or 1.0 for valve in valves])
        scales = dict.fromkeys(("flow", "flow_uncertainty", "reference"), flow_scale)
        scales |= dict.fromkeys(("p1", "p2"), np.full(len(valves), 100.0))
        scales |= dict.fromkeys(("opening", "quality"), np.ones(len(valves)))
        self._scale = self._row(scales)
        detail = min(math.ceil(len(valves) / _VALVES_AT_FULL_DETAIL), _COARSEST_DETAIL)
        self._rings: dict[Span, _Ring] = {
            "hour": _Ring(3600, max(detail, 1), cycle, len(self._scale)),
            "day": _Ring(86400, 60, cycle, len(self._scale)),
        }
        self._longest_pause = 3 * max(cycle, 1)
        self._clock = math.nan

    def reloaded(self, valves: Sequence[Asset], cycle: float) -> "Trends":
        """Trends for new valves, with the history of each one that kept its name and flow unit."""
        after = Trends(valves, cycle)
        has_same_columns = after._names == self._names and np.array_equal(after._metered, self._metered)
        if has_same_columns and cycle == self._cycle:
            return self
        after._inherit(self)
        return after

    def add(self, frame: Frame) -> None:
        results = frame.results._replace(p1=frame.results.inlet_pressure, p2=frame.results.outlet_pressure)
        row = self._row(results._asdict() | {"quality": results.quality[FLOW].astype(float)})
        # What half precision cannot hold becomes infinite, and is read back as a gap.
        with np.errstate(over="ignore", invalid="ignore"):
            for ring in self._rings.values():
                if frame.clock - self._clock > self._longest_pause:
                    ring.append(self._clock + self._longest_pause, math.nan)
                ring.add(frame.clock, row, self._scale)
        self._clock = frame.clock

    def read(self, valve: int, span: Span, after: float = -math.inf) -> Trend:
        """One valve's steps that ended later than `after`."""
        ring, columns = self._rings[span], self._columns(valve)
        slots = ring.slots()
        slots = slots[ring.clock[slots] > max(after, self._clock - ring.span)]
        values = self._values(ring, slots, list(columns.values()))
        return Trend(ring.step, ring.clock[slots], dict(zip(columns, values, strict=True)))

    def recent_flows(self, valves: Sequence[int], seconds: float, points: int) -> Floats:
        """(valve, point): small trends that end now, with gaps before the first step."""
        ring = self._rings["hour"]
        steps_in_point = max(1, round(seconds / points / ring.step))
        points = math.ceil(seconds / steps_in_point / ring.step)
        values = np.full((len(valves), points * steps_in_point), np.nan)
        if len(slots := ring.slots()[-values.shape[1] :]):
            values[:, -len(slots) :] = self._values(ring, slots, valves)
        return np.asarray(values.reshape(len(valves), points, steps_in_point).mean(axis=2))

    def _row(self, values: dict[str, Floats]) -> Floats:
        return np.concatenate([*(values[key] for key in _CHANNELS), values["reference"][self._metered]])

    def _columns(self, valve: int) -> dict[str, int]:
        count = len(self._names)
        columns = {key: place * count + valve for place, key in enumerate(_CHANNELS)}
        meter = int(self._metered.searchsorted(valve))
        if meter < len(self._metered) and self._metered[meter] == valve:
            columns["reference"] = len(_CHANNELS) * count + meter
        return columns

    def _values(self, ring: _Ring, slots: Indexes, columns: Sequence[int]) -> Floats:
        """(column, step)"""
        picked = np.array(columns, np.intp)
        values = ring.rows[slots, picked[:, None]] * self._scale[picked, None]
        return np.where(np.isfinite(values), values, np.nan)

    def _inherit(self, before: "Trends") -> None:
        places = {name: place for place, name in enumerate(before._names)}
        source = np.full(len(self._scale), -1)
        for valve, name in enumerate(self._names):
            if name in places:
                old = before._columns(places[name])
                for key, column in self._columns(valve).items():
                    source[column] = old.get(key, -1)
        kept, fresh = source >= 0, np.flatnonzero(source < 0)
        self._scale[kept] = before._scale[source[kept]]
        for span, ring in self._rings.items():
            old_ring = before._rings[span]
            for slot in old_ring.slots():
                row = old_ring.rows[slot].take(source)
                row[fresh] = np.nan
                ring.append(old_ring.clock[slot], row)
        self._clock = before._clock
