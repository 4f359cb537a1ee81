"""What every method is given, and gives back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from flowsoft.physics.arrays import UNKNOWN, Codes, Floats
from flowsoft.physics.doubt import NO_DOUBT, Doubt, doubt_where
from flowsoft.physics.fluids.state import FluidState, Phase


class Trim(NamedTuple):
    """A valve at its present opening; lengths in m. NaN where a value is not given."""

    cv: Floats
    rated_cv: Floats = UNKNOWN
    fl: Floats = UNKNOWN
    xt: Floats = UNKNOWN
    fd: Floats = UNKNOWN
    diameter: Floats = UNKNOWN
    inlet_pipe: Floats = UNKNOWN
    outlet_pipe: Floats = UNKNOWN
    critical_ratio: Floats = UNKNOWN


class Solution(NamedTuple):
    mass_flow: Floats  # kg/s
    limiting_drop: Floats  # Pa beyond which flow stops growing; NaN where the method knows no limit
    factors: Mapping[str, Floats] = {}  # the intermediate values, by the names that the sources use
    doubt: Codes = NO_DOUBT


def doubt_density(implied_over_true: Floats) -> Codes:
    """For an equation with a density built in, such as an ideal gas's. Beyond this, flow is over 10 % off."""
    return doubt_where((implied_over_true < 0.8) | (implied_over_true > 1.25), Doubt.DENSITY_IGNORED)


# (trim, fluid, p1, p2), with p1 > p2.
Equation = Callable[[Trim, FluidState, Floats, Floats], Solution]


@dataclass(frozen=True)
class Method:
    equations: Mapping[Phase, Equation]
    needs: Mapping[Phase, tuple[str, ...]] = field(default_factory=dict)  # keys that must have a value
    compare_with: tuple[str, ...] = ()  # the methods that `calc` shows beside this one
    is_for_air: bool = False
