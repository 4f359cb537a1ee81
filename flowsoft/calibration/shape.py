"""A fitted curve in a valve maker's terms: rangeability, and Hama's tolerance on its slope."""

from typing import NamedTuple

import numpy as np

from flowsoft.calibration.curve import FittedCurve
from flowsoft.physics.arrays import Floats, floats
from flowsoft.plant.valve import Body

# K. Hama (1972): from 10 to 90 % of travel, a real curve's slope stays within 30 % of the ideal.
SLOPE_TOLERANCE = 0.3
_FIRST, _LAST = 0.1, 0.9
_NARROWEST = 0.05  # of travel, for either figure to mean anything
_CHORD = 0.05


class Ideal(NamedTuple):
    """The ideal curve of the valve's kind that lies closest to the fit."""

    kind: str
    rated_cv: float
    rangeability: float  # inf where the curve reaches zero before the seat


class Slopes(NamedTuple):
    travel: Floats
    ratio: Floats  # to the nameplate's slope

    @property
    def is_within(self) -> bool:
        return bool(np.all(np.abs(self.ratio - 1) <= SLOPE_TOLERANCE))


def closest_ideal(body: Body, curve: FittedCurve, seen: Floats) -> Ideal | None:
    """Closest where the readings are. A table is compared with the kind that suits it best."""
    if curve.cv is None or curve.high - curve.low < _NARROWEST:
        return None
    travel = np.clip(np.quantile(seen, np.linspace(0, 1, 200)), curve.low, curve.high)
    cv = curve(travel)

    def line(straightened: Floats, weights: Floats | None = None) -> Floats:
        """The values at the seat, wide open, and at each of `travel`."""
        return floats(np.polyval(np.polyfit(travel, straightened, 1, w=weights), np.r_[0, 1, travel]))

    ideals = {
        "linear": line(cv, 1 / cv),
        "equal_percentage": np.exp(line(np.log(cv))),
        "quick_opening": np.sqrt(np.maximum(line(cv**2, 1 / cv**2), 0)),
    }
    kind = body.characteristic
    if not isinstance(kind, str):
        kind = min(ideals, key=lambda each: np.abs(ideals[each][2:] / cv - 1).mean())
    seat, wide_open = ideals[kind][:2]
    return Ideal(kind, float(wide_open), float(wide_open / seat) if seat > 0 else np.inf)


def slopes(body: Body, curve: FittedCurve) -> Slopes | None:
    """Of ln Cv for an equal-percentage valve, else of Cv; over chords, since a fit's own slope is noisy."""
    low, high = max(curve.low, _FIRST), min(curve.high, _LAST)
    if curve.cv is None or high - low < _NARROWEST:
        return None
    travel = np.linspace(low + _CHORD / 2, high - _CHORD / 2, 40)
    ends = np.r_[travel - _CHORD / 2, travel + _CHORD / 2]
    own, ideal = curve(ends), curve.nameplate(ends)
    if body.characteristic == "equal_percentage":
        own, ideal = np.log(own), np.log(ideal)
    rise, ideal_rise = (np.diff(each.reshape(2, -1), axis=0)[0] for each in (own, ideal))
    is_rising = ideal_rise > 0
    return Slopes(travel[is_rising], rise[is_rising] / ideal_rise[is_rising]) if is_rising.any() else None
