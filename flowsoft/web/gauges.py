"""Pressures and temperature in the units of the valve's own instruments, as the DCS shows them."""

from collections.abc import Mapping
from typing import TypeVar

from flowsoft.physics.arrays import Floats
from flowsoft.physics.constants import ZERO_CELSIUS
from flowsoft.plant.units import DROP, TEMPERATURE
from flowsoft.plant.valve import Valve
from flowsoft.web.documents import Document, finite

_Numbers = TypeVar("_Numbers", float, Floats)
_PRESSURE_NAMES = {unit.scale: name for name, unit in DROP.units.items()}
_TEMPERATURE_NAMES = {(unit.scale, unit.offset): name for name, unit in TEMPERATURE.units.items()}


class Gauges:
    """P1 and P2 share one unit, so that they can be compared at a glance."""

    def __init__(self, valve: Valve) -> None:
        levels = [source for role, source in valve.inputs.items() if role in ("p1", "p2")]
        self._pressure = min(levels, key=lambda level: level.signal is None)
        self._temperature = valve.inputs.get("temperature") or TEMPERATURE.units["degC"]

    def level(self, kilopascals: _Numbers) -> _Numbers:
        return (1e3 * kilopascals - self._pressure.offset) / self._pressure.scale

    def document(self, values: Mapping[str, float]) -> Document:
        per_kpa, name = 1e3 / self._pressure.scale, _PRESSURE_NAMES[self._pressure.scale]
        kelvin = values["temperature"] + ZERO_CELSIUS
        return {
            "unit": name + ("G" if self._pressure.offset else "A"),
            "drop_unit": name,
            "per_kpa": per_kpa,
            **{key: finite(self.level(values[key])) for key in ("p1", "p2", "vapor_pressure")},
            "cavitation_margin": finite(values["cavitation_margin"] * per_kpa),
            "temperature": finite((kelvin - self._temperature.offset) / self._temperature.scale),
            "temperature_unit": _TEMPERATURE_NAMES[self._temperature.scale, self._temperature.offset],
        }
