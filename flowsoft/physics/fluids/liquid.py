"""A liquid described by the user: each property a constant or a table over temperature."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from flowsoft.physics.arrays import floats
from flowsoft.physics.curves import Curve, Curves, CurveTable
from flowsoft.physics.doubt import Doubt, doubt_where
from flowsoft.physics.fluids.state import FluidState, Inlet, Phase, Properties
from flowsoft.physics.fluids.vapor import VaporPressures, straightened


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


class _Liquids:
    def __init__(self, liquids: Sequence[Liquid]) -> None:
        self._density = Curves([liquid.density for liquid in liquids])
        self._vapor_pressures = VaporPressures([liquid.vapor_pressure for liquid in liquids])
        self._viscosity = Curves([straightened(liquid.viscosity) for liquid in liquids])
        self._is_kinematic = np.array([liquid.viscosity_is_kinematic for liquid in liquids])
        self._critical_pressure = floats([liquid.critical_pressure for liquid in liquids])
        self._specific_heat = floats([liquid.specific_heat for liquid in liquids])
        self._latent_heat = floats([liquid.latent_heat for liquid in liquids])
        self._molar_mass = floats([liquid.molar_mass for liquid in liquids])

    def __call__(self, inlet: Inlet) -> FluidState:
        _, temperature = inlet.broadcast()
        coldness = -1 / temperature
        density = np.where(np.isnan(inlet.density), self._density(temperature), inlet.density)
        outside = self._density.outside(temperature) | self._viscosity.outside(coldness)
        state = FluidState(
            density=density,
            temperature=temperature,
            molar_mass=self._molar_mass,
            critical_pressure=self._critical_pressure,
            viscosity=np.exp(self._viscosity(coldness)) / np.where(self._is_kinematic, 1.0, density),
            specific_heat=self._specific_heat,
            latent_heat=self._latent_heat,
            doubt=doubt_where(outside, Doubt.OUTSIDE_FLUID_DATA),
        )
        return self._vapor_pressures.put_into(state, temperature)
