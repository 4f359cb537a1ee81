"""Air through pneumatic components: ISO 6358 (JIS B 8390) and ANSI/NFPA T3.21.3."""

import numpy as np

from flowsoft.physics.arrays import Floats
from flowsoft.physics.constants import AIR_MOLAR_MASS, BAR, GAS_CONSTANT, MINUTE, MPA, ZERO_CELSIUS
from flowsoft.physics.doubt import Doubt, doubt_where, gravest
from flowsoft.physics.fluids.state import FluidState
from flowsoft.physics.methods.method import Method, Solution, Trim, doubt_density

AREA_PER_CONDUCTANCE = 5.0  # S in mm2 for each dm3/(s bar) of C
AREA_CRITICAL_RATIO = 0.5  # the b that an effective area implies

_KMOL_PER_LITRE = 1e-3 * BAR / (GAS_CONSTANT * (ZERO_CELSIUS + 20))  # ANR
_NFPA_CONSTANT = 114.5
# NFPA rates at a drop of 2 % of P1. By this one it has parted from ISO 6358 by a few percent.
_NFPA_LARGEST_RATIO = 0.1


def _mass_flow(air_litres_per_second: Floats, fluid: FluidState) -> Floats:
    """Another gas passes a mass in proportion to the root of its molar mass."""
    return air_litres_per_second * _KMOL_PER_LITRE * np.sqrt(AIR_MOLAR_MASS * fluid.molar_mass)


def choked_flow(conductance: Floats, p1: Floats, temperature: Floats) -> Floats:
    """Q = 600 C P1 sqrt(293 / T), in L/min (ANR) for C in dm3/(s bar)."""
    return 600 * conductance * p1 / MPA * np.sqrt(293 / temperature)


def cv_per_conductance(critical_ratio: Floats) -> Floats:
    """The Cv with which NFPA gives ISO 6358's flow at a small drop. It lets every valve publish a Cv."""
    return np.sqrt(2 * 293 / (1 - critical_ratio)) / _NFPA_CONSTANT


def iso_6358(trim: Trim, fluid: FluidState, p1: Floats, p2: Floats) -> Solution:
    """The choked flow, times sqrt(1 - ((r - b) / (1 - b))^2) where r = P2/P1 is above b."""
    b = trim.critical_ratio
    conductance = trim.cv / cv_per_conductance(b)
    subsonic = np.sqrt(1 - (np.maximum(p2 / p1 - b, 0) / (1 - b)) ** 2)
    flow = choked_flow(conductance, p1, fluid.temperature) * subsonic
    factors = {"C (dm3/(s bar))": conductance, "b": b, "Subsonic factor": subsonic}
    return Solution(_mass_flow(flow / MINUTE, fluid), (1 - b) * p1, factors, doubt_density(fluid.z))


def nfpa(trim: Trim, fluid: FluidState, p1: Floats, p2: Floats) -> Solution:
    """Q = 114.5 Cv sqrt(dP P2 / T1), in L/s and bar. It peaks at P2 = P1/2, and is held there."""
    outlet = np.maximum(p2, p1 / 2)
    flow = _NFPA_CONSTANT * trim.cv * np.sqrt((p1 - outlet) * outlet / fluid.temperature) / BAR
    doubt = doubt_where(p1 - p2 > _NFPA_LARGEST_RATIO * p1, Doubt.DROP_TOO_LARGE)
    return Solution(_mass_flow(flow, fluid), p1 / 2, doubt=gravest(doubt, doubt_density(fluid.z)))


ISO_6358 = Method(
    {"gas": iso_6358}, needs={"gas": ("critical_ratio",)}, compare_with=("nfpa",), is_for_air=True
)
NFPA = Method({"gas": nfpa}, compare_with=("iec", "fci"), is_for_air=True)
