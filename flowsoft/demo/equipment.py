"""The demo plant's hardware, in kPa absolute, m3/h, kg/h and seconds.

It has its own short equations and not flowsoft's, so that the demo's meter is a real second opinion.
"""

import math
from dataclasses import dataclass

STEP = 0.1  # seconds


@dataclass
class Controller:
    """PI, with an output of 0 to 100 %. A positive error opens the valve."""

    gain: float  # % for each unit of error
    reset_time: float
    output: float
    _error: float = 0.0

    def step(self, error: float) -> float:
        # The velocity form cannot wind up.
        change = self.gain * (error - self._error + error * STEP / self.reset_time)
        self.output, self._error = min(100.0, max(0.0, self.output + change)), error
        return self.output


@dataclass
class SimulatedValve:
    """An actuator with a lag and a stroking time, on an equal-percentage or a linear trim."""

    rated_cv: float
    travel: float  # %
    is_linear: bool = False
    lag: float = 1.5
    stroking_time: float = 15.0

    def step(self, signal: float) -> None:
        fastest = 100 / self.stroking_time
        self.travel += STEP * min(fastest, max(-fastest, (signal - self.travel) / self.lag))

    @property
    def cv(self) -> float:
        lift = self.travel / 100
        return self.rated_cv * (0.02 + 0.98 * lift if self.is_linear else math.pow(50, lift - 1))

    def gas_flow(self, p1: float, p2: float, density: float, gamma: float) -> float:
        choking_ratio = 0.72 * gamma / 1.4
        ratio = min(max(0.0, 1 - p2 / p1), choking_ratio)
        return 2.73 * self.cv * (1 - ratio / (3 * choking_ratio)) * math.sqrt(ratio * p1 * density)


@dataclass(frozen=True)
class WaterLine:
    """A pump or a vessel, a valve, and a pipe. The pump's head falls, and the pipe's loss grows, as Q²."""

    droop: float  # kPa / (m3/h)²
    friction: float
    specific_gravity: float
    vapor_pressure: float

    def solve(self, cv: float, head: float, back_pressure: float) -> tuple[float, float, float]:
        """The flow, P1 and P2 at which pump, valve and pipe agree."""
        resistance = self.specific_gravity * (11.56 / cv) ** 2
        free = (head - back_pressure) / (resistance + self.droop + self.friction)
        vena_contracta = self.vapor_pressure * (0.96 - 0.28 * math.sqrt(self.vapor_pressure / 22064))
        choked = (head - vena_contracta) / (resistance / 0.9**2 + self.droop)
        squared = max(0.0, min(free, choked))
        return math.sqrt(squared), head - self.droop * squared, back_pressure + self.friction * squared
