"""Logic over time, for whole blocks of rows at once."""

from typing import NamedTuple

import numpy as np

from flowsoft.engine.memory import Kept, Memory
from flowsoft.physics.arrays import Floats, Mask

ROUNDING = 1e-6  # s; lets ten steps of 0.1 s add up to a second


class Steps(NamedTuple):
    """Columns shaped (time, 1)."""

    time: Floats
    elapsed: Floats  # since the row before; 0 for the very first
    restarts: Mask  # the very first row, or the first after a gap


def usual_max_gap(step: float) -> float:
    """A longer pause between rows that are usually `step` seconds apart is a gap, live and in replay."""
    return max(10 * step, 10.0)


class StepTimer:
    def __init__(self, max_gap: float, memory: Memory) -> None:
        self._max_gap, self._last = max_gap, memory.common.keep("time", np.nan)

    def advance(self, time: Floats) -> Steps:
        elapsed = np.diff(time, prepend=self._last.value)[:, None]
        self._last.value = time[-1:].copy()
        return Steps(time[:, None], np.where(elapsed > 0, elapsed, 0.0), ~(elapsed <= self._max_gap))


def previous(rows: np.ndarray, last: Kept) -> np.ndarray:
    """Each row's predecessor. `last` carries the final row to the next block."""
    before, last.value = last.value, rows[-1].copy()
    return np.concatenate([before[None], rows[:-1]])


def latest(rows: np.ndarray, counts: Mask, last: Kept) -> np.ndarray:
    """At each row, the newest value so far that counts."""
    numbers = np.arange(1, len(rows) + 1)[:, None]  # `last` is row 0
    newest = np.maximum.accumulate(numbers * counts, axis=0)
    held = np.take_along_axis(np.concatenate([last.value[None], rows]), newest, axis=0)
    last.value = held[-1].copy()
    return held


def latch(on: Mask, off: Mask, state: Kept) -> Mask:
    """Turns on and off as told, and otherwise stays. Off wins."""
    return latest(~off, on | off, state)


class Stopwatch:
    """For how long a condition has held without a break; negative while it does not hold."""

    def __init__(self, memory: Memory) -> None:
        self._held, self._since = memory.keep("held", False), memory.keep("since", -np.inf)

    def stop(self, columns: int | slice = slice(None)) -> None:
        self._held.value[columns] = False

    def __call__(self, holds: Mask, steps: Steps) -> Floats:
        starts = np.where(steps.restarts | ~previous(holds, self._held), steps.time, self._since.value)
        since = np.maximum.accumulate(starts, axis=0)
        self._since.value = since[-1].copy()
        return np.where(holds, steps.time - since + ROUNDING, -1.0)
