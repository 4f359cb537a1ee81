"""The Fluid Controls Institute's equations, after Azbil SP1-CV2014, in kPa, m3/h and kg/h."""

from collections.abc import Callable

import numpy as np

from flowsoft.physics.arrays import UNKNOWN, Floats, bisect
from flowsoft.physics.constants import AIR_MOLAR_MASS, GAS_CONSTANT, HOUR, KPA, WATER_DENSITY, ZERO_CELSIUS
from flowsoft.physics.doubt import NO_DOUBT, Doubt, doubt_where
from flowsoft.physics.fluids.state import FluidState
from flowsoft.physics.methods.method import Method, Solution, Trim, doubt_density

_KMOL_PER_M3 = 101.3e3 / (GAS_CONSTANT * (ZERO_CELSIUS + 15.6))  # at the conditions of FCI's gas volumes
_VISCOUS_FROM = 20e-6  # m2/s
_NEAR_BOILING = 2.8  # K
# The density at which a small drop gives the liquid equation's flow.
_STEAM_DENSITY_PER_PA = 2 * (0.1391 / 2.734) ** 2 / KPA


def viscosity_factor(turbulent_flow: Floats, cv: Floats, viscosity: Floats) -> Floats:
    """FR, by which viscosity divides the flow. `low` and `high` solve R^2 FR(R) = `plain`^2."""
    plain = 44_000 * turbulent_flow / (np.sqrt(cv) * viscosity * 1e6)
    low = (plain**2 / 15.5) ** (2 / 3)
    high = (np.sqrt(63.14**2 + 4 * 0.95 * plain**2) - 63.14) / (2 * 0.95)
    fr = np.where(low <= 70, 15.5 / np.sqrt(low), 0.95 + 63.14 / high)
    # The allowance keeps exactly 20 cSt viscous, however its unit rounds.
    return np.where(viscosity >= _VISCOUS_FROM * (1 - 1e-9), np.fmax(fr, 1), 1.0)


def _liquid_flow(cv: Floats, fluid: FluidState, drop: Floats) -> tuple[Floats, Floats]:
    turbulent = cv / 11.56 * np.sqrt(drop / KPA * WATER_DENSITY / fluid.density)
    fr = viscosity_factor(turbulent, cv, fluid.viscosity)
    return turbulent / fr * fluid.density / HOUR, fr


def _compressible_term(p1: Floats, p2: Floats, subsonic: float, sonic: float) -> Floats:
    return np.where(p2 > p1 / 2, subsonic * np.sqrt((p1 - p2) * (p1 + p2)), sonic * p1) / KPA


def _gas_flow(cv: Floats, molar_mass: Floats, temperature: Floats, p1: Floats, p2: Floats) -> Floats:
    gravity, kelvin = molar_mass / AIR_MOLAR_MASS, 273 + temperature - ZERO_CELSIUS
    volume = cv * _compressible_term(p1, p2, 2.930, 2.538) / np.sqrt(gravity * kelvin)
    return volume * _KMOL_PER_M3 * molar_mass / HOUR


def _water(trim: Trim, fluid: FluidState, p1: Floats, p2: Floats) -> Solution:
    subcooling = fluid.boiling_point(p1) - fluid.temperature
    limit = np.where(subcooling < _NEAR_BOILING, 0.06 * p1, 0.9 * (p1 - fluid.vapor_pressure))
    mass_flow, _ = _liquid_flow(trim.cv, fluid, np.minimum(p1 - p2, limit))
    return Solution(mass_flow, limit, {"Subcooling (K)": subcooling})


def _peak(flow_at: Callable[[Floats], Floats], highest: Floats) -> Floats:
    """The outlet pressure, up to `highest`, that passes the most."""
    return bisect(lambda outlet: flow_at(outlet * (1 + 1e-6)) <= flow_at(outlet), 0.01 * highest, highest)


def liquid(trim: Trim, fluid: FluidState, p1: Floats, p2: Floats) -> Solution:
    """Q = (Cv / 11.56) sqrt(dP / G) / FR. Water's drop is capped; another liquid flashes a fraction X.

    >>> mass_flow = liquid(Trim(11.56), FluidState(999.1, 288), 300e3, 200e3).mass_flow
    >>> round(mass_flow / 999.1 * 3600)  # m3/h
    10
    """
    if fluid.is_water:
        return _water(trim, fluid, p1, p2)
    unflashed, fr = _liquid_flow(trim.cv, fluid, p1 - p2)
    is_flashing = p2 < fluid.vapor_pressure
    if not np.any(is_flashing):
        return Solution(unflashed, UNKNOWN, {"FR": fr}, NO_DOUBT)

    def fraction_at(outlet: Floats) -> Floats:
        cooling = fluid.temperature - fluid.boiling_point(outlet)
        return np.clip(fluid.specific_heat * cooling / fluid.latent_heat, 0, 1)

    def flow_at(outlet: Floats) -> Floats:
        fraction = fraction_at(outlet)
        as_liquid, _ = _liquid_flow(trim.cv, fluid, p1 - outlet)
        as_vapor = _gas_flow(trim.cv, fluid.molar_mass, fluid.temperature, p1, outlet)
        return 1 / ((1 - fraction) / as_liquid + fraction / as_vapor)

    # More drop flashes more vapour, until the equation's flow would fall. A real valve chokes there.
    choking_outlet = _peak(flow_at, np.minimum(fluid.vapor_pressure, p1))
    outlet = np.maximum(p2, choking_outlet)
    flashed = flow_at(outlet)
    applies = is_flashing & ~np.isnan(flashed)
    return Solution(
        np.where(applies, flashed, unflashed),
        np.where(applies, p1 - choking_outlet, np.nan),
        {"FR": fr, "X": np.where(applies, fraction_at(outlet), np.nan)},
        doubt_where(is_flashing & ~applies, Doubt.NO_FLASH_DATA),
    )


def gas(trim: Trim, fluid: FluidState, p1: Floats, p2: Floats) -> Solution:
    """Q = 2.930 Cv sqrt(dP (P1 + P2) / (G T)); from dP = P1/2, Q = 2.538 Cv P1 / sqrt(G T)."""
    mass_flow = _gas_flow(trim.cv, fluid.molar_mass, fluid.temperature, p1, p2)
    return Solution(mass_flow, p1 / 2, doubt=doubt_density(fluid.z))


def steam(trim: Trim, fluid: FluidState, p1: Floats, p2: Floats) -> Solution:
    """W = 0.1391 Cv sqrt(dP (P1 + P2)) / K; from dP = P1/2, W = 0.1205 Cv P1 / K."""
    k = 1 + 0.0013 * fluid.superheat
    mass_flow = trim.cv * _compressible_term(p1, p2, 0.1391, 0.1205) / k / HOUR
    implied_density = _STEAM_DENSITY_PER_PA * p1 / k**2
    return Solution(mass_flow, p1 / 2, {"K": k}, doubt_density(implied_density / fluid.density))


METHOD = Method({"liquid": liquid, "gas": gas, "steam": steam}, compare_with=("iec",))
