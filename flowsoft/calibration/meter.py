"""Readings of a meter that are no measurements."""

import numpy as np

from flowsoft.physics.arrays import Floats, Mask

_CLEARLY = 3  # times more
_OUTLIERS = 0.1  # at most this share of the readings lies beyond an end of the range
_NEIGHBOURS = 5
_FLICKER = 0.01  # of the highest flow, either way: the input card's noise on a saturated signal
_CORNER = 20  # times steeper before a stop than along it
_FEWEST_IN_A_PILE = 20
_LEAST_MOVEMENT = 0.1  # of the highest flow


def repeats(reading: Floats, restarts: Mask) -> Mask:
    """A stuck meter repeats itself, and so does a slow or spot reading that stands until the next."""
    is_same: Mask = np.diff(reading, prepend=np.nan) == 0
    return is_same & ~restarts


def at_end_of_range(reading: Floats, expected: Floats, cv: Floats) -> Mask:
    """`expected` and `cv` are the nameplate's; `expected` is NaN in the rows that are left out already."""
    rows, stopped = np.flatnonzero(~np.isnan(expected)), np.zeros(reading.shape, dtype=bool)
    if not len(rows):
        return stopped
    if len(rows) >= _FEWEST_IN_A_PILE and np.ptp(reading[rows]) == 0:
        stopped[rows] = _moves(expected[rows], expected[rows])
        return stopped
    for sign in (1, -1):
        shown, wanted = sign * reading[rows], sign * expected[rows]
        is_stopped = _exact_stop(shown, wanted) | _flickering_stop(shown, wanted, cv[rows])
        if is_stopped.any() and not is_stopped.all():
            # Where the true flow is near the stop, only the readings that noise has lowered get through.
            stopped[rows] |= is_stopped | (wanted > _clipped_from(wanted, is_stopped))
    return stopped


def _clipped_from(expected: Floats, is_stopped: Mask) -> float:
    """The flow that drives the meter to its stop; infinite if it was stuck there whatever the flow."""
    start = float(np.quantile(expected[is_stopped], 0.1))
    return start if start > np.median(expected[~is_stopped]) else np.inf


def _exact_stop(reading: Floats, expected: Floats) -> Mask:
    """A value near the top that is far commoner than its neighbours, while the process moves."""
    values, counts = np.unique(reading, return_counts=True)
    above = counts.sum() - counts.cumsum()
    place = int(np.argmax(counts * (above <= _OUTLIERS * counts.sum())))
    neighbours = counts[max(place - _NEIGHBOURS, 0) : place]
    is_stopped: Mask = reading == values[place]
    return is_stopped & bool(
        len(neighbours)
        and counts[place] >= _CLEARLY * neighbours.max()
        and counts[place] > above[place]  # else it is chance that repeats a value within the range
        and _width(expected[is_stopped]) >= 1e-3 * np.abs(expected[is_stopped]).max()
    )


def _flickering_stop(reading: Floats, expected: Floats, cv: Floats) -> Mask:
    """A pile of readings near the top that follows the valve far worse than the readings below it do."""
    ordered, nowhere = np.sort(reading), np.zeros(reading.shape, dtype=bool)
    width = 2 * _FLICKER * np.quantile(np.abs(reading), 0.95)
    tops = ordered[int((1 - _OUTLIERS) * len(ordered)) :]
    top = tops[np.argmax(np.searchsorted(ordered, tops, "right") - np.searchsorted(ordered, tops - width))]
    is_piled, is_below = (reading <= top) & (reading >= top - width), reading < top - width
    if min(is_piled.sum(), is_below.sum()) < _FEWEST_IN_A_PILE:
        return nowhere
    is_next = is_below & (reading >= np.quantile(reading[is_below], 0.75))
    is_stop = (
        _moves(expected[is_piled], expected)
        and _width(expected[is_piled]) > _CLEARLY * _scatter(reading[is_next], expected[is_next])
        # A controller that holds its set point makes a pile too, but there the valve only offsets the drop.
        and _width(np.log(cv[is_piled])) > _CLEARLY * _width(np.log(np.abs(expected / cv)[is_piled]))
        and not _levels_off(reading, expected, is_piled)
    )
    return is_piled if is_stop else nowhere


def _levels_off(reading: Floats, expected: Floats, is_piled: Mask) -> bool:
    """A valve's own curve may flatten, but by degrees. A meter's stop is a corner."""
    start = _clipped_from(expected, is_piled)
    if np.isinf(start):
        return False
    low, high = np.quantile(expected[is_piled], [0.25, 0.95])
    middle = (low + high) / 2
    parts = (~is_piled & (expected < start), (expected >= low) & (expected <= middle), expected > middle)
    if not all(part.any() for part in parts):
        return False
    nearest = parts[0] & (expected >= np.quantile(expected[parts[0]], 0.75))
    (x0, y0), (x1, y1), (x2, y2) = (
        (np.median(expected[part]), np.median(reading[part])) for part in (nearest, *parts[1:])
    )
    return bool(_CORNER * (y2 - y1) / (x2 - x1) > (y1 - y0) / (x1 - x0))


def _moves(part: Floats, expected: Floats) -> bool:
    return bool(_width(part) > _LEAST_MOVEMENT * np.quantile(np.abs(expected), 0.95))


def _width(values: Floats) -> float:
    """From the first decile to the last."""
    return float(np.ptp(np.quantile(values, [0.1, 0.9])))


def _scatter(reading: Floats, expected: Floats) -> float:
    """The width of the expected flows that a straight line through the readings leaves."""
    line = np.linalg.lstsq(np.c_[reading, np.ones(len(reading))], expected)[0]
    return _width(expected - line[0] * reading)
