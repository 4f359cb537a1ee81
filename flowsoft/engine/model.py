"""From Cv, pressures and temperature to flow and regime. It has no state; arrays are shaped (time, valve)."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from flowsoft.engine.capacity import Capacity
from flowsoft.physics.arrays import UNKNOWN, Codes, Floats, Indexes, Mask, floats, for_each_array
from flowsoft.physics.curves import Curves
from flowsoft.physics.doubt import FIRST_FATAL, NO_DOUBT, Doubt, doubt_where, gravest
from flowsoft.physics.fluids.state import FluidState, Inlet
from flowsoft.physics.methods import METHODS
from flowsoft.physics.methods.iec import fittings
from flowsoft.physics.methods.method import Solution, Trim
from flowsoft.physics.regime import Regime, RegimeLimits, liquid_regime, regime_limits
from flowsoft.plant.units import FlowUnit
from flowsoft.plant.valve import NOISE_OVER_P1, Valve

# Up to this Pv/P1 (about 5 K for water) a liquid is taken as just boiling; beyond, the inlet is vapour.
_STILL_LIQUID = 1.2


class OperatingPoint(NamedTuple):
    """As measured: in SI, and all of one shape. `density` and `molar_mass` are NaN without a tag."""

    travel: Floats
    p1: Floats
    p2: Floats
    temperature: Floats
    density: Floats
    molar_mass: Floats


class Estimate(NamedTuple):
    """In SI; NaN where not known."""

    p1: Floats  # at the valve's flanges. Whatever follows the solution takes its pressures from here.
    p2: Floats
    mass_flow: Floats
    floor_flow: Floats  # the mass flow with the drop raised to `noise` where it is less
    noise: Floats
    density: Floats
    molar_mass: Floats
    vapor_pressure: Floats
    limits: RegimeLimits[Floats]
    limiting_drop: Floats
    is_flowing: Mask  # open, with a forward drop
    choked: Mask
    regime: Floats
    fluid_doubt: Codes  # about the fluid's state, and so about cavitation too
    doubt: Codes  # about the flow

    @property
    def drop(self) -> Floats:
        return self.p1 - self.p2


class FlowUnits:
    """A unit of flow for each valve."""

    def __init__(self, units: Sequence[FlowUnit]) -> None:
        self.scale = floats([unit.scale for unit in units])
        self.basis = np.array([unit.basis for unit in units])
        self._is_volume, self._is_amount = self.basis == "volume", self.basis == "amount"

    def kg_per_basis(self, estimate: Estimate) -> Floats:
        """What one kg, m3 or kmol weighs."""
        return np.where(self._is_volume, estimate.density, np.where(self._is_amount, estimate.molar_mass, 1))

    def from_mass(self, mass_flow: Floats, estimate: Estimate) -> Floats:
        """No flow is none in any unit, even where the density is not known."""
        return np.where(mass_flow == 0, 0.0, mass_flow / (self.scale * self.kg_per_basis(estimate)))


class Family:
    """Valves of one method and one family of fluid."""

    def __init__(self, valves: Sequence[Valve]) -> None:
        def column(name: str) -> Floats:
            return floats([getattr(valve.body, name) for valve in valves])

        first = valves[0]
        self._is_liquid = first.phase == "liquid"
        self._equation = METHODS[first.method].equations[first.phase]
        self._properties = first.fluid.properties([valve.fluid for valve in valves])
        self._fixed = {name: column(name) for name in Trim._fields if name not in ("cv", "fl", "xt")}
        self._fl, self._xt = (
            Curves([getattr(valve.body, name) for valve in valves]) for name in ("fl", "xt")
        )
        self._kc = column("kc")
        self._noise = floats([valve.dp_noise for valve in valves])

    def work(self, cv: Floats, at: OperatingPoint) -> tuple[Trim, FluidState, Solution, Floats]:
        """The equation's own answer, for a drop of at least the noise, which comes last."""
        trim = Trim(cv=cv, fl=self._fl.held(at.travel), xt=self._xt.held(at.travel), **self._fixed)
        fluid = self._properties(Inlet(at.p1, at.temperature, at.density, at.molar_mass))
        noise = np.where(np.isnan(self._noise), NOISE_OVER_P1 * at.p1, self._noise)
        outlet = np.minimum(at.p2, np.maximum(at.p1 - noise, 0))
        return trim, fluid, self._equation(trim, fluid, at.p1, outlet), noise

    def solve(self, capacity: Capacity, at: OperatingPoint) -> Estimate:
        trim, fluid, solution, noise = self.work(capacity.cv, at)
        drop = at.p1 - at.p2
        is_still = (capacity.cv == 0) | (drop <= noise)
        is_reverse = (drop < -noise) & (capacity.cv > 0)
        is_flowing = ~capacity.is_closed & (drop > noise)
        choked = ~is_still & (drop >= solution.limiting_drop)

        fluid_doubt = gravest(fluid.doubt, doubt_where(~(fluid.density > 0), Doubt.NO_PROPERTIES))
        if self._is_liquid:
            fitted = fittings(trim)
            limits = regime_limits(self._kc, fitted.flp / fitted.fp)
            regime = liquid_regime(at.p1, at.p2, fluid.vapor_pressure, limits)
            fluid_doubt = gravest(
                fluid_doubt,
                doubt_where(fluid.vapor_pressure >= at.p1, Doubt.BOILING),
                doubt_where(fluid.vapor_pressure > _STILL_LIQUID * at.p1, Doubt.NOT_LIQUID),
            )
        else:
            limits = regime_limits(UNKNOWN, UNKNOWN)
            regime = np.where(
                np.isnan(solution.mass_flow), np.nan, np.where(choked, Regime.CHOKED, Regime.NORMAL)
            )
        idle = np.where(is_reverse & ~capacity.is_closed, Regime.REVERSE, Regime.NO_FLOW)

        doubt = gravest(capacity.doubt, fluid_doubt, solution.doubt)
        doubt = np.where(
            (doubt < FIRST_FATAL) & ~np.isfinite(solution.mass_flow), np.uint8(Doubt.NO_RESULT), doubt
        )
        floor_flow = np.where(
            capacity.cv == 0, 0.0, np.where(doubt < FIRST_FATAL, solution.mass_flow, np.nan)
        )
        return Estimate(
            p1=at.p1,
            p2=at.p2,
            mass_flow=np.where(is_still, 0.0, floor_flow),
            floor_flow=floor_flow,
            noise=noise,
            density=fluid.density,
            molar_mass=fluid.molar_mass,
            vapor_pressure=fluid.vapor_pressure,
            limits=limits,
            limiting_drop=solution.limiting_drop,
            is_flowing=is_flowing,
            choked=choked,
            regime=np.where(is_flowing, regime, idle),
            fluid_doubt=fluid_doubt,
            doubt=np.where(is_still, doubt_where(is_reverse, Doubt.REVERSE), doubt),
        )


