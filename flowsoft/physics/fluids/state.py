"""What every kind of fluid is given, and gives back."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

from flowsoft.physics.arrays import UNKNOWN, Codes, Floats
from flowsoft.physics.doubt import NO_DOUBT

Phase = Literal["liquid", "gas", "steam"]


class Inlet(NamedTuple):
    pressure: Floats
    temperature: Floats
    density: Floats = UNKNOWN  # where a tag measures it
    molar_mass: Floats = UNKNOWN


def _unknown() -> Any:
    return field(default_factory=lambda: UNKNOWN)


@dataclass(frozen=True)
class FluidState:
    """Properties in SI; NaN where the fluid's description does not give one."""

    density: Floats
    temperature: Floats
    molar_mass: Floats = _unknown()  # kg/kmol
    vapor_pressure: Floats = _unknown()
    critical_pressure: Floats = _unknown()
    viscosity: Floats = _unknown()  # kinematic
    specific_heat: Floats = _unknown()
    latent_heat: Floats = _unknown()
    gamma: Floats = _unknown()
    z: Floats = _unknown()
    superheat: Floats = _unknown()
    boiling_point: Callable[[Floats], Floats] = lambda _pressure: UNKNOWN
    is_water: bool = False
    doubt: Codes = field(default_factory=lambda: NO_DOUBT)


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
