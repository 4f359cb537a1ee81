"""Logic over time, for whole blocks of rows at once. Each piece carries its state to the next block."""

from typing import NamedTuple

import numpy as np

from flowsoft.physics.arrays import Floats, Mask


class Steps(NamedTuple):
    """Columns shaped (time, 1)."""

    time: Floats
    elapsed: Floats  # since the row before; 0 for the very first
    restarts: Mask  # the very first row, or the first after a gap


def usual_max_gap(step: float) -> float:
    """A longer pause between rows that are usually `step` seconds apart is a gap, live and in replay."""
    return max(10 * step, 10.0)


class StepTimer:
    def __init__(self, max_gap: float) -> None:
        self._max_gap = max_gap
        self._last = np.nan

    def advance(self, time: Floats) -> Steps:
        elapsed = np.diff(time, prepend=self._last)[:, None]
        self._last = time[-1]
        return Steps(time[:, None], np.where(elapsed > 0, elapsed, 0.0), ~(elapsed <= self._max_gap))


def shifted(rows: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Each row's predecessor."""
    return np.concatenate([before[None], rows[:-1]])


class Latch:
    """Turns on and off as told, and otherwise stays. Off wins."""

    def __init__(self, count: int) -> None:
        self.state = np.zeros(count, dtype=bool)

    def __call__(self, on: Mask, off: Mask) -> Mask:
        # Each order is numbered by its row, and is odd for "on"; the running maximum is the latest order.
        rows = np.arange(2, 2 * len(on) + 2, 2, dtype=np.int32)[:, None]
        orders = (rows + ~off) * (on | off)
        orders[0] = np.maximum(orders[0], self.state)
        states: Mask = (np.maximum.accumulate(orders, axis=0) & 1).astype(bool)
        self.state = states[-1].copy()
        return states


class Stopwatch:
    """For how long a condition has held without a break; negative while it does not hold."""

    def __init__(self, count: int) -> None:
        self._held = np.zeros(count, dtype=bool)
        self._since = np.full(count, -np.inf)

    def stop(self) -> None:
        self._held[:] = False

    def __call__(self, holds: Mask, time: Floats, restarts: Mask) -> Floats:
        starts = np.where(restarts | ~shifted(holds, self._held), time, self._since)
        since = np.maximum.accumulate(starts, axis=0)
        self._held, self._since = holds[-1].copy(), since[-1].copy()
        # The microsecond lets ten steps of 0.1 s add up to a second.
        return np.where(holds, time - since + 1e-6, -1.0)