class Model:
    def __init__(self, valves: Sequence[Valve]) -> None:
        self.flow_units = FlowUnits([valve.flow_unit for valve in valves])
        members: dict[Hashable, list[int]] = defaultdict(list)
        for column, valve in enumerate(valves):
            members[valve.method, valve.fluid.family].append(column)
        self._columns = [np.array(columns) for columns in members.values()]
        self._families = [Family([valves[column] for column in columns]) for columns in members.values()]

    @np.errstate(all="ignore")
    def solve(self, capacity: Capacity, at: OperatingPoint) -> Estimate:
        shape = at.p1.shape

        def share(columns: Indexes) -> tuple[Capacity, OperatingPoint]:
            def pick(array: np.ndarray) -> np.ndarray:
                return np.broadcast_to(array, shape)[:, columns]

            return for_each_array(pick, capacity), for_each_array(pick, at)

        def joined(*parts: np.ndarray) -> np.ndarray:
            if len(parts) == 1:
                return np.broadcast_to(parts[0], shape)
            whole = np.empty(shape, parts[0].dtype)
            for columns, part in zip(self._columns, parts, strict=True):
                whole[:, columns] = part
            return whole

        shares = [(capacity, at)] if len(self._families) == 1 else map(share, self._columns)
        estimates = [family.solve(*own) for family, own in zip(self._families, shares, strict=True)]
        return for_each_array(joined, *estimates)

    def at_cv(self, cv: Floats, at: OperatingPoint) -> Estimate:
        """For a Cv that is tried, whatever the valve's own curve says."""
        return self.solve(Capacity(cv, cv <= 0, NO_DOUBT), at)
