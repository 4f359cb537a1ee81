"""The inferred flow against a real meter on the same line."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowsoft.engine.alarms import DelayedAlarm, Evidence
from flowsoft.engine.band import Spread
from flowsoft.engine.characteristic import fit_for
from flowsoft.engine.lag import Lag
from flowsoft.engine.model import Estimate, OperatingPoint, kg_per_basis
from flowsoft.engine.timing import Steps
from flowsoft.physics.arrays import Floats, Mask, floats
from flowsoft.physics.constants import AV_PER_CV, BAR
from flowsoft.physics.regime import Regime
from flowsoft.plant.units import BASES
from flowsoft.plant.valve import Valve

_CLEARS_AT = 0.75  # of the limit


class Meters:
    """Turns each valve's `reference` input, which is in SI of its unit's basis, into kg/s."""

    def __init__(self, valves: Sequence[Valve]) -> None:
        self._basis = np.array(
            [BASES.index(v.reference_unit.basis) if v.reference_unit else 0 for v in valves]
        )
        self._shares_basis = self._basis == [BASES.index(valve.flow_unit.basis) for valve in valves]
        self._flow_scale = floats([valve.flow_unit.scale for valve in valves])

    def in_flow_unit(self, reading: Floats, by_way_of_mass: Floats) -> Floats:
        """Units of one basis convert without the density, so the meter still shows while P1 is Bad."""
        return np.where(self._shares_basis, reading / self._flow_scale, by_way_of_mass)

    def __call__(self, reading: Floats, estimate: Estimate) -> Floats:
        return reading * kg_per_basis(self._basis, estimate)


class Comparison(NamedTuple):
    percent: Floats  # NaN where the flow or the meter is not known
    is_alarming: Mask


def _wide_open_cv(valve: Valve) -> float:
    fit = fit_for(valve, "position")
    return fit.cv[-1] if fit else valve.rated_cv


class Deviation:
    def __init__(self, valves: Sequence[Valve]) -> None:
        settings = [valve.alarm.deviation for valve in valves]
        self._limit = floats([each.limit / 100 for each in settings])
        self._floor_area = floats(
            [v.alarm.deviation.floor / 100 * _wide_open_cv(v) * AV_PER_CV for v in valves]
        )
        smoothing, delay = floats([(each.smoothing, each.delay) for each in settings]).T
        self._flow, self._trend, self._meter = Lag(smoothing), Lag(smoothing), Lag(smoothing)
        self.alarm = DelayedAlarm(delay, delay)

    def __call__(
        self,
        meter: Floats,
        at: OperatingPoint,
        estimate: Estimate,
        spread: Spread,
        is_suppressed: Mask,
        steps: Steps,
    ) -> Comparison:
        """`meter` is in kg/s, and NaN where it or the flow is Bad."""
        # Reverse flow is not inferred, so a meter that shows it does not disagree.
        meter = np.where(estimate.regime == Regime.REVERSE, np.maximum(meter, 0), meter)
        is_known = ~np.isnan(meter + estimate.mass_flow)
        flow = self._flow(np.where(is_known, estimate.mass_flow, np.nan), steps)
        meter = self._meter(np.where(is_known, meter, np.nan), steps)
        floor = self._floor(at, estimate, spread)
        percent = 100 * (flow - meter) / np.maximum(meter, floor)
        percent[(flow < floor) & (np.abs(meter) < floor)] = 0

        apart = np.abs(flow - meter)
        allowed = np.fmax(np.maximum(self._limit * meter, floor), spread.of_pressures)
        # While the flow moves, this much more is explained by a meter that is late by the smoothing time.
        in_transit = np.abs(flow - self._trend(flow, steps))
        evidence = Evidence(
            (apart > allowed) & ~is_suppressed, apart <= _CLEARS_AT * allowed, is_suppressed, is_known
        )
        return Comparison(percent, self.alarm(evidence, steps, may_raise=apart > allowed + in_transit))

    def _floor(self, at: OperatingPoint, estimate: Estimate, spread: Spread) -> Floats:
        """The flow within which a meter's zero may wander: a share of the wide-open flow, Av sqrt(rho dP)."""
        drop = np.fmin(at.p1 - at.p2, estimate.limiting_drop)
        # A line at rest says nothing of its working drop.
        drop = np.where(drop > np.maximum(spread.drop, estimate.noise), drop, BAR)
        return self._floor_area * np.sqrt(np.nan_to_num(estimate.density, nan=1000.0) * drop)
