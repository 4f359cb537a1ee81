"""The control loops. Each is stepped in time, and gives what its transmitters would."""

import math
import random
from typing import NamedTuple, Protocol

from flowsoft.demo.equipment import STEP, Controller, SimulatedValve, WaterLine

_ATMOSPHERE = 101.325
_METRE = 9.78  # kPa under a metre of water at 25 degC
_SETTLING_TIME = 300  # seconds that the plant has run before anyone looks


class Measurement(NamedTuple):
    value: float
    unit: str
    noise: float = 0.0  # standard deviation


Measurements = dict[str, Measurement]


class Loop(Protocol):
    def step(self, time: float) -> Measurements: ...


def _wave(time: float, period: float) -> float:
    return math.sin(2 * math.pi * time / period)


def _pressure(kilopascals: float, unit: str = "kPaG") -> Measurement:
    gauge = (kilopascals - _ATMOSPHERE) / {"kPaG": 1, "barG": 100}[unit]
    return Measurement(gauge, unit, 0.0015 * gauge)


def _temperature(celsius: float) -> Measurement:
    return Measurement(celsius, "degC", 0.03)


class CoolingWater:
    """A flow loop with a real meter. Its trim has worn 1.5 % wider than the nameplate."""

    def __init__(self) -> None:
        self._valve = SimulatedValve(rated_cv=203, travel=70)
        self._controller = Controller(gain=0.12, reset_time=3, output=70)
        self._line = WaterLine(droop=0.008, friction=0.009, specific_gravity=0.997, vapor_pressure=3.4)

    def step(self, time: float) -> Measurements:
        flow, p1, p2 = self._line.solve(self._valve.cv, head=560, back_pressure=260)
        setpoint = 80 + 12 * _wave(time, 140) + 4 * _wave(time, 47)
        self._valve.step(self._controller.step(setpoint - flow))
        return {
            "FIC101.MV": Measurement(self._controller.output, "%"),
            "ZI101.PV": Measurement(self._valve.travel, "%", 0.04),
            "FI101.PV": Measurement(flow, "m3/h", 0.45),
            "PI101.PV": _pressure(p1),
            "PI102.PV": _pressure(p2),
            "TI101.PV": _temperature(26 + 0.5 * _wave(time, 600)),
        }


class Feedwater:
    """A flow loop into a boiler whose pressure dips at each surge of load. The valve then cavitates."""

    def __init__(self) -> None:
        self._valve = SimulatedValve(rated_cv=25, travel=65)
        self._controller = Controller(gain=0.6, reset_time=3, output=65)
        self._line = WaterLine(droop=0.35, friction=0.12, specific_gravity=0.957, vapor_pressure=121)
        self._drum_pressure = 2000.0

    def step(self, time: float) -> Measurements:
        is_surging = time > 0 and 3 < time % 90 < 33
        self._drum_pressure += ((780 if is_surging else 2000) - self._drum_pressure) * STEP / 4
        flow, p1, p2 = self._line.solve(self._valve.cv, head=3900, back_pressure=self._drum_pressure)
        setpoint = 24 + (2000 - self._drum_pressure) / 300 + 0.6 * _wave(time, 53)
        self._valve.step(self._controller.step(setpoint - flow))
        return {
            "FIC201.MV": Measurement(self._controller.output, "%"),
            "ZI201.PV": Measurement(self._valve.travel, "%", 0.04),
            "PI201.PV": _pressure(p1, "barG"),
            "PI202.PV": _pressure(p2, "barG"),
            "TI201.PV": _temperature(105),
        }


class Condensate:
    """A level loop that drains a heater into a flash tank, below the condensate's vapour pressure."""

    def __init__(self) -> None:
        self._valve = SimulatedValve(rated_cv=16, travel=45, is_linear=True)
        self._controller = Controller(gain=2.0, reset_time=25, output=45)
        self._line = WaterLine(droop=0.1, friction=0.2, specific_gravity=0.918, vapor_pressure=476)
        self._level = 50.0

    def step(self, time: float) -> Measurements:
        flow, p1, p2 = self._line.solve(self._valve.cv, head=820 + 12 * _wave(time, 170), back_pressure=230)
        self._level += (11 + 1.8 * _wave(time, 110) - flow) * STEP * 0.3
        self._valve.step(self._controller.step(self._level - 50))
        return {
            "LIC301.PV": Measurement(self._level, "%", 0.1),
            "LIC301.MV": Measurement(self._controller.output, "%"),
            "PI301.PV": _pressure(p1),
            "PI302.PV": _pressure(p2),
            "TI301.PV": _temperature(150),
        }


