"""Checks that tell a failed instrument by what it read before. Arrays are shaped (time, valve)."""

from collections.abc import Hashable, Sequence
from copy import copy
from typing import Any

import numpy as np

from flowsoft.engine.memory import Kept, Memory
from flowsoft.engine.timing import ROUNDING, Steps, latest, previous
from flowsoft.physics.arrays import Floats, Mask, floats
from flowsoft.plant.inputs import LEAST_JUMP, Instrument

# Recorders' nines, and the ends of integers, whole and in tenths. In single precision, as tags may be.
_FAULT_CODES = np.array(
    [
        *(sign * nines for sign in (1, -1) for nines in (9999, 9999.9, 9999.99, 99999, 99999.9, 999999)),
        *(-999, -999.9),  # without the sign these are everyday pressures
        *(32767, -32767, 32768, -32768, 65535, 3276.7, -3276.8, 6553.5, 2**31 - 1, -(2**31), 2**32 - 1),
    ],
    np.float32,
)
_NO_CODE_WITHIN = -998, 3276
_LONGEST_WAIT = 300  # samples, after which a step of any size is believed


class Stillness:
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


class FaultCodes:
    """Finds the numbers that stand for a failure.

    Such a number is a process value only if the last ordinary reading was near it. So it is a fault for as
    long as it is held, and also before there has been any ordinary reading.
    """

    def __init__(self, instruments: Sequence[Instrument], memory: Memory) -> None:
        self._gain, self._drop_to_zero, self._lowest_count, self._highest_count = floats(
            [(each.gain, each.drop_to_zero, *(each.counts or (None, None))) for each in instruments]
        ).T
        self._doubts_zero = np.isfinite(self._drop_to_zero)
        self._ordinary = memory.keep("ordinary", np.nan)

    def __call__(self, raw: Floats, reading: Floats, is_usable: Mask) -> Mask:
        is_code = (raw < _NO_CODE_WITHIN[0]) | (raw > _NO_CODE_WITHIN[1])
        if is_code.any():
            is_code[is_code] = np.isin(raw[is_code].astype(np.float32), _FAULT_CODES)
        is_zero = self._doubts_zero & (reading == 0)
        is_suspect: Mask = is_code | is_zero
        if not is_suspect.any() and is_usable[-1].all():  # the usual case, at a fraction of the cost
            self._ordinary.value = raw[-1].copy()
            return is_suspect
        is_code &= ~((raw >= self._lowest_count) & (raw <= self._highest_count))
        step = np.abs(raw - latest(raw, is_usable & ~is_code & ~is_zero, self._ordinary))
        is_near = step <= LEAST_JUMP * np.abs(raw)
        is_fault: Mask = (is_code & ~is_near) | (is_zero & (step * np.abs(self._gain) > self._drop_to_zero))
        return is_fault


def _is_too_far(distance: Any, samples: Any, max_step: Any) -> Any:
    """For numbers or arrays. The margin is for tags in single precision."""
    return (abs(distance) > max_step * samples * 1.0001) & (samples <= _LONGEST_WAIT)


class Jumps:
    """Finds readings that are further from the last believed one than `max_step` for each sample since.

    A spike is thus over with its last sample, and a lasting step is believed once the process could have
    got there. After a gap it could be anywhere.
    """

    def __init__(self, instruments: Sequence[Instrument], keys: Sequence[Hashable], memory: Memory) -> None:
        max_step = floats([each.max_step for each in instruments])
        self._columns = np.flatnonzero(np.isfinite(max_step))
        self._max_step = max_step[self._columns]
        own = [keys[column] for column in self._columns.tolist()]
        memory = memory.part("jumps", own)
        self._believed, self._believed_at = memory.keep("believed", np.nan), memory.keep("at", np.nan)
        self._samples = memory.common.keep("samples", 0.0)

    def __call__(self, reading: Floats, is_usable: Mask, steps: Steps) -> Mask:
        found = np.zeros(reading.shape, bool)
        if not self._columns.size:
            return found
        reading, is_believed = reading[:, self._columns], is_usable[:, self._columns]
        count = self._samples.value + np.cumsum(1 + _LONGEST_WAIT * steps.restarts, axis=0)
        self._samples.value, at = count[-1].copy(), np.broadcast_to(count, reading.shape)
        distance = reading - _before(reading, is_believed, self._believed)
        samples = at - _before(at, is_believed, self._believed_at)
        is_sudden = is_believed & _is_too_far(distance, samples, self._max_step)
        # What follows a jump depends on what was believed, so only these columns go row by row.
        for column in np.flatnonzero(is_sudden.any(axis=0)).tolist():
            rows = np.flatnonzero(is_believed[:, column])
            is_believed[rows, column] = self._follow(column, reading[rows, column], at[rows, column])
        latest(reading, is_believed, self._believed)
        latest(at, is_believed, self._believed_at)
        found[:, self._columns] = is_usable[:, self._columns] & ~is_believed
        return found

    def _follow(self, column: int, readings: Floats, counts: Floats) -> list[bool]:
        believed, believed_at = self._believed.value.item(column), self._believed_at.value.item(column)
        max_step, verdicts = self._max_step.item(column), []
        for reading, at in zip(readings.tolist(), counts.tolist(), strict=True):
            verdicts.append(not _is_too_far(reading - believed, at - believed_at, max_step))
            if verdicts[-1]:
                believed, believed_at = reading, at
        return verdicts


def _before(rows: Floats, counts: Mask, last: Kept) -> Floats:
    """At each row, the newest earlier value that counts. `last` is left as it is."""
    return previous(latest(rows, counts, copy(last)), copy(last))
