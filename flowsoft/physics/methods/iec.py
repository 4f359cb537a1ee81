"""IEC 60534-2-1 (JIS B 2005-2-1), solved for flow. Its constants are for Kv, kPa, mm, m3/h and kg/h."""

from typing import NamedTuple

import numpy as np

from flowsoft.physics.arrays import Codes, Floats, floats, known_or
from flowsoft.physics.constants import HOUR, KPA, KV_PER_CV, MM, WATER_CRITICAL_PRESSURE, WATER_DENSITY
from flowsoft.physics.doubt import NO_DOUBT, Doubt, doubt_where, gravest
from flowsoft.physics.fluids.state import FluidState
from flowsoft.physics.methods.iec_viscous import N2, non_turbulent
from flowsoft.physics.methods.method import Method, Solution, Trim

_N5 = 0.0018
# With an outlet expander alone, FP grows without bound. No real installation comes near this.
_LARGEST_FP = 2.0
_LARGEST_CHOKING_RATIO = 0.999  # a drop cannot reach the whole of P1
_DENSE_GAMMAS = 1.7, 1.9  # no ideal gas has over 5/3


class Fittings(NamedTuple):
    fp: Floats
    flp: Floats
    xtp: Floats
    doubt: Codes


def fittings(trim: Trim) -> Fittings:
    """FP, FLP and xTP for concentric reducers. Without a diameter they are 1, FL and xT.

    >>> trim = Trim(183.7, fl=0.725, diameter=0.1016, inlet_pipe=0.1541, outlet_pipe=0.2027)
    >>> round(float(fittings(trim).fp), 3)  # the standard's example 5
    0.959
    """
    if np.isnan(trim.inlet_pipe).all() and np.isnan(trim.outlet_pipe).all():
        return Fittings(floats(1), trim.fl, trim.xt, NO_DOUBT)
    inlet = known_or((trim.diameter / trim.inlet_pipe) ** 2, 1.0)
    outlet = known_or((trim.diameter / trim.outlet_pipe) ** 2, 1.0)
    zeta_in = 0.5 * (1 - inlet) ** 2 + (1 - inlet**2)
    zeta_sum = zeta_in + (1 - outlet) ** 2 - (1 - outlet**2)
    k = (trim.cv * known_or(KV_PER_CV / (trim.diameter / MM) ** 2, 0)) ** 2
    bracket = 1 + zeta_sum / N2 * k
    fp = 1 / np.sqrt(np.maximum(bracket, _LARGEST_FP**-2))
    flp = trim.fl / np.sqrt(1 + trim.fl**2 * zeta_in / N2 * k)
    xtp = trim.xt / fp**2 / (1 + trim.xt * zeta_in / _N5 * k)
    return Fittings(fp, flp, xtp, doubt_where(bracket < _LARGEST_FP**-2, Doubt.EXPANDER))


def liquid(trim: Trim, fluid: FluidState, p1: Floats, p2: Floats) -> Solution:
    """Q = 0.1 FP C sqrt(min(dP, dP_choked) / G), where dP_choked = (FLP/FP)^2 (P1 - FF Pv).

    >>> fluid = FluidState(965.4, 363, vapor_pressure=70.1e3, critical_pressure=22120e3)
    >>> mass_flow = liquid(Trim(165 / 0.865, fl=0.9), fluid, 680e3, 220e3).mass_flow
    >>> round(mass_flow / 965.4 * 3600)  # m3/h; the standard's example 1
    360
    """
    fp, flp, _, doubt = fittings(trim)
    # Even a liquid of unknown vapour pressure chokes by the drop that chokes one with none.
    vapor_pressure = np.minimum(known_or(fluid.vapor_pressure, 0), p1)
    critical_pressure = known_or(fluid.critical_pressure, WATER_CRITICAL_PRESSURE)
    ff = 0.96 - 0.28 * np.sqrt(np.minimum(vapor_pressure / critical_pressure, 1))
    available = p1 - ff * vapor_pressure
    limit = (flp / fp) ** 2 * available
    drop, gravity = p1 - p2, fluid.density / WATER_DENSITY

    turbulent = 0.1 * fp * KV_PER_CV * trim.cv * np.sqrt(np.fmin(drop, limit) / KPA / gravity)
    viscous = non_turbulent(trim, fluid.viscosity, 0.1 * np.sqrt(drop / KPA / gravity), fp)
    flow = np.fmin(turbulent, viscous.flow)
    # FF lies between 0.68 and 0.96 whatever the critical pressure; this is where that range matters.
    ff_matters = (
        np.isnan(fluid.critical_pressure) & (drop >= limit) & (0.28 * vapor_pressure > 0.1 * available)
    )
    return Solution(
        np.where(np.isnan(turbulent), np.nan, flow) * fluid.density / HOUR,
        limit,
        {"FP": fp, "FLP": flp, "FF": ff, "Rev": viscous.reynolds_per_flow * flow, "FR": viscous.fr},
        gravest(doubt, viscous.doubt, doubt_where(ff_matters, Doubt.NO_CRITICAL_PRESSURE)),
    )


def compressible(trim: Trim, fluid: FluidState, p1: Floats, p2: Floats) -> Solution:
    """W = 3.1609 FP C Y sqrt(x P1 rho1), with x = dP/P1 up to (gamma/1.4) xTP and Y = 1 - x / (3 x_choked).

    A dense gas's gamma can put x_choked at 1 or beyond, where it would never choke. Y keeps that slope, which
    is right for small drops, and flow stops at the most that any possible x_choked gives. Where only the
    xT of a multistage trim does so, the standard stands: such a trim may indeed never choke.

    >>> fluid = FluidState(8.389, 433, gamma=1.3)
    >>> mass_flow = compressible(Trim(67.2 / 0.865, xt=0.6), fluid, 680e3, 450e3).mass_flow
    >>> round(mass_flow * 3600 / 1.9635 / 100) * 100  # Nm3/h of carbon dioxide; the standard's example 3
    3800
    """
    fp, _, xtp, doubt = fittings(trim)
    f_gamma = fluid.gamma / 1.4
    choking = f_gamma * xtp
    ratio, limit = (p1 - p2) / p1, choking
    denseness = np.interp(fluid.gamma, _DENSE_GAMMAS, (0, 1))
    largest = choking - denseness * np.maximum(choking - _LARGEST_CHOKING_RATIO, 0)
    if np.any(is_beyond := choking > largest):
        # The root of Y sqrt(x) = 2/3 sqrt(the largest ratio), a cubic in sqrt(x).
        angle = np.arcsin(np.sqrt(largest / choking))
        limit = np.where(is_beyond, choking * (2 * np.sin(angle / 3)) ** 2, choking)
        doubt = gravest(doubt, doubt_where(is_beyond & (ratio >= limit), Doubt.DENSE_CHOKING))
    x = np.minimum(ratio, limit)
    y = 1 - x / (3 * choking)
    mass_flow = 3.1609 * fp * KV_PER_CV * trim.cv * y * np.sqrt(x * p1 / KPA * fluid.density) / HOUR
    return Solution(mass_flow, limit * p1, {"FP": fp, "xTP": xtp, "Fgamma": f_gamma, "x": x, "Y": y}, doubt)


METHOD = Method(
    {"liquid": liquid, "gas": compressible, "steam": compressible},
    needs={"liquid": ("fl", "fd"), "gas": ("xt", "gamma"), "steam": ("xt",)},
    compare_with=("fci",),
)
