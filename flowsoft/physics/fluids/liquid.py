"""A liquid described by the user: each property a constant or a table over temperature."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from flowsoft.physics.arrays import Floats, floats
from flowsoft.physics.constants import GAS_CONSTANT
from flowsoft.physics.curves import Curve, Curves, CurveTable
from flowsoft.physics.doubt import Doubt, doubt_where
from flowsoft.physics.fluids.state import FluidState, Inlet, Phase, Properties


@dataclass(frozen=True)
class Liquid:
    density: Curve  # None when a tag measures it
    vapor_pressure: Curve = None
    viscosity: Curve = None
    viscosity_is_kinematic: bool = False
    critical_pressure: float | None = None
    specific_heat: float | None = None
    latent_heat: float | None = None
    molar_mass: float | None = None

    phase: ClassVar[Phase] = "liquid"
    family: ClassVar[str] = "liquid"

    @property
    def needs_temperature(self) -> bool:
        curves = self.density, self.vapor_pressure, self.viscosity
        return self.latent_heat is not None or any(isinstance(curve, CurveTable) for curve in curves)

    @property
    def has_vapor_pressure(self) -> bool:
        return self.vapor_pressure is not None

    @property
    def has_boiling_curve(self) -> bool:
        return isinstance(self.vapor_pressure, CurveTable)

    @property
    def is_viscous(self) -> bool:
        """Whether it reaches 10 cSt or 10 cP, from where an ordinary valve's flow may not be turbulent."""
        most = max(self.viscosity.y) if isinstance(self.viscosity, CurveTable) else self.viscosity or 0
        return most > (9.99e-6 if self.viscosity_is_kinematic else 9.99e-3)

    def properties(self, family: Sequence[Self]) -> Properties:
        return _Liquids(family)


def _straightened(curve: Curve) -> Curve:
    """ln y against -1/T, on which vapour pressure and viscosity are nearly straight lines."""
    if isinstance(curve, CurveTable):
        return CurveTable(tuple(-1 / kelvin for kelvin in curve.x), tuple(map(math.log, curve.y)))
    if curve is None:
        return None
    return math.log(curve) if curve else -math.inf


class _Liquids:
    def __init__(self, liquids: Sequence[Liquid]) -> None:
        vapor_curves = [_straightened(liquid.vapor_pressure) for liquid in liquids]
        self._density = Curves([liquid.density for liquid in liquids])
        self._vapor_pressure = Curves(vapor_curves)
        self._fixed_vapor_pressure = floats(
            [None if isinstance(each.vapor_pressure, CurveTable) else each.vapor_pressure for each in liquids]
        )
        self._boiling = Curves(
            [CurveTable(c.y, c.x) if isinstance(c, CurveTable) else None for c in vapor_curves]
        )
        self._viscosity = Curves([_straightened(liquid.viscosity) for liquid in liquids])
        self._is_kinematic = np.array([liquid.viscosity_is_kinematic for liquid in liquids])
        self._critical_pressure = floats([liquid.critical_pressure for liquid in liquids])
        self._specific_heat = floats([liquid.specific_heat for liquid in liquids])
        self._latent_heat = floats([liquid.latent_heat for liquid in liquids])
        self._molar_mass = floats([liquid.molar_mass for liquid in liquids])

    def __call__(self, inlet: Inlet) -> FluidState:
        _, temperature = inlet.broadcast()
        coldness = -1 / temperature
        density = np.where(np.isnan(inlet.density), self._density(temperature), inlet.density)
        # A constant skips the logarithm, whose rounding would tip P2 = Pv into flashing.
        fixed = self._fixed_vapor_pressure
        vapor_pressure = np.where(np.isnan(fixed), np.exp(self._vapor_pressure(coldness)), fixed)
        outside = (
            self._density.outside(temperature)
            | self._vapor_pressure.outside(coldness)
            | self._viscosity.outside(coldness)
        )
        return FluidState(
            density=density,
            temperature=temperature,
            molar_mass=self._molar_mass,
            vapor_pressure=vapor_pressure,
            critical_pressure=self._critical_pressure,
            viscosity=np.exp(self._viscosity(coldness)) / np.where(self._is_kinematic, 1.0, density),
            specific_heat=self._specific_heat,
            latent_heat=self._latent_heat,
            boiling_point=self._boiling_point(coldness, vapor_pressure),
            doubt=doubt_where(outside, Doubt.OUTSIDE_FLUID_DATA),
        )

    def _boiling_point(self, coldness: Floats, vapor_pressure: Floats) -> Callable[[Floats], Floats]:
        def at(pressure: Floats) -> Floats:
            tabled = self._boiling(np.log(pressure))
            # With one vapour pressure and no table, Clausius-Clapeyron gives the slope.
            slope = GAS_CONSTANT / (self._latent_heat * self._molar_mass)
            estimated = coldness + slope * np.log(pressure / vapor_pressure)
            return -1 / np.where(np.isnan(tabled), estimated, tabled)

        return at
