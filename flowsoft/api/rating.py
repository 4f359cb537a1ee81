"""Ratings of a pneumatic or solenoid device from a bench test, after ISO 6358, JIS B 8390 and JIS B 8471."""

from typing import NamedTuple

import numpy as np

from flowsoft.api.point import Quantity, in_si, naming, read_flow
from flowsoft.errors import InputError
from flowsoft.physics.arrays import Floats, floats
from flowsoft.physics.constants import BAR, HOUR
from flowsoft.physics.methods import pneumatic
from flowsoft.plant import units

_VOLUME = units.Dimension("volume", "20 L", {"L": units.Unit(1.0), "m3": units.Unit(1e3)}, {"dm3": "L"})
_BLOWDOWN_CONSTANTS = {"JIS B 8390": 12.1, "JIS B 8379": 12.9}


class Conductance(NamedTuple):
    """Named as the configuration's keys."""

    sonic_conductance: float  # dm3/(s bar)
    critical_ratio: float


def _positive(name: str, values: Floats) -> Floats:
    if not (values.size and np.all((values > 0) & np.isfinite(values))):
        raise InputError(f"{name}: must be above zero.")
    return values


def _measured(name: str, typed: Quantity, dimension: units.Dimension) -> Floats:
    with naming(name):
        values = in_si(typed, dimension)
    return _positive(name, values)


def _check_lengths(*measured: Floats) -> None:
    if len({values.shape for values in measured if values.size > 1}) > 1:
        raise InputError("The arrays do not fit together. Give each a value for every run, or a single one.")


def _free_air(name: str, typed: Quantity) -> Floats:
    """In L/min (ANR)."""
    with naming(name):
        values, unit = read_flow(typed, "gas")
        if unit.basis != "amount":
            raise ValueError(f'"{unit.name}" is not a volume at stated conditions. Write "L/min(ANR)".')
    return _positive(name, values * unit.scale / units.FLOW_UNITS["L/min(ANR)"].scale)


def rate_conductance(
    *, choked_flow: Quantity, flow: Quantity, p1: Quantity, p2: Quantity, temperature: Quantity
) -> Conductance:
    """From a test at one P1: `choked_flow` fixes C, and each (`flow`, `p2`) gives a b. Those are averaged.

    b = 1 - (dP / P1) / (1 - sqrt(1 - (Q / Q_choked)^2))

    >>> rating = rate_conductance(
    ...     choked_flow="600 L/min(ANR)", flow="480 L/min(ANR)",
    ...     p1="0.5 MPaA", p2="0.36 MPaA", temperature="293 K",
    ... )
    >>> round(rating.sonic_conductance, 2), round(rating.critical_ratio, 2)
    (2.0, 0.3)
    """
    choked, subsonic = _free_air("choked_flow", choked_flow), _free_air("flow", flow)
    inlet, outlet = _measured("p1", p1, units.PRESSURE), _measured("p2", p2, units.PRESSURE)
    kelvin = _measured("temperature", temperature, units.TEMPERATURE)
    if subsonic.shape != outlet.shape or max(choked.size, inlet.size, kelvin.size) > 1:
        raise InputError("Give one p2 for each flow, and a single choked_flow, p1 and temperature.")
    if np.any(subsonic >= choked) or np.any(outlet >= inlet):
        raise InputError("Each subsonic point needs a flow below choked_flow, and a p2 below p1.")
    ratios = 1 - (1 - outlet / inlet) / (1 - np.sqrt(1 - (subsonic / choked) ** 2))
    if ratios.mean() < 0:
        raise InputError("These points give a b below zero: the flow had not choked, or a unit is wrong.")
    conductance = choked / pneumatic.choked_flow(floats(1), inlet, kelvin)
    return Conductance(conductance.item(), float(ratios.mean()))


def rate_effective_area(
    *,
    volume: Quantity,
    duration: Quantity,
    p_start: Quantity,
    p_end: Quantity,
    temperature: Quantity,
    standard: str = "JIS B 8390",
) -> float:
    """S in mm2, from a tank's choked blow-down: S = 12.1 (V / t) log10(P_start / P_end) sqrt(293 / T).

    `p_end` is read once the tank has settled. Under "JIS B 8379" the constant is 12.9. Runs are averaged.

    >>> round(rate_effective_area(
    ...     volume="20 L", duration="4 s", p_start="0.6 MPaG", p_end="0.25 MPaG", temperature="293 K"
    ... ), 1)
    18.2
    """
    if standard not in _BLOWDOWN_CONSTANTS:
        raise InputError(f"standard: write one of {', '.join(_BLOWDOWN_CONSTANTS)}.")
    litres, seconds = _measured("volume", volume, _VOLUME), _measured("duration", duration, units.DURATION)
    start, end = _measured("p_start", p_start, units.PRESSURE), _measured("p_end", p_end, units.PRESSURE)
    kelvin = _measured("temperature", temperature, units.TEMPERATURE)
    _check_lengths(litres, seconds, start, end, kelvin)
    if np.any(end >= start):
        raise InputError("p_end: must be below p_start.")
    areas = _BLOWDOWN_CONSTANTS[standard] * litres / seconds * np.log10(start / end) * np.sqrt(293 / kelvin)
    return float(areas.mean())


def rate_kv(*, flow: Quantity, dp: Quantity, density: Quantity = "1000 kg/m3") -> float:
    """Kv = Q sqrt(1 bar / dP x density / 1000), from a test with water. Points are averaged.

    >>> round(rate_kv(flow="100 L/min", dp="25 kPa"), 2)
    12.0
    """
    with naming("flow"):
        values, unit = read_flow(flow, "liquid")
    weight, drop = _measured("density", density, units.DENSITY), _measured("dp", dp, units.DROP)
    _check_lengths(values, weight, drop)
    volume = _positive("flow", values) * unit.scale * HOUR / (weight if unit.basis == "mass" else 1)
    return float(np.mean(volume * np.sqrt(BAR / drop * weight / 1000)))