class SteamLetdown:
    """A pressure loop that holds a header against its users' changing demand."""

    def __init__(self) -> None:
        self._valve = SimulatedValve(rated_cv=110, travel=50, is_linear=True)
        self._controller = Controller(gain=0.4, reset_time=8, output=50)
        self._header = 550.0

    def step(self, time: float) -> Measurements:
        p1 = 1100 + 15 * _wave(time, 83)
        flow = self._valve.gas_flow(p1, self._header, density=5.1 * p1 / 1100, gamma=1.3)
        demand = (6000 + 900 * _wave(time, 190) + 350 * _wave(time, 41)) * self._header / 550
        self._header += (flow - demand) * STEP * 0.004
        self._valve.step(self._controller.step(550 - self._header))
        return {
            "PIC401.MV": Measurement(self._controller.output, "%"),
            "PI401.PV": _pressure(p1, "barG"),
            "PI402.PV": _pressure(self._header, "barG"),
            "TI401.PV": _temperature(220 + 1.5 * _wave(time, 240)),
        }


class FuelGas:
    """A pressure loop ahead of burners, which are turned up and down in steps."""

    def __init__(self) -> None:
        self._valve = SimulatedValve(rated_cv=60, travel=70)
        self._controller = Controller(gain=0.3, reset_time=5, output=70)
        self._manifold = 260.0

    def step(self, time: float) -> Measurements:
        p1 = 450 + 6 * _wave(time, 67)
        flow = self._valve.gas_flow(p1, self._manifold, density=3.04 * p1 / 450, gamma=1.31)
        burners = (880 if time % 120 < 70 else 1080) * self._manifold / 260
        self._manifold += (flow - burners) * STEP * 0.02
        self._valve.step(self._controller.step(260 - self._manifold))
        return {
            "PIC501.MV": Measurement(self._controller.output, "%"),
            "PI501.PV": _pressure(p1),
            "PI502.PV": _pressure(self._manifold),
            "TI501.PV": _temperature(15),
        }


class Transfer:
    """A pump with a drive empties a tank into another, 18 m up. No gauge is on the line."""

    def __init__(self) -> None:
        self._valve = SimulatedValve(rated_cv=70, travel=65)
        self._controller = Controller(gain=0.5, reset_time=4, output=65)
        # The pump's head is 52 m less Q²/80. The pipe and a cooler take 1.2 bar at 30 m3/h.
        self._line = WaterLine(
            droop=_METRE / 80, friction=120 / 30**2, specific_gravity=0.997, vapor_pressure=3.2
        )
        self._level = 60.0

    def step(self, time: float) -> Measurements:
        speed = 95 + 2 * _wave(time, 230)
        head = _ATMOSPHERE + _METRE * (1 + 8 * self._level / 100 + 52 * (speed / 100) ** 2)
        flow, _, _ = self._line.solve(self._valve.cv, head, back_pressure=_ATMOSPHERE + 18 * _METRE)
        self._level += (22 + 3 * _wave(time, 150) - flow) * STEP * 0.1
        self._valve.step(self._controller.step(22 + 0.3 * (self._level - 60) - flow))
        return {
            "FIC601.MV": Measurement(self._controller.output, "%"),
            "LI601.PV": Measurement(self._level, "%", 0.1),
            "SI601.PV": Measurement(speed, "%", 0.05),
            "P601.Running": Measurement(1, ""),
        }


class WashWater:
    """Two users of one header, which has the only meter."""

    def __init__(self) -> None:
        self._valves = SimulatedValve(rated_cv=40.6, travel=70), SimulatedValve(rated_cv=24.8, travel=60)
        self._line = WaterLine(droop=0.1, friction=0, specific_gravity=0.997, vapor_pressure=3.2)

    def step(self, time: float) -> Measurements:
        signals = 70 + 10 * _wave(time, 170), 60 + 18 * _wave(time, 97)
        for valve, signal in zip(self._valves, signals, strict=True):
            valve.step(signal)
        cv = sum(valve.cv for valve in self._valves)
        flow, p1, _ = self._line.solve(cv, head=500, back_pressure=_ATMOSPHERE + 150)
        return {
            "FIC701.MV": Measurement(signals[0], "%"),
            "FIC702.MV": Measurement(signals[1], "%"),
            "PI700.PV": _pressure(p1),
            "FI700.PV": Measurement(flow, "m3/h", 0.12),
        }


class Plant:
    def __init__(self) -> None:
        self._loops: list[Loop] = [
            CoolingWater(),
            Feedwater(),
            Condensate(),
            SteamLetdown(),
            FuelGas(),
            Transfer(),
            WashWater(),
        ]
        self._random = random.Random(0)
        self._steps = -round(_SETTLING_TIME / STEP)
        self._measurements: Measurements = {}
        self.advance_to(0)
        self.units = {tag: measurement.unit for tag, measurement in self._measurements.items()}

    def advance_to(self, time: float) -> None:
        while self._steps * STEP < time:
            self._steps += 1
            for loop in self._loops:
                self._measurements |= loop.step(self._steps * STEP)

    def read(self) -> dict[str, float]:
        """Each tag's value, with its transmitter's noise."""
        return {
            tag: self._random.gauss(value, noise) for tag, (value, _, noise) in self._measurements.items()
        }
