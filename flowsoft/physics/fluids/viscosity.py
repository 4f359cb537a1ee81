"""The viscosity of a gas from its critical point, to about 10 %: enough for the friction in a pipe."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowsoft.physics.arrays import Floats, floats
from flowsoft.physics.constants import BAR, GAS_CONSTANT, ZERO_CELSIUS

_ROOM = ZERO_CELSIUS + 20
_CRITICAL_Z = 0.28


class Component(NamedTuple):
    molar_mass: float
    critical_temperature: float
    critical_pressure: float
    acentric_factor: float


def _scale(molar_mass: Floats, temperature: Floats, pressure: Floats) -> Floats:
    """The viscosity, in Pa s, by which corresponding states reduce that of a gas with this critical point."""
    return floats(1e-7 * (molar_mass**3 * (pressure / BAR) ** 4 / temperature) ** (1 / 6))


def _sutherland(kelvin: Floats | float, constant: Floats) -> Floats:
    return floats(kelvin * np.sqrt(kelvin) / (kelvin + constant))


def _coefficients(fractions: Sequence[float], components: Sequence[Component]) -> tuple[float, ...]:
    share, (mass, temperature, pressure, _) = floats(fractions), floats(components).T
    # Sutherland's law in reduced form; then what quantum effects add to hydrogen's and helium's.
    at_room = 6.53 * _scale(mass, temperature, pressure) * _sutherland(_ROOM / temperature, floats(0.92))
    at_room *= 1 + 5.8 / (temperature * np.sqrt(mass))
    mixed = np.average(at_room, weights=share * np.sqrt(mass))  # Herning and Zipperer's rule
    mass, temperature, pressure = share @ mass, share @ temperature, share @ pressure
    constant = np.maximum(0.92 * temperature, 100)
    critical_density = pressure * mass / (_CRITICAL_Z * GAS_CONSTANT * temperature)
    return (
        float(mixed / _sutherland(_ROOM, constant)),
        float(constant),
        float(critical_density),
        float(_scale(mass, temperature, pressure)),
    )


class GasViscosities:
    """For gases, each given by its mole fractions and components. The last axis runs over the gases."""

    def __init__(self, gases: Sequence[tuple[Sequence[float], Sequence[Component]]]) -> None:
        known = {key: _coefficients(*key) for key in {(tuple(x), tuple(parts)) for x, parts in gases}}
        rows = floats([known[tuple(x), tuple(parts)] for x, parts in gases])
        self._dilute, self._constant, self._critical_density, self._dense = rows.T.copy()

    def __call__(self, temperature: Floats, density: Floats) -> Floats:
        """Kinematic. The term for density is fitted to CoolProp's methane, nitrogen and carbon dioxide."""
        reduced = density / self._critical_density
        excess = self._dense * reduced * (1.25 + reduced * (1.55 + reduced * reduced * 0.6))
        return floats((self._dilute * _sutherland(temperature, self._constant) + excess) / density)
