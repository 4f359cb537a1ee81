"""Dead time and first-order lag, for whole blocks of rows at once, at any spacing in time.

A signal is taken as straight between its samples, so a time constant means the same at any sample rate.
NaN marks an unknown sample. After one, as after a gap, the output starts again from the input.
"""

import numpy as np

from flowsoft.engine.memory import Kept, Memory
from flowsoft.engine.timing import Steps, previous
from flowsoft.physics.arrays import Floats, floats

_FORGOTTEN = 1e-17


class FadingSum:
    """At each row, the sum so far times `kept`, plus `added`."""

    def __init__(self, last: Kept) -> None:
        self._last = last

    def __call__(self, added: Floats, kept: Floats) -> Floats:
        sums, kept = added.copy(), kept.copy()
        sums[0] += kept[0] * self._last.value
        kept[0] = 0
        # Each pass doubles the number of rows that have been folded in.
        reach = 1
        while reach < len(sums) and kept.max() > _FORGOTTEN:
            sums[reach:] += kept[reach:] * sums[:-reach]
            kept[reach:] = kept[reach:] * kept[:-reach]
            reach *= 2
        self._last.value = sums[-1].copy()
        return sums


class Lag:
    def __init__(self, seconds: Floats, memory: Memory) -> None:
        self._seconds = seconds
        self._last_input, self._behind = memory.keep("input", np.nan), FadingSum(memory.keep("behind", 0.0))

    @np.errstate(all="ignore")
    def __call__(self, signal: Floats, steps: Steps) -> Floats:
        change = signal - previous(signal, self._last_input)
        goes_on = ~(steps.restarts | np.isnan(change)) & (self._seconds > 0)
        span = np.maximum(steps.elapsed / self._seconds, 1e-12)
        decay = np.expm1(-span)
        # Only the distance from the input is carried on, so a steady input passes exactly.
        kept = np.where(goes_on, 1 + decay, 0.0)
        behind = np.where(goes_on, change * decay / span, 0.0)
        return signal + self._behind(behind, kept)


class Delay:
    def __init__(self, seconds: Floats, memory: Memory) -> None:
        self._seconds = seconds
        # Both have room to spare, in which the times are infinite.
        self._times = memory.common.keep("times", np.inf, 0)
        self._rows = memory.keep("rows", 0.0, 0)
        self._unbroken = memory.keep("unbroken", 0)  # how many of the newest rows have no gap or NaN

    def __call__(self, signal: Floats, steps: Steps) -> Floats:
        if not self._seconds.any():
            return signal
        first = self._append(signal, steps.time)
        times, own = self._times.value[:, 0], first + np.arange(len(signal))[:, None]
        carried = np.maximum(first - self._unbroken.value, 0)
        breaks = np.where(np.isnan(signal), own + 1, np.where(steps.restarts, own, carried))
        start = np.maximum.accumulate(breaks, axis=0)  # the row since which each signal is unbroken
        self._unbroken.value = first + len(signal) - start[-1]

        wanted = steps.time - self._seconds
        before = np.clip(np.searchsorted(times, wanted, side="right") - 1, np.minimum(start, own), own)
        after = np.minimum(before + 1, own)
        share = np.clip((wanted - times[before]) / np.maximum(times[after] - times[before], 1e-12), 0, 1)
        older, newer = (np.take_along_axis(self._rows.value, rows, axis=0) for rows in (before, after))
        return floats(older + share * (newer - older))

    def _append(self, signal: Floats, time: Floats) -> int:
        """Gives the block's first row. What is too old goes only when room runs out."""
        times = self._times.value[:, 0]
        first = int(np.searchsorted(times, np.inf))
        if first + len(time) > len(times):
            stale = max(int(np.searchsorted(times, time[0, 0] - self._seconds.max(), side="right")) - 1, 0)
            room = (0, first - stale + len(time)), (0, 0)
            for kept in (self._times, self._rows):
                kept.value = np.pad(kept.value[stale:first], room, constant_values=kept.initial)
            first -= stale
        block = slice(first, first + len(time))
        self._times.value[block], self._rows.value[block] = time, signal
        return first


class Response:
    """What a meter sees of a signal: the delay, and then the lag."""

    def __init__(self, delay: Floats, lag: Floats, memory: Memory) -> None:
        self._delay, self._lag = Delay(delay, memory), Lag(lag, memory) if lag.any() else None

    def __call__(self, signal: Floats, steps: Steps) -> Floats:
        delayed = self._delay(signal, steps)
        return delayed if self._lag is None else self._lag(delayed, steps)
