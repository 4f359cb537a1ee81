"""A root for each element of an array."""

from collections.abc import Callable

import numpy as np

from flowsoft.physics.arrays import Floats

_TOLERANCE = 1e-8  # of the root
_MOST_STEPS = 100


def falling_root(function: Callable[[Floats], Floats], start: Floats, at_start: Floats) -> Floats:
    """The root of a function of x >= 0 that is positive at 0, and falls about as -x or faster.

    By Chandrupatla's method, with a secant first. Each element stops on its own, so its neighbours do not
    change it. Where the function jumps across zero, the root is the place of the jump. The last call of
    the function is at the root.

    >>> falling_root(lambda x: 12 - x - x**2, np.array([0.0]), np.array([12.0])).round(6).tolist()
    [3.0]
    """
    other, at_other, stride = start, at_start, at_start
    for _ in range(20):  # the first stride reaches past the root, unless the function has a hump
        newest = np.maximum(start + stride, 0)
        at_newest = function(newest)
        if not (is_short := at_newest * np.sign(at_start) > _TOLERANCE * newest).any():
            break
        stride = np.where(is_short, 4 * stride, stride)

    share = at_newest / (at_newest - at_other)  # of the way from the newest end of the bracket to the other
    for _ in range(_MOST_STEPS):
        close, width = _TOLERANCE * newest, np.abs(other - newest)
        goes_on = (np.abs(at_newest) > close) & (width > close)
        if not goes_on.any():
            break
        least = _TOLERANCE / 2 * np.minimum(newest, other) / width
        trial = np.where(goes_on, newest + np.clip(share, least, 1 - least) * (other - newest), newest)
        at_trial = function(trial)
        crossed = (at_trial > 0) != (at_newest > 0)
        old, at_old = np.where(crossed, other, newest), np.where(crossed, at_other, at_newest)
        other, at_other = np.where(crossed, newest, other), np.where(crossed, at_newest, at_other)
        newest, at_newest = trial, at_trial

        # An inverse parabola through the three points where it has no turn between them; else the middle.
        xi, phi = (newest - other) / (old - other), (at_newest - at_other) / (at_old - at_other)
        to_old = (old - newest) / (other - newest) * at_other / (at_old - at_newest)
        parabola = at_newest / (at_old - at_other) * (to_old - at_old / (at_other - at_newest))
        share = np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), parabola, 0.5)
    return np.where(np.isnan(at_newest), np.nan, newest)
