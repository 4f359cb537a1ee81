"""What every kind of fluid is given, and gives back."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from flowsoft.physics.arrays import UNKNOWN, Codes, Floats, floats
from flowsoft.physics.doubt import NO_DOUBT

Phase = Literal["liquid", "gas", "steam"]


class Inlet(NamedTuple):
    pressure: Floats
    temperature: Floats
    density: Floats = UNKNOWN  # where a tag measures it
    molar_mass: Floats = UNKNOWN

    def broadcast(self) -> tuple[Floats, Floats]:
        """Pressure and temperature in one shape, though either was a single number."""
        pressure, temperature = floats(self.pressure), floats(self.temperature)
        if pressure.shape != temperature.shape:
            pressure, temperature = np.broadcast_arrays(pressure, temperature)
        return pressure, temperature


class FluidState(NamedTuple):
    """Properties in SI; NaN where the fluid's description does not give one."""

    density: Floats
    temperature: Floats
    molar_mass: Floats = UNKNOWN  # kg/kmol
    vapor_pressure: Floats = UNKNOWN
    critical_pressure: Floats = UNKNOWN
    viscosity: Floats = UNKNOWN  # kinematic
    specific_heat: Floats = UNKNOWN
    latent_heat: Floats = UNKNOWN
    gamma: Floats = UNKNOWN
    z: Floats = UNKNOWN
    superheat: Floats = UNKNOWN
    boiling_point: Callable[[Floats], Floats] = lambda _pressure: UNKNOWN
    is_water: bool = False
    doubt: Codes = NO_DOUBT


Properties = Callable[[Inlet], FluidState]


class Fluid(Protocol):
    @property
    def phase(self) -> Phase: ...

    @property
    def family(self) -> Hashable:
        """Fluids of one family are evaluated together."""

    @property
    def needs_temperature(self) -> bool: ...

    @property
    def has_vapor_pressure(self) -> bool:
        """Whether it is a liquid that has one, at some temperatures at least."""

    @property
    def has_boiling_curve(self) -> bool:
        """Whether it is a liquid whose `boiling_point` works while the inlet's temperature is NaN."""

    def properties(self, family: Sequence[Any]) -> Properties:
        """An evaluator for arrays whose last axis runs over `family`."""
