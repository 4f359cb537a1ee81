"""The band of the flow W: how far it may be off, either way, 95 times in 100.

    (band / W)^2 = cv^2 + untried^2 + (a e_dP / dP)^2 + (b e_P1 / P1)^2 + 2 a b shared / (dP P1)

cv           the band of Cv, as a fraction of it
untried      0.05 ln(dP / dP'), where dP' is the nearest drop that the calibration saw; else 0
e_dP, e_P1   the errors of the drop and of P1 in Pa, from the transmitters' `accuracy`
shared       the square of the error that is in both: P1's own, unless a transmitter measures the drop
a, b         d ln W / d ln dP at a fixed P1, and d ln W / d ln P1 at a fixed drop

A calibration has absorbed the transmitters' errors: b is 0, and e_dP counts |1 - dP / dP'| times.

With a line, dP is the drop at no flow, and a and b come from the solved model. The errors of the heights and
of the pump's head add to those of P1 and P2. The band of Cv counts only as far as the flow follows Cv, and
that of the losses as far as it follows them. A calibration has measured those two together, as one band;
the band of its fitted loss counts a |1 - dP / dP'| times.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowsoft.engine.estimate import Estimate, OperatingPoint
from flowsoft.physics.arrays import Floats, floats
from flowsoft.physics.constants import GRAVITY
from flowsoft.plant.valve import Valve

_ONE_SIDED = 1.645 / 1.96  # a lopsided error exceeds its band on one side only
_UNTRIED_DROP = 0.05


class Band(NamedTuple):
    flow: Floats  # kg/s
    of_pressures: Floats  # the transmitters' part of that
    of_conditions: Floats  # the same, and what drops that a calibration did not see add
    drop: Floats  # Pa by which the drop may be off


class ErrorBudget:
    def __init__(self, valves: Sequence[Valve]) -> None:
        self._tolerances = {
            role: floats([getattr(v.accuracy, role) if role in v.inputs else (0, 0) for v in valves]).T.copy()
            for role in ("p1", "p2", "dp")
        }
        self._has_dp = np.array(["dp" in valve.inputs for valve in valves])
        self._is_liquid = np.array([valve.phase == "liquid" for valve in valves])
        self._is_calibrated = np.array([valve.calibration is not None for valve in valves])
        self._least_drop, self._most_drop = floats(
            [valve.calibration.drop if valve.calibration else (np.inf, np.inf) for valve in valves]
        ).T
        self._has_line = np.array([valve.line is not None for valve in valves])
        fitted = [valve.calibration and valve.calibration.line for valve in valves]
        self._fitted_error = floats([line.band / 100 if line else 0 for line in fitted])
        self._height_errors = floats([_height_errors(valve) for valve in valves]).T
        self._loss_error, self._pump_error = (
            floats([(v.accuracy.loss, v.accuracy.pump) for v in valves]).T / 100
        )

    def __call__(self, cv_band: Floats, at: OperatingPoint, estimate: Estimate) -> Band:
        drop = np.abs(estimate.drive)
        p1_variance, drop_variance, shared = self._variances(at)
        a, b = self._sensitivities(estimate)
        if self._has_line.any():
            line, (upstream, downstream) = estimate.line, self._static_variances(estimate)
            p1_variance, shared = p1_variance + upstream, shared + upstream
            drop_variance = drop_variance + upstream + downstream
            a = np.where(self._has_line, -line.by_p2 * drop, a)
            b = np.where(self._has_line, (line.by_p1 + line.by_p2) * at.p1, b)
            of_line = np.hypot(line.by_cv * cv_band, line.by_losses * self._loss_error)
            cv_band = np.where(self._has_line & ~self._is_calibrated, of_line, cv_band)
        drop_error = np.sqrt(drop_variance)

        per_drop, per_p1, untried = 1 / drop, 1 / at.p1, floats(0)
        if self._is_calibrated.any():
            beyond = np.where(self._is_calibrated, drop / np.clip(drop, self._least_drop, self._most_drop), 0)
            per_drop, per_p1 = per_drop * np.abs(1 - beyond), per_p1 * ~self._is_calibrated
            untried = np.where(self._is_calibrated, _UNTRIED_DROP * np.log(beyond), 0.0)
            # A fitted loss may be wrong, and the curve make up for that at the drops fitted alone.
            untried = np.hypot(untried, a * self._fitted_error * np.minimum(np.abs(1 - beyond), 1))

        of_drop = (2 * a * _root_error(drop_error * per_drop)) ** 2
        of_pressures = of_drop + (b * per_p1) ** 2 * p1_variance + 2 * a * b * shared * per_drop * per_p1
        flow = estimate.mass_flow * np.sqrt(of_pressures + cv_band**2 + untried**2)
        by_pressures = estimate.mass_flow * np.sqrt(of_pressures)
        by_conditions = estimate.mass_flow * np.sqrt(of_pressures + untried**2)
        has_drop = estimate.drive > estimate.noise
        if has_drop.all():
            return Band(flow, by_pressures, by_conditions, drop_error)
        # Where no drop shows, or a reverse one, this much flow could pass unseen.
        # It grows with the root of the drop, but hardly at all on the hump of a pump's curve.
        power = np.where(self._has_line, np.clip(-estimate.line.by_p2 * estimate.noise, 0, 0.5), 0.5)
        unseen = estimate.floor_flow * ((drop + _ONE_SIDED * drop_error) / estimate.noise) ** power
        unseen = np.where(estimate.floor_flow == 0, 0.0, unseen)
        flow, by_pressures, by_conditions = (
            np.where(has_drop, it, unseen) for it in (flow, by_pressures, by_conditions)
        )
        return Band(flow, by_pressures, by_conditions, drop_error)

    def _variance(self, role: str, reading: Floats) -> Floats:
        percent, pressure = self._tolerances[role]
        return floats((reading * (percent / 100) + pressure) ** 2)

    def _variances(self, at: OperatingPoint) -> tuple[Floats, Floats, Floats]:
        """e_P1^2, e_dP^2 and `shared`."""
        inlet, outlet = self._variance("p1", at.p1), self._variance("p2", at.p2)
        if not self._has_dp.any():
            return inlet, inlet + outlet, inlet
        own = self._variance("dp", np.abs(at.p1 - at.p2))
        in_both = own * (inlet == 0)  # where P1 is found as P2 + dP
        return (
            np.where(self._has_dp, inlet + outlet + in_both, inlet),
            np.where(self._has_dp, own, inlet + outlet),
            np.where(self._has_dp, in_both, inlet),
        )

    def _static_variances(self, estimate: Estimate) -> tuple[Floats, Floats]:
        """Of what the line adds to P1 and to P2, apart from its losses."""
        upstream, downstream = (
            np.nan_to_num(estimate.density) * GRAVITY * each for each in self._height_errors
        )
        return upstream**2 + (self._pump_error * np.nan_to_num(estimate.line.pump_rise)) ** 2, downstream**2

    def _sensitivities(self, estimate: Estimate) -> tuple[Floats, Floats]:
        """a and b without a line. Every method follows the root of the drop until it chokes."""
        a = np.where(estimate.choked, 0.0, 0.5)
        headroom = np.fmax(1 - np.fmax(estimate.vapor_pressure, 0) / estimate.p1, 0.04)  # FF is at most 0.96
        b = (0.5 - a) / headroom
        if self._is_liquid.all():
            return a, b
        # The expansion factor Y = 1 - s/3, where s is the share of the choking drop.
        share = np.fmin(estimate.drop / estimate.limiting_drop, 1)
        of_gas = 0.5 - share / (3 - share)
        return np.where(self._is_liquid, a, of_gas), np.where(self._is_liquid, b, 1 - of_gas)


def _height_errors(valve: Valve) -> list[float]:
    return [valve.accuracy.elevation * (side.elevation is not None) for side in valve.line or ()] or [0, 0]


def _root_error(error: Floats) -> Floats:
    """The band of sqrt(1 + e) around 1, for a normal e with this band: half of it, until it is large."""
    if not (error > 0.7).any():
        return error / 2
    one_sided = _ONE_SIDED * error
    below, above = 1 - np.sqrt(np.maximum(1 - one_sided, 0)), np.sqrt(1 + one_sided) - 1
    return np.where(error > 0.7, np.maximum(np.maximum(below, above), np.minimum(error / 2, 1)), error / 2)
