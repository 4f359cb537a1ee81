"""Monotone interpolation in many tables at once, one table for each valve."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from flowsoft.physics.arrays import Floats, Mask, floats


class CurveTable(NamedTuple):
    x: tuple[float, ...]  # strictly rising
    y: tuple[float, ...]


Curve = float | CurveTable | None  # a constant, a table, or not known


@lru_cache(maxsize=256)
def _pieces(table: CurveTable) -> tuple[Floats, Floats]:
    """Where each cubic starts, and its four coefficients. A straight line goes on from either end."""
    from scipy.interpolate import PchipInterpolator  # slow to import, and many plants have no table

    x, y = floats(table.x), floats(table.y)
    slopes = np.diff(y) / np.diff(x)
    before, after = [0, 0, slopes[0], y[0]], [0, 0, slopes[-1], y[-1]]
    return np.r_[x[0], x], np.column_stack([before, PchipInterpolator(x, y).c, after])


class Curves:
    """y(x) through every point and without overshoot (PCHIP). The last axis of x runs over the curves."""

    def __init__(self, curves: Sequence[Curve]) -> None:
        self._constants = floats([None if isinstance(curve, CurveTable) else curve for curve in curves])
        self._columns = np.flatnonzero([isinstance(curve, CurveTable) for curve in curves])
        self._first = floats([curve.x[0] if isinstance(curve, CurveTable) else -np.inf for curve in curves])
        self._last = floats([curve.x[-1] if isinstance(curve, CurveTable) else np.inf for curve in curves])
        pieces = [_pieces(curve) for curve in curves if isinstance(curve, CurveTable)]
        longest = max((len(starts) for starts, _ in pieces), default=0)
        self._starts = np.full((longest, len(pieces)), np.inf)
        self._cubics = np.zeros((4, longest, len(pieces)))
        for column, (starts, cubics) in enumerate(pieces):
            self._starts[: len(starts), column] = starts
            self._cubics[:, : len(starts), column] = cubics

    def __call__(self, x: Floats) -> Floats:
        """The result broadcasts against x."""
        if not self._columns.size:
            return self._constants
        tabled = x[..., self._columns]
        piece = np.zeros(tabled.shape, dtype=np.intp)
        for starts in self._starts[1:]:
            piece += tabled >= starts
        column = np.arange(self._columns.size)
        offset = tabled - self._starts[piece, column]
        cube, square, slope, base = self._cubics[:, piece, column]
        y = np.broadcast_to(self._constants, x.shape).copy()
        y[..., self._columns] = ((cube * offset + square) * offset + slope) * offset + base
        return y

    def held(self, x: Floats) -> Floats:
        """The same, but level beyond each table's ends."""
        return self(self.clamp(x)) if self._columns.size else self._constants

    def clamp(self, x: Floats) -> Floats:
        return np.clip(x, self._first, self._last)

    def outside(self, x: Floats) -> Mask:
        # The allowance keeps a table's own end points inside, after a change of unit has rounded them.
        return np.abs(x - self.clamp(x)) > 1e-9 * np.abs(x)
