"""A rising curve through noisy points of Cv over travel."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np
from scipy.optimize import nnls

from flowsoft.physics.arrays import Floats, Mask, floats

Shape = Callable[[Floats], Floats]  # the nameplate's Cv over travel

NARROWEST = 0.01  # of travel; less shows no slope
_KNOT_SPACING = 0.06
_BINS = 200
_GRID = np.linspace(0, 1, 161)  # over the openings seen
_SLOPE_IS_HALF_KNOWN = 0.05  # at this span of travel


@dataclass(frozen=True)
class FittedCurve:
    """Fitted from `low` to `high`, and extended beyond. Without `cv` it is the nameplate times `scale`."""

    nameplate: Shape
    low: float
    high: float
    cv: Floats | None = None  # evenly spaced
    scale: float = 1.0

    def __call__(self, travel: Floats) -> Floats:
        if self.cv is None:
            return self.scale * self.nameplate(travel)
        cv = np.interp(travel, np.linspace(self.low, self.high, len(self.cv)), self.cv)
        is_below, is_above = travel < self.low, travel > self.high
        power, slope = self._ends
        # Toward the seat, the nameplate's shape. Above, a straight line: real curves flatten there.
        cv[is_below] *= (self.nameplate(travel[is_below]) / self.nameplate(floats([self.low]))) ** power
        cv[is_above] += slope * (travel[is_above] - self.high)
        return cv

    @cached_property
    def _ends(self) -> tuple[float, float]:
        """The narrower the fit, the more its end slopes give way to the nameplate's."""
        assert self.cv is not None
        span = self.high - self.low
        trust = span**2 / (span**2 + _SLOPE_IS_HALF_KNOWN**2)
        reach = min(span / 2, 0.1)
        ends = floats([self.low, self.low + reach, self.high - reach, self.high])
        own = np.maximum(np.interp(ends, np.linspace(self.low, self.high, len(self.cv)), self.cv), 1e-12)
        plate = self.nameplate(ends)
        power = np.clip(np.log(own[1] / own[0]) / max(np.log(plate[1] / plate[0]), 1e-9), 0.3, 3)
        slope = trust * (own[3] - own[2]) + (1 - trust) * own[3] * (1 - plate[2] / plate[3])
        return float(trust * power + 1 - trust), float(slope / reach)


def seen_range(travel: Floats) -> tuple[float, float]:
    """Without the few most extreme samples, which show too little to fit."""
    few = min(len(travel) // 200, 30)
    ordered = np.partition(travel, [few, len(travel) - 1 - few])
    return float(ordered[few]), float(ordered[-1 - few])


class Points:
    """Points that curves are fitted to, with any weights. Only the sound ones count as openings seen."""

    def __init__(self, travel: Floats, cv: Floats, nameplate: Shape, is_sound: Mask | None = None) -> None:
        self.travel, self.cv, self._nameplate = travel, cv, nameplate
        seen = travel[is_sound] if is_sound is not None and is_sound.any() else travel
        self._low, self._high = seen_range(seen)
        self._ratio = cv / nameplate(travel)
        self._span = self._high - self._low
        if self._span < NARROWEST:
            return
        self._place = (travel - self._low) / self._span
        self._is_inside = (self._place >= 0) & (self._place <= 1)
        self._bins = np.clip(self._place * _BINS, 0, _BINS).astype(np.intp)
        self._intervals = max(ceil(self._span / _KNOT_SPACING), 3)
        self._on_grid = self._basis(_GRID)
        plate = nameplate(self._low + self._span * _GRID)
        self._guide = plate + 0.01 * plate[-1]

    def fit(self, weights: Floats, stiffness: float | None) -> FittedCurve:
        """With no `stiffness`, or too narrow a span, the nameplate is only scaled."""
        scale = float(np.average(self._ratio, weights=weights))
        if stiffness is None:
            return FittedCurve(self._nameplate, self._low, self._high, scale=scale)
        if self._span < NARROWEST:
            cv = scale * self._nameplate(floats([self._low, self._high + 1e-6]))
            return FittedCurve(self._nameplate, self._low, self._high + 1e-6, cv)
        cv = self._spline(weights * self._is_inside, stiffness)
        return FittedCurve(self._nameplate, self._low, self._high, cv)

    def _spline(self, weights: Floats, stiffness: float) -> Floats:
        """Least relative squares, with a penalty on bends in the curve's ratio to the nameplate."""
        total = np.bincount(self._bins, weights)
        is_filled = total > 0
        place, cv = (
            np.bincount(self._bins, weights * each)[is_filled] / total[is_filled]
            for each in (self._place, self.cv)
        )
        basis, share = self._basis(place), np.sqrt(total[is_filled] / total.sum())
        bends = np.diff((self._on_grid / self._guide[:, None])[::4], 2, axis=0)
        bends *= np.sqrt(stiffness * len(bends) ** 3)
        fitted = self._guide * np.median(cv / np.interp(place, _GRID, self._guide))
        # Errors count relative to the curve, not to the readings, which would bias it low.
        for _ in range(3):
            size = fitted + 0.01 * fitted[-1]
            per_point = share / np.interp(place, _GRID, size)
            level = (size / self._guide)[4:-4:4, None]
            rows = np.vstack([basis * per_point[:, None], bends / level])
            rises, _ = nnls(rows, np.r_[cv * per_point, np.zeros(len(bends))], maxiter=1000)
            fitted = self._on_grid @ rises
        return floats(np.maximum(fitted, 1e-4 * fitted[-1]))

    def _basis(self, place: Floats) -> Floats:
        """Running sums of cubic B-splines. Each rises from 0 to 1, so any positive mix of them rises."""
        distance = np.abs(place[:, None] * self._intervals - np.arange(-1, self._intervals + 2))
        splines = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
        return floats(splines[:, ::-1].cumsum(axis=1)[:, ::-1])

    def residuals(self, curve: FittedCurve) -> Floats:
        return self.cv / curve(self.travel) - 1

    def median_fit(self, stiffness: float | None, passes: int) -> FittedCurve:
        """Least absolute errors, by reweighting. Outliers, however wild, hardly move it."""
        ratio = self._ratio / np.median(self._ratio)
        distance = np.abs(np.log(ratio))
        curve = self.fit(1 / np.maximum(distance, 0.3) ** 2 / np.maximum(ratio, 1), stiffness)
        for _ in range(passes):
            curve = self.fit(1 / np.maximum(np.abs(self.residuals(curve)), 0.003), stiffness)
        return curve
