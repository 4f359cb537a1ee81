"""A pure fluid or a solution of CoolProp's. CoolProp is an optional extra, and takes seconds to import."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import ClassVar, Self

import numpy as np

from flowsoft.physics.arrays import Floats, Mask, floats
from flowsoft.physics.constants import GAS_CONSTANT
from flowsoft.physics.doubt import Doubt, doubt_where, gravest
from flowsoft.physics.fluids.state import FluidState, Inlet, Phase, Properties
from flowsoft.physics.fluids.viscosity import Component, GasViscosities


@cache
def _constant(fluid: str, name: str) -> float:
    from CoolProp.CoolProp import PropsSI

    try:
        return float(PropsSI(name, fluid))
    except ValueError:
        return np.nan


@cache
def _vapor_pressures(fluid: str) -> tuple[Floats, Floats]:
    """Temperatures and pressures along the part of an incompressible liquid's range that has a curve."""
    kelvin = np.linspace(_constant(fluid, "Tmin"), _constant(fluid, "Tmax"), 1000)
    pressure = CoolPropFluid(fluid, "liquid")._at("P", T=kelvin, Q=0)
    return kelvin[pressure > 0], pressure[pressure > 0]


@cache
def _estimated_viscosity(fluid: str) -> GasViscosities:
    mass, temperature, pressure = (_constant(fluid, name) for name in ("M", "Tcrit", "pcrit"))
    return GasViscosities([([1.0], [Component(mass * 1e3, temperature, pressure, np.nan)])])


@dataclass(frozen=True)
class CoolPropFluid:
    name: str
    phase: Phase

    needs_temperature: ClassVar[bool] = True

    @property
    def family(self) -> Self:
        return self

    @property
    def is_incompressible(self) -> bool:
        return self.name.startswith("INCOMP::")

    @property
    def has_vapor_pressure(self) -> bool:
        if self.phase != "liquid":
            return False
        return not self.is_incompressible or _vapor_pressures(self.name)[0].size > 1

    @property
    def has_boiling_curve(self) -> bool:
        return self.has_vapor_pressure

    @property
    def vapor_pressure_starts(self) -> float | None:
        """The temperature below which a heat-transfer oil has none, though it has a density."""
        if not (self.is_incompressible and self.has_vapor_pressure):
            return None
        first = float(_vapor_pressures(self.name)[0][0])
        return first if first > _constant(self.name, "Tmin") + 1 else None

    def is_known(self) -> bool:
        return not np.isnan(_constant(self.name, "Tmin" if self.phase == "liquid" else "M"))

    def properties(self, family: Sequence[Self]) -> Properties:
        return self._liquid if self.phase == "liquid" else self._gas

    def _several(self, outputs: list[str], **state: Floats | float) -> Floats:
        """A row for each output. CoolProp gives inf for one that fails, and raises when all do."""
        from CoolProp.CoolProp import PropsSI

        first_name, second_name = state
        first, second = np.broadcast_arrays(*state.values())
        result = np.full((*first.shape, len(outputs)), np.nan)
        if (known := np.isfinite(first) & np.isfinite(second)).any():
            with suppress(ValueError):
                found = PropsSI(outputs, first_name, first[known], second_name, second[known], self.name)
                result[known] = np.reshape(found, (-1, len(outputs)))
        return np.moveaxis(np.where(np.isfinite(result), result, np.nan), -1, 0)

    def _at(self, output: str, **state: Floats | float) -> Floats:
        return floats(self._several([output], **state)[0])

    def _is_outside(self, inlet: Inlet) -> Mask:
        return (
            (inlet.temperature < _constant(self.name, "Tmin"))
            | (inlet.temperature > _constant(self.name, "Tmax"))
            | (inlet.pressure > _constant(self.name, "pmax"))
        )

    def _boiling_point(self, pressure: Floats) -> Floats:
        if not (self.is_incompressible and self.has_boiling_curve):
            return self._at("T", P=pressure, Q=0)
        kelvin, pressures = _vapor_pressures(self.name)  # CoolProp does not invert these
        return floats(np.interp(np.log(pressure), np.log(pressures), kelvin, np.nan, np.nan))

    def _liquid(self, inlet: Inlet) -> FluidState:
        temperature = inlet.temperature
        vapor_pressure = self._at("P", T=temperature, Q=0)
        pressure = np.fmax(inlet.pressure, vapor_pressure * (1 + 1e-4))
        density = self._at("D", P=pressure, T=temperature)
        return FluidState(
            density=density,
            temperature=temperature,
            molar_mass=floats(_constant(self.name, "M") * 1e3),
            vapor_pressure=vapor_pressure,
            critical_pressure=floats(_constant(self.name, "pcrit")),
            viscosity=self._at("V", P=pressure, T=temperature) / density,
            specific_heat=self._at("C", P=pressure, T=temperature),
            latent_heat=self._at("H", T=temperature, Q=1) - self._at("H", T=temperature, Q=0),
            boiling_point=self._boiling_point,
            doubt=gravest(
                doubt_where(self._is_outside(inlet), Doubt.OUTSIDE_FLUID_DATA),
                doubt_where(temperature >= _constant(self.name, "Tcrit"), Doubt.NOT_LIQUID),
            ),
        )

    def _gas(self, inlet: Inlet) -> FluidState:
        pressure = inlet.pressure
        is_supercritical = pressure >= _constant(self.name, "pcrit")
        dew_point = np.where(is_supercritical, _constant(self.name, "Tcrit"), self._at("T", P=pressure, Q=1))
        # As with steam, the declared phase is kept through saturation.
        temperature = np.where(inlet.temperature < dew_point + 0.01, dew_point + 0.01, inlet.temperature)
        density, speed_of_sound, viscosity = self._several(["D", "A", "V"], P=pressure, T=temperature)
        molar_mass = _constant(self.name, "M") * 1e3
        estimated = _estimated_viscosity(self.name)(temperature, density)  # CoolProp lacks many a gas's
        return FluidState(
            density=density,
            temperature=temperature,
            molar_mass=floats(molar_mass),
            viscosity=np.where(np.isnan(viscosity), estimated, viscosity / density),
            gamma=speed_of_sound**2 * density / pressure,
            z=pressure * molar_mass / (density * GAS_CONSTANT * temperature),
            doubt=gravest(
                doubt_where(self._is_outside(inlet), Doubt.OUTSIDE_FLUID_DATA),
                doubt_where(inlet.temperature < dew_point - 1, Doubt.NOT_VAPOR),
            ),
        )
