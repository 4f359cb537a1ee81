"""Process solenoid valves, as their catalogues rate them (JIS B 8471 and B 8472), in Kv and MPa."""

import numpy as np

from flowsoft.physics.arrays import UNKNOWN, Floats
from flowsoft.physics.constants import HOUR, KPA, KV_PER_CV, MINUTE, MPA, WATER_DENSITY
from flowsoft.physics.doubt import Doubt, doubt_where, gravest
from flowsoft.physics.fluids.state import FluidState
from flowsoft.physics.methods.fci import viscosity_factor
from flowsoft.physics.methods.method import Method, Solution, Trim, doubt_density

_LARGEST_SUPERHEAT = 20.0  # K; it costs about 2.5 % of the flow
_TYPICAL_FL = 0.9
_LARGEST_VISCOSITY_FACTOR = 1.1
_STEAM_DENSITY_PER_PA = 0.232**2 / 10 / KPA  # at which a small drop gives the liquid equation's flow


def liquid(trim: Trim, fluid: FluidState, p1: Floats, p2: Floats) -> Solution:
    """Q = 53 Kv sqrt(dP / G), in L/min. It is doubted where choking or viscosity would cut the flow."""
    litres = 53 * KV_PER_CV * trim.cv * np.sqrt((p1 - p2) / MPA * WATER_DENSITY / fluid.density)
    chokes = p1 - p2 > np.nan_to_num(trim.fl, nan=_TYPICAL_FL) ** 2 * (p1 - fluid.vapor_pressure)
    mass_flow = litres * 1e-3 * fluid.density / MINUTE
    drags = viscosity_factor(litres * 0.06, trim.cv, fluid.viscosity) > _LARGEST_VISCOSITY_FACTOR
    doubt = gravest(doubt_where(chokes, Doubt.DROP_TOO_LARGE), doubt_where(drags, Doubt.TOO_VISCOUS))
    return Solution(mass_flow, UNKNOWN, doubt=doubt)


def steam(trim: Trim, fluid: FluidState, p1: Floats, p2: Floats) -> Solution:
    """W = 232 Kv sqrt(dP P2), in kg/h, for saturated steam. It peaks at P2 = P1/2, and is held there."""
    outlet = np.maximum(p2, p1 / 2)
    mass_flow = 232 * KV_PER_CV * trim.cv * np.sqrt((p1 - outlet) * outlet) / MPA / HOUR
    doubt = np.where(
        fluid.superheat > _LARGEST_SUPERHEAT,
        np.uint8(Doubt.NOT_SATURATED),
        doubt_density(_STEAM_DENSITY_PER_PA * p1 / fluid.density),
    )
    return Solution(mass_flow, p1 / 2, doubt=doubt)


METHOD = Method({"liquid": liquid, "steam": steam}, compare_with=("iec", "fci"))
