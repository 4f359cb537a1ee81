"""A gas described by the user, or a common one by name."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from flowsoft.physics.arrays import Floats, floats
from flowsoft.physics.constants import AIR_MOLAR_MASS, GAS_CONSTANT
from flowsoft.physics.curves import Curve, Curves
from flowsoft.physics.doubt import Doubt, doubt_where, gravest
from flowsoft.physics.fluids.state import FluidState, Inlet, Phase, Properties
from flowsoft.physics.fluids.viscosity import Component, GasViscosities

# Where the virial estimate of Z is trusted.
_HIGHEST_PRESSURE = 7e6
_TEMPERATURES = 220.0, 800.0
_NEAR_DEW = 0.95  # of the estimated vapour pressure, which is itself a few percent off


@dataclass(frozen=True)
class Gas:
    molar_mass: float | None  # None when a tag measures it
    gamma: Curve = None
    z: Curve = None  # None: estimated from the critical point
    critical_temperature: float | None = None
    critical_pressure: float | None = None
    acentric_factor: float | None = None
    largest_departure: float = 0.15  # of Z from 1, up to which its estimate is trusted
    viscosity: Curve = None  # None: estimated from the critical point
    viscosity_is_kinematic: bool = False
    viscosity_factor: float = 1.0  # on that estimate

    phase: ClassVar[Phase] = "gas"
    family: ClassVar[str] = "gas"
    needs_temperature: ClassVar[bool] = True
    has_vapor_pressure: ClassVar[bool] = False
    has_boiling_curve: ClassVar[bool] = False

    @property
    def component(self) -> Component:
        """With NaN for what is not known."""
        constants = self.molar_mass, self.critical_temperature, self.critical_pressure, self.acentric_factor
        return Component._make(np.nan if each is None else each for each in constants)

    def properties(self, family: Sequence[Self]) -> Properties:
        return _Gases(family)


# Molar mass, ideal-gas gamma at 20 degC and critical point, rounded from CoolProp's equations of state.
NAMED_GASES = {
    "air": Gas(AIR_MOLAR_MASS, 1.400, None, 132.53, 3786e3, 0.034),
    "ammonia": Gas(
        17.031, 1.307, None, 405.56, 11363e3, 0.256, largest_departure=0.06, viscosity_factor=1.18
    ),  # polar
    "argon": Gas(39.948, 1.667, None, 150.69, 4863e3, -0.002),
    "carbon_dioxide": Gas(44.010, 1.291, None, 304.13, 7377e3, 0.224),
    "carbon_monoxide": Gas(28.010, 1.399, None, 132.86, 3498e3, 0.050),
    "ethane": Gas(30.069, 1.191, None, 305.32, 4872e3, 0.099),
    "ethylene": Gas(28.053, 1.244, None, 282.35, 5042e3, 0.087),
    "helium": Gas(4.003, 1.667, None, 5.20, 228e3, -0.384),
    "hydrogen": Gas(2.016, 1.406, None, 33.14, 1296e3, -0.219),
    "methane": Gas(16.043, 1.306, None, 190.56, 4599e3, 0.011),
    "nitrogen": Gas(28.013, 1.400, None, 126.19, 3396e3, 0.037),
    "oxygen": Gas(31.999, 1.395, None, 154.60, 5046e3, 0.022),
    "propane": Gas(44.096, 1.130, None, 369.89, 4251e3, 0.152),
}


def virial_z(reduced_pressure: Floats, reduced_temperature: Floats, acentric_factor: Floats) -> Floats:
    """Z from the second virial coefficient: Pitzer's correlation, in Abbott's form."""
    simple = 0.083 - 0.422 / reduced_temperature**1.6
    correction = 0.139 - 0.172 / reduced_temperature**4.2
    return 1 + (simple + acentric_factor * correction) * reduced_pressure / reduced_temperature


def reduced_vapor_pressure(reduced_temperature: Floats, acentric_factor: Floats) -> Floats:
    """Lee and Kesler's correlation."""
    t = reduced_temperature
    simple = 5.92714 - 6.09648 / t - 1.28862 * np.log(t) + 0.169347 * t**6
    correction = 15.2518 - 15.6875 / t - 13.4721 * np.log(t) + 0.43577 * t**6
    return floats(np.exp(simple + acentric_factor * correction))


class _Gases:
    def __init__(self, gases: Sequence[Gas]) -> None:
        self._molar_mass = floats([gas.molar_mass for gas in gases])
        self._gamma = Curves([gas.gamma for gas in gases])
        self._z = Curves([gas.z for gas in gases])
        self._critical_temperature = floats([gas.critical_temperature for gas in gases])
        self._critical_pressure = floats([gas.critical_pressure for gas in gases])
        self._acentric_factor = floats([gas.acentric_factor for gas in gases])
        self._largest_departure = floats([gas.largest_departure for gas in gases])
        self._viscosity = Curves([gas.viscosity for gas in gases])
        self._is_kinematic = np.array([gas.viscosity_is_kinematic for gas in gases])
        self._estimated_viscosity = GasViscosities([([1.0], [gas.component]) for gas in gases])
        self._viscosity_factor = floats([gas.viscosity_factor for gas in gases])
        self._states_viscosity = np.array([gas.viscosity is not None for gas in gases])

    def _kinematic_viscosity(self, temperature: Floats, density: Floats) -> Floats:
        estimated = self._viscosity_factor * self._estimated_viscosity(temperature, density)
        if not self._states_viscosity.any():
            return estimated
        stated = self._viscosity.held(temperature) / np.where(self._is_kinematic, 1.0, density)
        return np.where(self._states_viscosity, stated, estimated)

    def __call__(self, inlet: Inlet) -> FluidState:
        pressure, temperature = inlet.pressure, inlet.temperature
        reduced_pressure = pressure / self._critical_pressure
        reduced_temperature = temperature / self._critical_temperature
        stated_z = self._z.held(temperature)
        is_estimated = np.isnan(stated_z)
        estimated_z = virial_z(reduced_pressure, reduced_temperature, self._acentric_factor)
        z = np.where(is_estimated, estimated_z, stated_z)
        is_far_from_ideal = (
            (np.abs(z - 1) > self._largest_departure)
            | (pressure > _HIGHEST_PRESSURE)
            | (temperature != np.clip(temperature, *_TEMPERATURES))
        )
        is_outside = self._gamma.outside(temperature) | self._z.outside(temperature)
        dew = _NEAR_DEW * reduced_vapor_pressure(reduced_temperature, self._acentric_factor)
        molar_mass = np.where(np.isnan(inlet.molar_mass), self._molar_mass, inlet.molar_mass)
        density = pressure * molar_mass / (z * GAS_CONSTANT * temperature)
        return FluidState(
            density=density,
            temperature=temperature,
            molar_mass=molar_mass,
            viscosity=self._kinematic_viscosity(temperature, density),
            gamma=self._gamma.held(temperature),
            z=z,
            doubt=gravest(
                doubt_where(is_outside, Doubt.OUTSIDE_FLUID_DATA),
                doubt_where(is_estimated & is_far_from_ideal, Doubt.NOT_IDEAL),
                doubt_where((reduced_temperature < 1) & (reduced_pressure > dew), Doubt.NOT_VAPOR),
            ),
        )
