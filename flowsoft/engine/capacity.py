"""From opening to Cv, for many valves at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowsoft.physics.arrays import Codes, Floats, Mask, floats
from flowsoft.physics.characteristics import CHARACTERISTICS
from flowsoft.physics.curves import Curves, CurveTable
from flowsoft.physics.doubt import NO_DOUBT, Doubt, doubt_where
from flowsoft.plant.valve import Body


class Capacity(NamedTuple):
    cv: Floats
    is_closed: Mask
    doubt: Codes


class Nameplate:
    """Each valve's inherent characteristic, with its shut-off and leakage."""

    def __init__(self, bodies: Sequence[Body]) -> None:
        self._rated_cv = floats([body.rated_cv for body in bodies])
        self._rangeability = floats([body.rangeability for body in bodies])
        self._shutoff = floats([body.shutoff for body in bodies])
        self._leakage = floats([body.leakage * body.rated_cv for body in bodies])
        self._shapes = [
            (shape, columns)
            for name, shape in CHARACTERISTICS.items()
            if (columns := np.flatnonzero([body.characteristic == name for body in bodies])).size
        ]
        tables = [
            body.characteristic if isinstance(body.characteristic, CurveTable) else None for body in bodies
        ]
        self._tables = Curves(tables) if any(tables) else None

    def __call__(self, travel: Floats) -> Capacity:
        cv, doubt = np.empty(travel.shape), NO_DOUBT
        if self._tables is not None:
            # Below a table's first point Cv falls straight to zero; above its last it stays.
            within = self._tables.clamp(travel)
            cv = self._tables(within) * np.where(travel < within, travel / within, 1.0)
            doubt = doubt_where(self._tables.outside(travel), Doubt.OUTSIDE_CV_TABLE)
        for shape, columns in self._shapes:
            cv[..., columns] = self._rated_cv[columns] * shape(
                travel[..., columns], self._rangeability[columns]
            )
        return self.seated(travel, cv, doubt)

    def is_shut(self, travel: Floats) -> Mask:
        # The allowance keeps a signal of exactly `shutoff` closed, however its scaling rounds.
        return travel <= self._shutoff + 1e-12

    def seated(self, travel: Floats, cv: Floats, doubt: Codes) -> Capacity:
        """A curve's Cv, but only the leakage once the valve is shut."""
        is_closed = self.is_shut(travel) | (cv <= 0)
        cv = np.where(is_closed, self._leakage, np.maximum(cv, self._leakage))
        return Capacity(cv, is_closed, doubt * ~is_closed)
