"""A vapour pressure that the user gives: for a described liquid, or in place of CoolProp's."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from flowsoft.physics.arrays import Floats, floats
from flowsoft.physics.constants import GAS_CONSTANT
from flowsoft.physics.curves import Curve, Curves, CurveTable
from flowsoft.physics.doubt import Doubt, doubt_where, gravest
from flowsoft.physics.fluids.state import Fluid, FluidState, Inlet, Phase, Properties


def straightened(curve: Curve) -> Curve:
    """ln y against -1/T, on which vapour pressure and viscosity are nearly straight lines."""
    if isinstance(curve, CurveTable):
        return CurveTable(tuple(-1 / kelvin for kelvin in curve.x), tuple(map(math.log, curve.y)))
    if curve is None:
        return None
    return math.log(curve) if curve else -math.inf


class VaporPressures:
    def __init__(self, curves: Sequence[Curve]) -> None:
        lines = [straightened(curve) for curve in curves]
        self._logs = Curves(lines)
        self._fixed = floats([None if isinstance(curve, CurveTable) else curve for curve in curves])
        self._boiling = Curves([CurveTable(c.y, c.x) if isinstance(c, CurveTable) else None for c in lines])

    def put_into(self, state: FluidState, temperature: Floats) -> FluidState:
        coldness = -1 / temperature
        # A constant skips the logarithm, whose rounding would tip P2 = Pv into flashing.
        vapor_pressure = np.where(np.isnan(self._fixed), np.exp(self._logs(coldness)), self._fixed)

        def boiling_point(pressure: Floats) -> Floats:
            tabled = self._boiling(np.log(pressure))
            # With one vapour pressure and no table, Clausius-Clapeyron gives the slope.
            slope = GAS_CONSTANT / (state.latent_heat * state.molar_mass)
            estimated = coldness + slope * np.log(pressure / vapor_pressure)
            return -1 / np.where(np.isnan(tabled), estimated, tabled)

        standing = state.doubt * (state.doubt != Doubt.NO_BUBBLE_POINT)
        doubt = gravest(standing, doubt_where(self._logs.outside(coldness), Doubt.OUTSIDE_FLUID_DATA))
        return state._replace(vapor_pressure=vapor_pressure, boiling_point=boiling_point, doubt=doubt)


@dataclass(frozen=True)
class AmendedLiquid:
    """One of CoolProp's, with the user's vapour pressure or critical pressure in place of its own."""

    liquid: Fluid
    vapor_pressure: Curve
    critical_pressure: float | None

    phase: ClassVar[Phase] = "liquid"
    needs_temperature: ClassVar[bool] = True

    @property
    def family(self) -> Hashable:
        return "amended", self.liquid.family, self.vapor_pressure is None

    @property
    def has_vapor_pressure(self) -> bool:
        return self.vapor_pressure is not None or self.liquid.has_vapor_pressure

    @property
    def has_boiling_curve(self) -> bool:
        if self.vapor_pressure is None:
            return self.liquid.has_boiling_curve
        return isinstance(self.vapor_pressure, CurveTable)

    def properties(self, family: Sequence[Self]) -> Properties:
        return _AmendedLiquids(family)


class _AmendedLiquids:
    def __init__(self, liquids: Sequence[AmendedLiquid]) -> None:
        self._own = liquids[0].liquid.properties([each.liquid for each in liquids])
        curves = [each.vapor_pressure for each in liquids]
        self._vapor_pressures = None if curves[0] is None else VaporPressures(curves)
        self._critical_pressure = floats([each.critical_pressure for each in liquids])

    def __call__(self, inlet: Inlet) -> FluidState:
        state, given = self._own(inlet), self._critical_pressure
        state = state._replace(critical_pressure=np.where(np.isnan(given), state.critical_pressure, given))
        if self._vapor_pressures is None:
            return state
        return self._vapor_pressures.put_into(state, inlet.broadcast()[1])
