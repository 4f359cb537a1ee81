"""Readings of a meter that are no measurements."""

import numpy as np

from flowsoft.physics.arrays import Floats, Mask

_FEWEST_AT_A_STOP = 3
_OUTLIERS = 0.1  # at most this share of the readings lies beyond an end of the range
_NEIGHBOURS = 5


def repeats(reading: Floats, restarts: Mask) -> Mask:
    """A stuck meter repeats itself, and so does a slow or spot reading that stands until the next."""
    is_same: Mask = np.diff(reading, prepend=np.nan) == 0
    return is_same & ~restarts


def at_end_of_range(reading: Floats, expected: Floats) -> Mask:
    """`expected` is the nameplate's flow, and NaN in the rows that are left out already."""
    return _at_the_top(reading, expected) | _at_the_top(-reading, -expected)


def _at_the_top(reading: Floats, expected: Floats) -> Mask:
    """A stop is a value near the top that is far commoner than its neighbours, while the process moves."""
    is_candidate, nowhere = ~np.isnan(expected), np.zeros(reading.shape, dtype=bool)
    values, counts = np.unique(reading[is_candidate], return_counts=True)
    if len(values) < 2:
        return nowhere
    above = counts.sum() - counts.cumsum()
    place = int(np.argmax(counts * (above <= _OUTLIERS * counts.sum())))
    neighbours = counts[max(place - _NEIGHBOURS, 0) : place]
    if not len(neighbours) or counts[place] < _FEWEST_AT_A_STOP * neighbours.max():
        return nowhere
    is_stopped = is_candidate & (reading == values[place])
    low, high = np.quantile(expected[is_stopped], [0.1, 0.9])
    if high - low < 1e-3 * abs(high):
        return nowhere
    # Where the true flow is near the stop, only the readings that noise has lowered get through.
    is_clipping = low > np.median(expected[is_candidate & ~is_stopped])
    stopped: Mask = is_stopped | (is_clipping & (expected > low))
    return stopped
