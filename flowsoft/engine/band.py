"""The 95 % band of the flow: that of Cv, and what the transmitters' errors do to the equation.

Every method has flow in proportion to Cv and to the root of the drop until it chokes, so the sensitivities
are written down here and the model is not run again.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowsoft.engine.model import Estimate, OperatingPoint
from flowsoft.physics.arrays import Floats, floats
from flowsoft.plant.valve import Valve

_ONE_SIDED = 1.645 / 1.96  # a lopsided error exceeds its band on one side only
# Beyond the drops of a calibration the equation is on its own. This much is added for each factor of e.
_UNTRIED_DROP = 0.05


class Spread(NamedTuple):
    flow: Floats  # kg/s
    of_pressures: Floats  # the transmitters' part of that
    drop: Floats  # Pa by which the drop may be off


class Band:
    def __init__(self, valves: Sequence[Valve]) -> None:
        def tolerances(role: str) -> tuple[Floats, Floats]:
            percent, pressure = floats([getattr(valve.accuracy, role) for valve in valves]).T
            is_measured = floats([role in valve.inputs for valve in valves])
            return percent / 100 * is_measured, pressure * is_measured

        self._p1, self._p2, self._dp = map(tolerances, ("p1", "p2", "dp"))
        self._has_dp = np.array(["dp" in valve.inputs for valve in valves])
        self._is_liquid = np.array([valve.phase == "liquid" for valve in valves])
        self._is_calibrated = np.array([valve.calibration is not None for valve in valves])
        self._least_drop, self._most_drop = floats(
            [valve.calibration.drop if valve.calibration else (np.inf, np.inf) for valve in valves]
        ).T

    def __call__(self, cv_spread: Floats, at: OperatingPoint, estimate: Estimate) -> Spread:
        drop = at.p1 - at.p2
        size = np.abs(drop)
        inlet, outlet = (at.p1 * self._p1[0] + self._p1[1]) ** 2, (at.p2 * self._p2[0] + self._p2[1]) ** 2
        level, of_drop, shared = inlet, inlet + outlet, inlet
        if self._has_dp.any():
            own = (size * self._dp[0] + self._dp[1]) ** 2
            # Where P1 is found as P2 + dP, the error of dP is in both.
            shared = np.where(self._has_dp, own * (inlet == 0), inlet)
            level = np.where(self._has_dp, inlet + outlet + shared, inlet)
            of_drop = np.where(self._has_dp, own, of_drop)
        drop_error = np.sqrt(of_drop)

        per_drop, per_level, untried = 1 / size, 1 / at.p1, floats(0)
        if self._is_calibrated.any():
            # A calibration has absorbed the transmitters' errors at the drops that it saw.
            beyond = np.where(self._is_calibrated, size / np.clip(size, self._least_drop, self._most_drop), 0)
            per_drop, per_level = per_drop * np.abs(1 - beyond), per_level * ~self._is_calibrated
            untried = np.where(self._is_calibrated, _UNTRIED_DROP * np.log(beyond), 0.0)

        by_drop, by_level = self._elasticities(at, estimate)
        by_level = by_level * per_level
        of_pressures = (2 * by_drop * _root_error(drop_error * per_drop)) ** 2 + by_level * (
            by_level * level + 2 * by_drop * per_drop * shared
        )
        whole = np.sqrt(of_pressures + cv_spread**2 + untried**2)

        flow, by_pressures = estimate.mass_flow * whole, estimate.mass_flow * np.sqrt(of_pressures)
        has_drop = drop > estimate.noise
        if has_drop.all():
            return Spread(flow, by_pressures, drop_error)
        # Where no drop shows, or a reverse one, this much flow could pass unseen.
        unseen = estimate.floor_flow * np.sqrt((size + _ONE_SIDED * drop_error) / estimate.noise)
        unseen = np.where(estimate.floor_flow == 0, 0.0, unseen)
        return Spread(np.where(has_drop, flow, unseen), np.where(has_drop, by_pressures, unseen), drop_error)

    def _elasticities(self, at: OperatingPoint, estimate: Estimate) -> tuple[Floats, Floats]:
        """d ln W / d ln dP at a fixed P1, and d ln W / d ln P1 at a fixed drop."""
        by_drop = np.where(estimate.choked, 0.0, 0.5)
        headroom = np.fmax(1 - np.fmax(estimate.vapor_pressure, 0) / at.p1, 0.04)  # FF is at most 0.96
        by_level = (0.5 - by_drop) / headroom
        if self._is_liquid.all():
            return by_drop, by_level
        # The expansion factor Y = 1 - s/3, where s is the share of the choking drop.
        share = np.fmin((at.p1 - at.p2) / estimate.limiting_drop, 1)
        of_gas = 0.5 - share / (3 - share)
        return np.where(self._is_liquid, by_drop, of_gas), np.where(self._is_liquid, by_level, 1 - of_gas)


def _root_error(error: Floats) -> Floats:
    """The band of sqrt(1 + e) around 1, for a normal e with this band."""
    if not (error > 0.7).any():
        return error / 2
    one_sided = _ONE_SIDED * error
    below, above = 1 - np.sqrt(np.maximum(1 - one_sided, 0)), np.sqrt(1 + one_sided) - 1
    return np.where(error > 0.7, np.maximum(np.maximum(below, above), np.minimum(error / 2, 1)), error / 2)
