"""One input of every asset: from its tag's values to SI, through the checks that a reading must pass."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flowsoft.engine.memory import Memory
from flowsoft.engine.plausibility import FaultCodes, Jumps, Stillness
from flowsoft.engine.readings import Readings
from flowsoft.engine.timing import Steps, latest
from flowsoft.physics.arrays import Codes, Floats, Mask, floats
from flowsoft.plant.asset import Asset
from flowsoft.plant.inputs import (
    Input,
    Instrument,
    Role,
    Signal,
    SignalState,
    is_usable,
    quality_of,
    shows_percent,
)

_ABSENT = Input(None)
_UNCHECKED = Instrument(counts=(-np.inf, np.inf))
_ORDERS = ("mv", "suppress")  # these are set and not measured, so a limit or an override is normal
_NO_PRESSURE = 1e-6  # Pa; zero, but for rounding


class Measured(NamedTuple):
    """Shaped (time, asset). An asset without this input has NaN, and the state GOOD."""

    value: Floats  # NaN when Bad
    state: Codes  # of SignalState
    given: Mask  # (asset,)

    @property
    def quality(self) -> Codes:
        return quality_of(self.state)


def _may_be_vacuum(pressure: Input) -> bool:
    """A point of `calc` may be a perfect vacuum, but a reading only if its range starts below that."""
    if pressure.instrument is None:
        return True
    ends = pressure.instrument.range
    return ends is not None and ends[0] * pressure.scale + pressure.offset < -_NO_PRESSURE


class RoleReader:
    def __init__(
        self, role: Role, assets: Sequence[Asset], columns: Mapping[Signal, int], memory: Memory
    ) -> None:
        inputs = [asset.inputs.get(role, _ABSENT) for asset in assets]
        self._given = np.array([source is not _ABSENT for source in inputs])
        self._is_live = np.array([source.signal is not None for source in inputs])
        self._scale, self._offset, constant = floats(
            [(i.scale, i.offset, i.constant) for i in inputs]
        ).T.copy()
        self._constant = constant * self._scale + self._offset
        self._is_read = bool(self._is_live.any())
        if not self._is_read:
            return
        self._is_order = role in _ORDERS
        self._columns = np.array([columns[source.signal] if source.signal else 0 for source in inputs])
        self._true_value, self._frozen_after, self._low, self._high = floats(
            [(i.true_value, i.frozen_after, *i.possible) for i in inputs]
        ).T.copy()
        if role in ("p1", "p2"):
            self._low[[not _may_be_vacuum(source) for source in inputs]] = _NO_PRESSURE

        instruments = [source.instrument or _UNCHECKED for source in inputs]
        self._gain, self._bias, *self._limits = floats(
            [(each.gain, each.bias, *each.valid, *each.measuring) for each in instruments]
        ).T.copy()
        self._has_range = np.isfinite(self._limits).any()
        self._may_freeze = np.isfinite(self._frozen_after).any()
        self._may_be_boolean = (self._true_value != 1).any()
        self._doubts_one = (self._true_value != 1) & (role == "position")

        # Another tag starts afresh. So does the count of one that was not watched for freezing before.
        keys = [(asset.name, i.label) for asset, i in zip(assets, inputs, strict=True)]
        memory = memory.part(role, keys)
        self._is_analogue = memory.keep("is_analogue", False)
        self._fault_codes = FaultCodes(instruments, memory)
        self._jumps = Jumps(
            instruments, [(key, i.unit, i.conversion) for key, i in zip(keys, inputs, strict=True)], memory
        )
        watched = [(key, i.frozen_after < np.inf) for key, i in zip(keys, inputs, strict=True)]
        self._still_for = Stillness(memory.part("still", watched))

    def read(self, readings: Readings, steps: Steps) -> Measured:
        shape = len(readings.time), len(self._given)
        if not self._is_read:
            return Measured(np.broadcast_to(self._constant, shape), np.zeros(shape, np.uint8), self._given)
        raw, state = readings.values.take(self._columns, axis=1), readings.states.take(self._columns, axis=1)
        if state.any():
            state[(state == SignalState.ONE_OR_TRUE) & ~self._doubts_one] = SignalState.GOOD  # a shared tag
            if self._is_order:
                state[(state == SignalState.AT_LIMIT) | (state == SignalState.OVERRIDDEN)] = SignalState.GOOD
        reading = raw * self._gain + self._bias if self._has_range else raw
        value = self._with_booleans(reading, state) * self._scale + self._offset
        usable = is_usable(state)

        def fail(where: Mask, why: SignalState) -> None:
            if where.any():
                state[usable & where], usable[where] = why, False

        fail(np.isnan(raw), SignalState.NOT_A_NUMBER)
        lowest, highest, bottom, top = self._limits
        if self._has_range:
            fail((reading < lowest) | (reading > highest), SignalState.OUT_OF_RANGE)
        fail(~((value >= self._low) & (value <= self._high)), SignalState.IMPOSSIBLE)
        fail(self._fault_codes(raw, reading, usable), SignalState.FAULT_CODE)
        fail(self._jumps(reading, usable, steps), SignalState.JUMPED)
        if self._may_freeze:
            fail(self._still_for(raw, usable, steps) > self._frozen_after, SignalState.FROZEN)
        if self._has_range:
            state[(state == SignalState.GOOD) & ((reading <= bottom) | (reading >= top))] = SignalState.PINNED
        value[~usable] = np.nan
        if not self._is_live.all():
            value, state = np.where(self._is_live, value, self._constant), state * self._is_live
        return Measured(value, state, self._given)

    def _with_booleans(self, reading: Floats, state: Codes) -> Floats:
        """1 stands for true, until the signal has shown itself to be analogue."""
        if not self._may_be_boolean:
            return reading
        is_percent = is_usable(state) & shows_percent(reading)
        is_analogue = latest(is_percent, is_percent, self._is_analogue)
        state[(state == SignalState.ONE_OR_TRUE) & is_analogue] = SignalState.GOOD
        return np.where((reading == 1) & ~is_analogue, self._true_value, reading)
