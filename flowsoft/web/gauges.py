"""Pressures and temperature in the units of the valve's own instruments, as the DCS shows them."""

from typing import TypeVar

from flowsoft.engine.results import AssetResults
from flowsoft.physics.arrays import Floats
from flowsoft.physics.constants import KPA, ZERO_CELSIUS
from flowsoft.plant.inputs import Input
from flowsoft.plant.valve import Valve
from flowsoft.web.documents import Document, finite

_Numbers = TypeVar("_Numbers", float, Floats)


class Gauges:
    """P1 and P2, at the flanges, share one unit, so that they can be compared at a glance."""

    def __init__(self, valve: Valve) -> None:
        levels = [source for role, source in valve.inputs.items() if role in ("p1", "p2")]
        self._pressure = min(levels, key=lambda level: level.signal is None)
        self.per_kpa = KPA / self._pressure.scale
        self._temperature = valve.inputs.get("temperature", Input(None, unit="degC", offset=ZERO_CELSIUS))

    def level(self, kilopascals: _Numbers) -> _Numbers:
        return (KPA * kilopascals - self._pressure.offset) / self._pressure.scale

    def document(self, at: AssetResults) -> Document:
        kelvin = at.temperature + ZERO_CELSIUS
        return {
            "unit": self._pressure.unit,
            "drop_unit": self._pressure.unit[:-1],  # without its G or A
            "per_kpa": self.per_kpa,
            "vacuum": self.level(0.0),
            "p1": finite(self.level(at.inlet_pressure)),
            "p2": finite(self.level(at.outlet_pressure)),
            "vapor_pressure": finite(self.level(at.vapor_pressure)),
            "cavitation_margin": finite(at.cavitation_margin * self.per_kpa),
            "temperature": finite((kelvin - self._temperature.offset) / self._temperature.scale),
            "temperature_unit": self._temperature.unit,
        }
