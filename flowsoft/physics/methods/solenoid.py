"""Process solenoid valves, as their catalogues rate them (JIS B 8471 and B 8472), in Kv and MPa."""

import numpy as np

from flowsoft.physics.arrays import UNKNOWN, Floats
from flowsoft.physics.constants import HOUR, KV_PER_CV, MINUTE, MPA, WATER_DENSITY
from flowsoft.physics.doubt import Doubt, doubt_where
from flowsoft.physics.fluids.state import FluidState
from flowsoft.physics.methods.method import Method, Solution, Trim

_LARGEST_SUPERHEAT = 20.0  # K; it costs about 2.5 % of the flow
_TYPICAL_FL = 0.9


def liquid(trim: Trim, fluid: FluidState, p1: Floats, p2: Floats) -> Solution:
    """Q = 53 Kv sqrt(dP / G), in L/min. The equation knows nothing of choking, so there it is doubted."""
    litres = 53 * KV_PER_CV * trim.cv * np.sqrt((p1 - p2) / MPA * WATER_DENSITY / fluid.density)
    chokes = p1 - p2 > np.nan_to_num(trim.fl, nan=_TYPICAL_FL) ** 2 * (p1 - fluid.vapor_pressure)
    mass_flow = litres * 1e-3 * fluid.density / MINUTE
    return Solution(mass_flow, UNKNOWN, doubt=doubt_where(chokes, Doubt.DROP_TOO_LARGE))


def steam(trim: Trim, fluid: FluidState, p1: Floats, p2: Floats) -> Solution:
    """W = 232 Kv sqrt(dP P2), in kg/h, for saturated steam. It peaks at P2 = P1/2, and is held there."""
    outlet = np.maximum(p2, p1 / 2)
    mass_flow = 232 * KV_PER_CV * trim.cv * np.sqrt((p1 - outlet) * outlet) / MPA / HOUR
    return Solution(
        mass_flow, p1 / 2, doubt=doubt_where(fluid.superheat > _LARGEST_SUPERHEAT, Doubt.NOT_SATURATED)
    )


METHOD = Method({"liquid": liquid, "steam": steam}, compare_with=("iec", "fci"))
