"""The array types in use, and small helpers for them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Codes = NDArray[np.uint8]
Indexes = NDArray[np.intp]

UNKNOWN: Floats = np.array(np.nan)


def floats(values: Any) -> Floats:
    """None becomes NaN, which stands for "not known" throughout."""
    return np.asarray(values, dtype=np.float64)


def bisect(is_enough: Callable[[Floats], Mask], low: Floats, high: Floats) -> Floats:
    """The least x in [low, high] at which a condition that stays true from there on holds; else `high`."""
    for _ in range(60):
        middle = (low + high) / 2
        enough = is_enough(middle)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high
