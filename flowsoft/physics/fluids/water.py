"""Water and steam by IAPWS-IF97.

Near saturation a twentieth of a kelvin flips the density between liquid and vapour, and a thermometer is
not that good. So each fluid keeps its declared phase, and raises a doubt when the reading is far from it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import repeat
from typing import Any

import numpy as np
import seuif97

from flowsoft.physics.arrays import Floats, floats
from flowsoft.physics.constants import MPA, WATER_CRITICAL_PRESSURE, WATER_MOLAR_MASS, ZERO_CELSIUS
from flowsoft.physics.doubt import Doubt, doubt_where
from flowsoft.physics.fluids import if97
from flowsoft.physics.fluids.state import FluidState, Inlet, Phase, Properties

_CRITICAL_TEMPERATURE = 647.096
_SPEED_OF_SOUND, _KINEMATIC_VISCOSITY = 10, 25  # seuif97's property numbers
_SATURATION_TOLERANCE = 5.0  # K below saturation that still passes for saturated steam


def _if97(function: Callable[..., float], first: Floats, second: Floats | float, *more: int) -> Floats:
    """seuif97 takes one point at a time, in MPa and degC, and reports an error as a large negative number."""
    seconds = second.ravel().tolist() if isinstance(second, np.ndarray) else repeat(second)
    points = map(function, first.ravel().tolist(), seconds, *map(repeat, more))
    result = np.fromiter(points, np.float64, first.size).reshape(first.shape)
    return np.where(result < -1000, np.nan, result)


def boiling_point(pressure: Floats) -> Floats:
    """The saturation temperature; above the critical pressure, the critical temperature."""
    return _if97(seuif97.px2t, np.minimum(pressure, WATER_CRITICAL_PRESSURE) / MPA, 0.0) + ZERO_CELSIUS


@cache
def _viscosities() -> tuple[Floats, Floats]:
    """Of the saturated liquid. It only decides whether flow is turbulent, so pressure is left out."""
    # seuif97's is 300,000 times too large above 350 degC, where it barely changes.
    celsius = floats(range(351))
    return celsius, _if97(seuif97.tx, celsius, 0.0, _KINEMATIC_VISCOSITY)


def water(inlet: Inlet) -> FluidState:
    inlet = Inlet(*inlet.broadcast())
    celsius = inlet.temperature - ZERO_CELSIUS
    can_be_liquid = (celsius >= 0) & (inlet.temperature <= _CRITICAL_TEMPERATURE)
    kelvin = np.where(can_be_liquid, inlet.temperature, np.nan)
    vapor_pressure = if97.vapor_pressure(kelvin)
    pressure = np.maximum(inlet.pressure, vapor_pressure * (1 + 1e-4))
    density = if97.liquid_density(np.where(pressure <= if97.HIGHEST_PRESSURE, pressure, np.nan), kelvin)
    if (is_hot := kelvin > if97.HOTTEST_LIQUID).any():
        density[is_hot] = 1 / _if97(seuif97.pt2v, pressure[is_hot] / MPA, celsius[is_hot])
    return FluidState(
        density=density,
        temperature=inlet.temperature,
        vapor_pressure=vapor_pressure,
        critical_pressure=floats(WATER_CRITICAL_PRESSURE),
        viscosity=np.interp(celsius, *_viscosities()),
        boiling_point=boiling_point,
        is_water=True,
    )


def steam(inlet: Inlet) -> FluidState:
    saturation = boiling_point(inlet.pressure)
    temperature = np.maximum(inlet.temperature, saturation + 0.01)
    point = inlet.pressure / MPA, temperature - ZERO_CELSIUS
    density = 1 / _if97(seuif97.pt2v, *point)
    # Above the critical pressure there is no saturated steam to fall back on.
    is_dense = (inlet.pressure >= WATER_CRITICAL_PRESSURE) & (inlet.temperature <= _CRITICAL_TEMPERATURE)
    return FluidState(
        density=np.where(is_dense, np.nan, density),
        temperature=temperature,
        molar_mass=floats(WATER_MOLAR_MASS),
        # A fit to IAPWS's viscosity, within 10 %, at a fraction of its cost.
        viscosity=(4.07e-8 * temperature - 3.0e-6) / density + 1.5e-10 * density,
        # The isentropic exponent: cp/cv describes expansion only in an ideal gas.
        gamma=_if97(seuif97.pt, *point, _SPEED_OF_SOUND) ** 2 * density / inlet.pressure,
        superheat=np.maximum(inlet.temperature - saturation, 0),
        doubt=doubt_where(inlet.temperature < saturation - _SATURATION_TOLERANCE, Doubt.NOT_VAPOR),
    )


def saturated_steam(inlet: Inlet) -> FluidState:
    return steam(Inlet(inlet.pressure, boiling_point(inlet.pressure)))


@dataclass(frozen=True)
class If97:
    phase: Phase
    family: Properties
    needs_temperature: bool

    @property
    def has_vapor_pressure(self) -> bool:
        return self.phase == "liquid"

    @property
    def has_boiling_curve(self) -> bool:
        return self.phase == "liquid"

    def properties(self, family: Sequence[Any]) -> Properties:
        return self.family


WATER = If97("liquid", water, True)
STEAM = If97("steam", steam, True)
SATURATED_STEAM = If97("steam", saturated_steam, False)
