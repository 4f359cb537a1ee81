"""From Cv, pressures and temperature to flow and regime. It has no state; arrays are shaped (time, valve)."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from flowsoft.engine.capacity import Capacity, Nameplate
from flowsoft.physics.arrays import Codes, Floats, Indexes, Mask, floats
from flowsoft.physics.curves import Curves
from flowsoft.physics.doubt import FIRST_FATAL, Doubt, doubt_where, gravest
from flowsoft.physics.fluids.state import FluidState, Inlet
from flowsoft.physics.methods import METHODS
from flowsoft.physics.methods.iec import fittings
from flowsoft.physics.methods.method import Solution, Trim
from flowsoft.physics.regime import Regime, liquid_regime
from flowsoft.physics.styles import ONSET_OVER_FL_SQUARED
from flowsoft.plant.units import BASES, FlowUnit
from flowsoft.plant.valve import NOISE_OVER_P1, Valve

# Up to this Pv/P1 (about 5 K for water) a liquid is taken as just boiling; beyond, the inlet is vapour.
_STILL_LIQUID = 1.2


class OperatingPoint(NamedTuple):
    """In SI, and all of one shape. `density` and `molar_mass` are NaN unless a tag measures them."""

    travel: Floats
    p1: Floats
    p2: Floats
    temperature: Floats
    density: Floats
    molar_mass: Floats


class Estimate(NamedTuple):
    """In SI; NaN where not known."""

    mass_flow: Floats
    floor_flow: Floats  # the mass flow with the drop raised to `noise` where it is less
    noise: Floats
    density: Floats
    molar_mass: Floats
    vapor_pressure: Floats
    onset_ratio: Floats
    full_ratio: Floats
    limiting_drop: Floats
    is_flowing: Mask  # open, with a forward drop
    choked: Mask
    regime: Floats
    fluid_doubt: Codes  # about the fluid's state, and so about cavitation too
    doubt: Codes  # about the flow


def kg_per_basis(basis: Indexes, estimate: Estimate) -> Floats:
    """What one kg, m3 or kmol weighs, for each valve's place in BASES."""
    return np.where(basis == 1, estimate.density, np.where(basis == 2, estimate.molar_mass, 1))


class FlowUnits:
    """Converts mass flow into a unit for each valve."""

    def __init__(self, units: Sequence[FlowUnit]) -> None:
        self._scale = floats([unit.scale for unit in units])
        self._basis = np.array([BASES.index(unit.basis) for unit in units])

    def __call__(self, mass_flow: Floats, estimate: Estimate) -> Floats:
        """No flow is none in any unit, even where the density is not known."""
        return np.where(mass_flow == 0, 0.0, mass_flow / (self._scale * kg_per_basis(self._basis, estimate)))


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
            full = (fitted.flp / fitted.fp) ** 2
            onset = np.where(np.isnan(self._kc), ONSET_OVER_FL_SQUARED * full, self._kc)
            regime = liquid_regime(at.p1, at.p2, fluid.vapor_pressure, onset, full)
            fluid_doubt = gravest(
                fluid_doubt,
                doubt_where(fluid.vapor_pressure >= at.p1, Doubt.BOILING),
                doubt_where(fluid.vapor_pressure > _STILL_LIQUID * at.p1, Doubt.NOT_LIQUID),
            )
        else:
            full = onset = floats(np.nan)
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
            mass_flow=np.where(is_still, 0.0, floor_flow),
            floor_flow=floor_flow,
            noise=noise,
            density=fluid.density,
            molar_mass=fluid.molar_mass,
            vapor_pressure=fluid.vapor_pressure,
            onset_ratio=onset,
            full_ratio=full,
            limiting_drop=solution.limiting_drop,
            is_flowing=is_flowing,
            choked=choked,
            regime=np.where(is_flowing, regime, idle),
            fluid_doubt=fluid_doubt,
            doubt=np.where(is_still, doubt_where(is_reverse, Doubt.REVERSE), doubt),
        )


class Model:
    def __init__(self, valves: Sequence[Valve]) -> None:
        self.nameplate = Nameplate([valve.body for valve in valves])
        self.in_flow_unit = FlowUnits([valve.flow_unit for valve in valves])
        members: dict[Hashable, list[int]] = defaultdict(list)
        for column, valve in enumerate(valves):
            members[valve.method, valve.fluid.family].append(column)
        self._groups = [
            (np.array(columns), Family([valves[c] for c in columns])) for columns in members.values()
        ]

    @np.errstate(all="ignore")
    def solve(self, capacity: Capacity, at: OperatingPoint) -> Estimate:
        shape = at.p1.shape
        if len(self._groups) == 1:
            return Estimate._make(
                np.broadcast_to(part, shape) for part in self._groups[0][1].solve(capacity, at)
            )
        whole: list[Any] = []
        for columns, group in self._groups:
            parts = group.solve(
                Capacity._make(np.broadcast_to(part, shape)[:, columns] for part in capacity),
                OperatingPoint._make(part[:, columns] for part in at),
            )
            whole = whole or [np.empty(shape, part.dtype) for part in parts]
            for target, part in zip(whole, parts, strict=True):
                target[:, columns] = part
        return Estimate._make(whole)
