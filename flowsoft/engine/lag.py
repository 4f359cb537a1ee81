"""Dead time and first-order lag, for whole blocks of rows at once, at any spacing in time.

A signal is taken as straight between its samples, so a time constant means the same at any sample rate.
NaN marks an unknown sample. After one, as after a gap, the output starts again from the input.
"""

import numpy as np

from flowsoft.engine.timing import Steps, shifted
from flowsoft.physics.arrays import Floats

_FORGOTTEN = 1e-17


class Lag:
    def __init__(self, seconds: Floats) -> None:
        self._seconds = seconds
        self._last_input = np.full(len(seconds), np.nan)
        self._last_behind = np.zeros(len(seconds))

    @np.errstate(all="ignore")
    def __call__(self, signal: Floats, steps: Steps) -> Floats:
        change = signal - shifted(signal, self._last_input)
        goes_on = ~(steps.restarts | np.isnan(change)) & (self._seconds > 0)
        span = np.maximum(steps.elapsed / self._seconds, 1e-12)
        decay = np.expm1(-span)
        # Only the distance from the input is carried on, so a steady input passes exactly.
        kept = np.where(goes_on, 1 + decay, 0.0)
        behind = np.where(goes_on, change * decay / span, 0.0)
        behind[0] += kept[0] * self._last_behind
        kept[0] = 0
        # Each pass doubles the number of rows that have been folded in.
        reach = 1
        while reach < len(behind) and kept.max() > _FORGOTTEN:
            behind[reach:] += kept[reach:] * behind[:-reach]
            kept[reach:] = kept[reach:] * kept[:-reach]
            reach *= 2
        self._last_input, self._last_behind = signal[-1].copy(), behind[-1].copy()
        return signal + behind


class Delay:
    def __init__(self, seconds: Floats) -> None:
        self._seconds = seconds
        self._columns = np.arange(len(seconds))
        self._times = np.zeros(0)
        self._rows = np.zeros((0, len(seconds)))
        self._count = 0  # of the rows in use
        self._start = np.zeros(len(seconds), np.intp)  # the row since which each signal is unbroken

    def __call__(self, signal: Floats, steps: Steps) -> Floats:
        if not self._seconds.any():
            return signal
        first = self._keep(signal, steps.time[:, 0])
        times, own = self._times[: self._count], np.arange(first, self._count)[:, None]
        breaks = np.where(np.isnan(signal), own + 1, np.where(steps.restarts, own, self._start))
        start = np.maximum.accumulate(breaks, axis=0)
        self._start = start[-1].copy()

        wanted = steps.time - self._seconds
        earliest = np.minimum(start, own)
        before = np.clip(np.searchsorted(times, wanted, side="right") - 1, earliest, own)
        after = np.minimum(before + 1, own)
        share = np.clip((wanted - times[before]) / np.maximum(times[after] - times[before], 1e-12), 0, 1)
        older = self._rows[before, self._columns]
        delayed: Floats = older + share * (self._rows[after, self._columns] - older)
        return delayed

    def _keep(self, signal: Floats, time: Floats) -> int:
        """Append a block and give its first row. What is too old goes only when room runs out."""
        if self._count + len(time) > len(self._times):
            oldest = time[0] - self._seconds.max()
            stale = max(int(np.searchsorted(self._times[: self._count], oldest, side="right")) - 1, 0)
            needed = slice(stale, self._count)
            room = self._count - stale + len(time)
            self._times = np.concatenate([self._times[needed], np.zeros(room)])
            self._rows = np.concatenate([self._rows[needed], np.zeros((room, len(self._columns)))])
            self._count -= stale
            self._start -= stale
            np.maximum(self._start, 0, out=self._start)
        first, self._count = self._count, self._count + len(time)
        self._times[first : self._count], self._rows[first : self._count] = time, signal
        return first


class Response:
    """What a meter sees of a signal: the delay, and then the lag."""

    def __init__(self, delay: Floats, lag: Floats) -> None:
        self._delay, self._lag = Delay(delay), Lag(lag) if lag.any() else None

    def __call__(self, signal: Floats, steps: Steps) -> Floats:
        delayed = self._delay(signal, steps)
        return delayed if self._lag is None else self._lag(delayed, steps)
