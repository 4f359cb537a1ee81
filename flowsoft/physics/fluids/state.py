"""What every kind of fluid is given, and gives back."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Literal, NamedTuple, Protocol

from flowsoft.physics.arrays import UNKNOWN, Codes, Floats
from flowsoft.physics.doubt import NO_DOUBT

Phase = Literal["liquid", "gas", "steam"]


class Inlet(NamedTuple):
    pressure: Floats
    temperature: Floats
    density: Floats = UNKNOWN  # where a tag measures it
    molar_mass: Floats = UNKNOWN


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

    def properties(self, family: Sequence[Any]) -> Properties:
        """An evaluator for arrays whose last axis runs over `family`."""
