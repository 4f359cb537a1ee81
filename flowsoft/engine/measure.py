"""The first stage: from raw signals to each valve's inputs in SI, each with its state."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flowsoft.engine.memory import Memory
from flowsoft.engine.readings import Readings
from flowsoft.engine.timing import ROUNDING, Steps, latest, previous
from flowsoft.physics.arrays import Codes, Floats, Mask, floats
from flowsoft.plant.inputs import HIGHEST_PRESSURE, ROLES, Input, Role, Signal, SignalState
from flowsoft.plant.outputs import Quality
from flowsoft.plant.valve import Valve

_ABSENT = Input(None)


class Measured(NamedTuple):
    """Shaped (time, valve). A valve without this input has NaN, and the state GOOD."""

    value: Floats  # NaN when Bad
    state: Codes  # of SignalState
    given: Mask  # (valve,)

    @property
    def quality(self) -> Codes:
        return np.minimum(self.state, np.uint8(Quality.BAD))


class Opening(NamedTuple):
    """The measured position, unless the controller's output is of better quality."""

    travel: Floats  # 0 to 1
    quality: Codes
    by_position: Mask


class Measurements(NamedTuple):
    inputs: Mapping[Role, Measured]
    opening: Opening
    is_suppressed: Mask


class _Stillness:
    """For how long each signal has been seen at one value. A gap or a Bad spell only pauses the count."""

    def __init__(self, memory: Memory) -> None:
        self._value, self._was_seen = memory.keep("value", np.nan), memory.keep("was_seen", False)
        self._seconds = memory.keep("seconds", 0.0)

    def __call__(self, raw: Floats, is_seen: Mask, steps: Steps) -> Floats:
        before = self._value.value[None]
        moved = np.diff(latest(raw, is_seen, self._value), axis=0, prepend=before) != 0
        is_watched = is_seen & previous(is_seen, self._was_seen) & ~steps.restarts
        watched = self._seconds.value + np.cumsum(steps.elapsed * is_watched, axis=0)
        seconds = floats(watched - np.maximum.accumulate(watched * moved, axis=0))
        self._seconds.value = seconds[-1].copy()
        return seconds + ROUNDING


class _RoleReader:
    def __init__(
        self, role: Role, valves: Sequence[Valve], columns: Mapping[Signal, int], memory: Memory
    ) -> None:
        inputs = [valve.inputs.get(role, _ABSENT) for valve in valves]
        self._given = np.array([source is not _ABSENT for source in inputs])
        self._is_live = np.array([source.signal is not None for source in inputs])
        self._columns = np.array([columns[source.signal] if source.signal else 0 for source in inputs])
        self._scale, self._offset, constant, self._true_value, self._frozen_after, self._low, self._high = (
            floats(
                [(i.scale, i.offset, i.constant, i.true_value, i.frozen_after, *i.possible) for i in inputs]
            ).T.copy()
        )
        self._constant = constant * self._scale + self._offset
        # Another tag, or one that was not watched before, starts its count afresh.
        keys = [(v.name, i.label, i.frozen_after < np.inf) for v, i in zip(valves, inputs, strict=True)]
        self._still_for = _Stillness(memory.part(role, keys))

    def read(self, readings: Readings, steps: Steps) -> Measured:
        shape = len(readings.time), len(self._given)
        if not self._is_live.any():
            return Measured(np.broadcast_to(self._constant, shape), np.zeros(shape, np.uint8), self._given)
        raw, state = readings.values.take(self._columns, axis=1), readings.states.take(self._columns, axis=1)
        if (self._true_value != 1).any():
            raw = np.where(raw == 1, self._true_value, raw)
        value = raw * self._scale + self._offset
        is_usable = state < SignalState.BAD
        state[is_usable & ~((value >= self._low) & (value <= self._high))] = SignalState.IMPOSSIBLE
        state[is_usable & np.isnan(raw)] = SignalState.NOT_A_NUMBER
        if np.isfinite(self._frozen_after).any():
            is_seen = state < SignalState.BAD
            state[is_seen & (self._still_for(raw, is_seen, steps) > self._frozen_after)] = SignalState.FROZEN
        value[state >= SignalState.BAD] = np.nan
        if not self._is_live.all():
            value, state = np.where(self._is_live, value, self._constant), state * self._is_live
        return Measured(value, state, self._given)


class Measure:
    def __init__(self, valves: Sequence[Valve], memory: Memory) -> None:
        signals = (source.signal for valve in valves for source in valve.inputs.values())
        self.signals = tuple(dict.fromkeys(signal for signal in signals if signal is not None))
        columns = {signal: column for column, signal in enumerate(self.signals)}
        self._readers = {role: _RoleReader(role, valves, columns, memory) for role in ROLES}
        self._suppress_when = np.array([bool(valve.alarm.suppress) for valve in valves])

    def __call__(self, readings: Readings, steps: Steps) -> Measurements:
        inputs = {role: reader.read(readings, steps) for role, reader in self._readers.items()}
        if inputs["dp"].given.any():
            inputs |= _with_both_pressures(inputs["p1"], inputs["p2"], inputs["dp"])
        switch = inputs["suppress"]
        is_trusted = switch.given & (switch.state == SignalState.GOOD)
        is_suppressed = is_trusted & ((switch.value != 0) == self._suppress_when)
        return Measurements(inputs, _opening(inputs["position"], inputs["mv"]), is_suppressed)


def _with_both_pressures(p1: Measured, p2: Measured, dp: Measured) -> dict[Role, Measured]:
    """Where a valve has `dp`, its missing pressure is filled in from it."""
    inlet = np.where(p1.given, p1.value, p2.value + dp.value)
    outlet = np.where(p2.given, p2.value, p1.value - dp.value)
    is_impossible = (np.minimum(inlet, outlet) < 0) | (np.maximum(inlet, outlet) > HIGHEST_PRESSURE)
    return {
        "dp": dp._replace(state=np.where(is_impossible, np.uint8(SignalState.IMPOSSIBLE), dp.state)),
        "p1": p1._replace(value=np.where(is_impossible & ~p1.given, np.nan, inlet)),
        "p2": p2._replace(value=np.where(is_impossible & ~p2.given, np.nan, outlet)),
    }


def _opening(position: Measured, mv: Measured) -> Opening:
    by_position = position.given & (~mv.given | (position.quality <= mv.quality))
    return Opening(
        np.clip(np.where(by_position, position.value, mv.value), 0, 1),
        np.where(by_position, position.quality, mv.quality),
        by_position,
    )
