"""The array types in use, and small helpers for them."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Codes = NDArray[np.uint8]
Indexes = NDArray[np.intp]
Nest = TypeVar("Nest")

UNKNOWN: Floats = np.array(np.nan)


def floats(values: Any) -> Floats:
    """None becomes NaN, which stands for "not known" throughout."""
    return np.asarray(values, dtype=np.float64)


def known_or(values: Floats, otherwise: float) -> Floats:
    """`np.nan_to_num` for inner loops, at a tenth of its cost."""
    return np.where(np.isnan(values), otherwise, values)


def for_each_array(function: Callable[..., Any], first: Nest, *others: Nest) -> Nest:
    """A nest of named tuples and dicts like the given ones, with `function` of their matching arrays."""
    nests: tuple[Any, ...] = first, *others
    result: Any
    if isinstance(first, tuple):
        result = type(first)(*map(partial(for_each_array, function), *nests))
    elif isinstance(first, dict):
        result = {key: for_each_array(function, *(nest[key] for nest in nests)) for key in first}
    else:
        result = function(*nests)
    return cast(Nest, result)


def bisect(is_enough: Callable[[Floats], Mask], low: Floats, high: Floats) -> Floats:
    """The least x in [low, high] at which a condition that stays true from there on holds; else `high`."""
    for _ in range(60):
        middle = (low + high) / 2
        enough = is_enough(middle)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high
