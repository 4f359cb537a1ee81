"""A gas by its composition: GERG-2008, which is part 2 of AGA Report No. 8, through pyaga8."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, ClassVar, Self

import numpy as np

from flowsoft.physics.arrays import Floats, Mask, floats
from flowsoft.physics.constants import KPA
from flowsoft.physics.doubt import Doubt, doubt_where, gravest
from flowsoft.physics.fluids.gas import NAMED_GASES
from flowsoft.physics.fluids.pointwise import each_point
from flowsoft.physics.fluids.state import FluidState, Inlet, Phase, Properties
from flowsoft.physics.fluids.viscosity import Component, GasViscosities

# By pyaga8's names. The constants, rounded from CoolProp's, serve only the estimates of dew and viscosity.
COMPONENTS = {
    name: gas.component for name, gas in NAMED_GASES.items() if name not in ("air", "ammonia", "ethylene")
} | {
    "isobutane": Component(58.122, 407.81, 3629e3, 0.184),
    "n_butane": Component(58.122, 425.13, 3796e3, 0.201),
    "isopentane": Component(72.149, 460.35, 3378e3, 0.227),
    "n_pentane": Component(72.149, 469.70, 3368e3, 0.251),
    "hexane": Component(86.175, 507.82, 3044e3, 0.300),
    "heptane": Component(100.202, 541.23, 2774e3, 0.349),
    "octane": Component(114.229, 568.74, 2484e3, 0.398),
    "nonane": Component(128.255, 594.55, 2282e3, 0.443),
    "decane": Component(142.282, 617.70, 2101e3, 0.488),
    "water": Component(18.015, 647.10, 22064e3, 0.344),
    "hydrogen_sulfide": Component(34.081, 373.10, 8999e3, 0.101),
}

# The equation's extended range.
_TEMPERATURES, _HIGHEST_PRESSURE = (60.0, 700.0), 70e6
_PLAINLY_WET = 0.02  # the share of the moles that condenses
_STILL_CONDENSING = 3e6  # Pa up to which more pressure condenses more of any gas
_DENSE_PHASE = 13e6  # Pa above which even a rich gas has one phase
_LIQUID_Z = 0.3  # a gas has no less, below its critical pressure

_LOCK = threading.Lock()  # an equation holds one point at a time


@dataclass(frozen=True)
class NaturalGas:
    composition: tuple[tuple[str, float], ...]  # names in COMPONENTS, and mole fractions that sum to 1

    phase: ClassVar[Phase] = "gas"
    family: ClassVar[str] = "natural gas"
    needs_temperature: ClassVar[bool] = True
    has_vapor_pressure: ClassVar[bool] = False
    has_boiling_curve: ClassVar[bool] = False

    def properties(self, family: Sequence[Self]) -> Properties:
        return _NaturalGases(family)


@cache
def _equation(gas: NaturalGas) -> Any:
    """It cannot be pickled, so no evaluator holds one."""
    import pyaga8

    composition, equation = pyaga8.Composition(), pyaga8.Gerg2008()
    for name, fraction in gas.composition:
        setattr(composition, name, fraction)
    equation.set_composition(composition)
    equation.calc_molar_mass()
    return equation


def _solve(equation: Any, kilopascal: float, kelvin: float) -> tuple[float, float, float]:
    """The molar density, Z and the isentropic exponent."""
    equation.pressure, equation.temperature = kilopascal, kelvin
    try:
        equation.calc_density(1)  # 1: refuse a root that is not stable
    except (RuntimeError, ValueError):
        return np.nan, np.nan, np.nan
    equation.calc_properties()
    return equation.d, equation.z, equation.kappa


class _NaturalGases:
    def __init__(self, gases: Sequence[NaturalGas]) -> None:
        compositions = [dict(gas.composition) for gas in gases]
        names = [name for name in COMPONENTS if any(name in each for each in compositions)]
        self._components = [COMPONENTS[name] for name in names]
        self._fractions = floats([[each.get(name, 0) for each in compositions] for name in names])
        self._gases = gases
        self._molar_mass = floats([_equation(gas).mm for gas in gases])
        self._viscosity = GasViscosities(
            [([*each.values()], [COMPONENTS[name] for name in each]) for each in compositions]
        )
        _, self._critical_temperature, self._critical_pressure, _ = (
            floats(self._components).T @ self._fractions
        )

    def _is_plainly_wet(self, pressure: Floats, temperature: Floats) -> Mask:
        """Rachford and Rice's sum with Wilson's K: too rough for a dew point, but it tells LPG from gas."""
        # Beyond this pressure a gas dissolves its heavy ends again, which Wilson's K does not know.
        wettest = self._critical_pressure * np.minimum(self._critical_temperature / temperature, 1) ** 3
        effective, total = np.minimum(pressure, np.maximum(wettest, _STILL_CONDENSING)), floats(0)
        for fraction, each in zip(self._fractions, self._components, strict=True):
            exponent = 5.373 * (1 + each.acentric_factor) * (1 - each.critical_temperature / temperature)
            k = each.critical_pressure / effective * np.exp(exponent)
            total = total + fraction * (1 - k) / (k + _PLAINLY_WET * (1 - k))
        return np.where(pressure > _DENSE_PHASE, temperature < self._critical_temperature, total > 0)

    def __call__(self, inlet: Inlet) -> FluidState:
        pressure, temperature = inlet.broadcast()
        functions = [partial(_solve, _equation(gas)) for gas in self._gases]
        # It reuses the terms of the last temperature within 1e-7 K, and no result may depend on that one.
        with _LOCK:
            molar_density, z, gamma = each_point(functions, 3, pressure / KPA, np.round(temperature, 6))
        is_wet = self._is_plainly_wet(pressure, temperature)
        is_liquid = is_wet & (z < _LIQUID_Z * np.maximum(pressure / self._critical_pressure, 1))
        density = np.where(is_liquid, np.nan, molar_density * self._molar_mass)
        is_outside = (temperature != np.clip(temperature, *_TEMPERATURES)) | (pressure > _HIGHEST_PRESSURE)
        return FluidState(
            density=density,
            temperature=temperature,
            molar_mass=self._molar_mass,
            viscosity=self._viscosity(temperature, density),
            gamma=gamma,
            z=z,
            doubt=gravest(
                doubt_where(is_outside, Doubt.OUTSIDE_FLUID_DATA), doubt_where(is_wet, Doubt.NOT_VAPOR)
            ),
        )
