"""Centrifugal pumps: a maker's curve, and the affinity laws."""

import math
from collections.abc import Sequence

import numpy as np

from flowsoft.physics.arrays import Floats, Mask, floats
from flowsoft.physics.curves import Curves, CurveTable

_NO_PUMP = CurveTable((0.0, 1.0), (0.0, 0.0))


def _exponent(curve: CurveTable) -> float:
    """The C of H = A - B Q^C through the first, a middle and the last point; 2 where that cannot be told."""
    (flows, heads), middle = curve, len(curve.x) // 2
    if flows[0] > 0 or not heads[0] > heads[middle] > heads[-1]:
        return 2.0
    fall = (heads[0] - heads[-1]) / (heads[0] - heads[middle])
    return min(max(math.log(fall) / math.log(flows[-1] / flows[middle]), 1), 4)


class Pumps:
    """One curve of head over flow for each valve, or None. The last axis of an array runs over them.

    H(Q, n) = n^2 H(Q / n), where n is the share of the rated speed. The points are joined smoothly over Q^C,
    so three of them give the usual power law. Beyond the last, the head falls on with Q^2.

    >>> pumps = Pumps([CurveTable((0, 20, 40), (52, 47, 33))])
    >>> pumps.head(np.array([10.0]), np.array([0.5])).round(2).tolist()  # 47 m at half the speed
    [11.75]
    """

    def __init__(self, curves: Sequence[CurveTable | None]) -> None:
        tables = [curve or _NO_PUMP for curve in curves]
        self._is_given = np.array([curve is not None for curve in curves])
        self._first, self._last = floats([(table.x[0], table.x[-1]) for table in tables]).T
        exponents = [_exponent(table) for table in tables]
        self._exponent = floats(exponents)
        self._curves = Curves(
            [
                CurveTable(tuple((flow / table.x[-1]) ** exponent for flow in table.x), table.y)
                for table, exponent in zip(tables, exponents, strict=True)
            ]
        )
        self._tail = floats([(y[-2] - y[-1]) / (x[-1] ** 2 - x[-2] ** 2) for x, y in tables])

    def head(self, flow: Floats, speed: Floats) -> Floats:
        end = speed * self._last
        share = np.where(flow >= end, 1.0, flow / end)
        on_curve = speed**2 * self._curves(share**self._exponent)
        return floats(on_curve - self._tail * np.maximum(flow**2 - end**2, 0))

    def is_outside(self, flow: Floats, speed: Floats) -> Mask:
        is_outside: Mask = self._is_given & ((flow > speed * self._last) | (flow < speed * self._first))
        return is_outside
