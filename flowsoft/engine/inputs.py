"""From raw signals to each valve's inputs in SI, each with its state."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, get_args

import numpy as np

from flowsoft.config.inputs import HIGHEST_PRESSURE
from flowsoft.engine.readings import Readings, SignalState
from flowsoft.engine.timing import Steps, Stopwatch, shifted
from flowsoft.physics.arrays import Codes, Floats, Mask, floats
from flowsoft.plant.inputs import Input, Role, Signal
from flowsoft.plant.outputs import Quality
from flowsoft.plant.valve import Valve

ROLES: tuple[Role, ...] = get_args(Role)
_ABSENT = Input(None)


class Measured(NamedTuple):
    """Shaped (time, valve). A valve without this input has NaN, and the state GOOD."""

    value: Floats  # NaN when Bad
    state: Codes  # of SignalState
    given: Mask  # (valve,)

    @property
    def quality(self) -> Codes:
        return np.minimum(self.state, np.uint8(Quality.BAD))


class _RoleReader:
    def __init__(self, inputs: Sequence[Input], columns: Mapping[Signal, int]) -> None:
        self._given = np.array([source is not _ABSENT for source in inputs])
        self._is_live = np.array([source.signal is not None for source in inputs])
        self._columns = np.array([columns[source.signal] if source.signal else 0 for source in inputs])
        self._scale, self._offset, constant, self._true_value, self._frozen_after, self._low, self._high = (
            floats(
                [(i.scale, i.offset, i.constant, i.true_value, i.frozen_after, *i.possible) for i in inputs]
            ).T.copy()
        )
        self._constant = constant * self._scale + self._offset
        self._last_raw = np.full(len(inputs), np.nan)
        self._unchanged = Stopwatch(len(inputs))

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
            changed = raw != shifted(raw, self._last_raw)
            self._last_raw = raw[-1].copy()
            still_for = self._unchanged(is_usable, steps.time, steps.restarts | changed)
            state[(still_for > self._frozen_after) & (state < SignalState.BAD)] = SignalState.FROZEN
        value[state >= SignalState.BAD] = np.nan
        if not self._is_live.all():
            value, state = np.where(self._is_live, value, self._constant), state * self._is_live
        return Measured(value, state, self._given)


class InputReader:
    def __init__(self, valves: Sequence[Valve]) -> None:
        signals = (source.signal for valve in valves for source in valve.inputs.values())
        self.signals = tuple(dict.fromkeys(signal for signal in signals if signal is not None))
        columns = {signal: column for column, signal in enumerate(self.signals)}
        self._readers = {
            role: _RoleReader([valve.inputs.get(role, _ABSENT) for valve in valves], columns)
            for role in ROLES
        }

    def read(self, readings: Readings, steps: Steps) -> dict[Role, Measured]:
        """Where a valve has `dp`, its missing pressure is filled in from it."""
        inputs = {role: reader.read(readings, steps) for role, reader in self._readers.items()}
        p1, p2, dp = inputs["p1"], inputs["p2"], inputs["dp"]
        if dp.given.any():
            inlet = np.where(p1.given, p1.value, p2.value + dp.value)
            outlet = np.where(p2.given, p2.value, p1.value - dp.value)
            is_impossible = (np.minimum(inlet, outlet) < 0) | (np.maximum(inlet, outlet) > HIGHEST_PRESSURE)
            inputs["dp"] = dp._replace(
                state=np.where(is_impossible, np.uint8(SignalState.IMPOSSIBLE), dp.state)
            )
            inputs["p1"] = p1._replace(value=np.where(is_impossible & ~p1.given, np.nan, inlet))
            inputs["p2"] = p2._replace(value=np.where(is_impossible & ~p2.given, np.nan, outlet))
        return inputs


class Opening(NamedTuple):
    travel: Floats  # 0 to 1
    quality: Codes
    by_position: Mask


def choose_opening(position: Measured, mv: Measured) -> Opening:
    """The measured position, unless the controller's output is of better quality."""
    by_position = position.given & (~mv.given | (position.quality <= mv.quality))
    return Opening(
        np.clip(np.where(by_position, position.value, mv.value), 0, 1),
        np.where(by_position, position.quality, mv.quality),
        by_position,
    )
