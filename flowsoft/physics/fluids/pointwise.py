"""Fluids that are evaluated a point at a time, so that one row of many costs what many rows of one do."""

import math
from collections.abc import Callable, Sequence
from itertools import cycle

import numpy as np

from flowsoft.physics.arrays import Floats, floats


def each_point(functions: Sequence[Callable[..., Sequence[float]]], outputs: int, *arrays: Floats) -> Floats:
    """An array for each output. The last axis runs over `functions`, which see only finite values above 0."""
    *shaped, _ = np.broadcast_arrays(*arrays, np.empty(len(functions)))
    is_sound = np.all([(array > 0) & (array < np.inf) for array in shaped], axis=0)
    points = zip(cycle(functions), is_sound.ravel().tolist(), *(array.ravel().tolist() for array in shaped))
    unknown = [math.nan] * outputs
    rows = [function(*point) if sound else unknown for function, sound, *point in points]
    return floats(rows).reshape(-1, outputs).T.reshape(outputs, *is_sound.shape)
