"""The second stage: from the measurements to Cv, the pressures at the valve, and the flow."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flowsoft.engine.capacity import Capacity
from flowsoft.engine.characteristic import Characteristic
from flowsoft.engine.estimate import Estimate, OperatingPoint
from flowsoft.engine.measure import Measurements
from flowsoft.engine.memory import Memory
from flowsoft.engine.model import Model
from flowsoft.engine.role_reader import Measured
from flowsoft.engine.timing import Steps
from flowsoft.physics.arrays import Floats, Mask
from flowsoft.plant.inputs import Role
from flowsoft.plant.valve import Valve

_OF_THE_POINT: tuple[Role, ...] = ("p1", "p2", "temperature", "density", "molar_mass")


class Solved(NamedTuple):
    point: OperatingPoint
    capacity: Capacity
    cv_band: Floats  # as a fraction of Cv
    is_shut: Mask  # or stopped; even while a fitted lag keeps the flow up
    estimate: Estimate


class Solve:
    def __init__(self, valves: Sequence[Valve], memory: Memory) -> None:
        self.model, self._characteristic = Model(valves), Characteristic(valves, memory)
        self._running_when = np.array([valve.running_when for valve in valves])

    def __call__(self, measured: Measurements, steps: Steps) -> Solved:
        travel, capacity, cv_band = self._characteristic(measured, steps)
        point = self._point(travel, measured.inputs)
        estimate = self.model.solve(capacity, point)
        is_seated = self._characteristic.nameplate.is_shut(measured.opening.travel)
        is_shut = capacity.is_closed | is_seated | point.is_stopped
        return Solved(point, capacity, cv_band, is_shut, estimate)

    def _point(self, travel: Floats, inputs: Mapping[Role, Measured]) -> OperatingPoint:
        def given_or(role: Role, otherwise: float) -> Floats:
            return np.where(inputs[role].given, inputs[role].value, otherwise)

        switch = inputs["running"].value
        is_stopped = ~np.isnan(switch) & ((switch != 0) != self._running_when)
        return OperatingPoint(
            travel,
            **{role: inputs[role].value for role in _OF_THE_POINT},
            upstream_level=given_or("upstream.level", 0),
            downstream_level=given_or("downstream.level", 0),
            speed=np.maximum(given_or("upstream.pump.speed", 1), 0) * ~is_stopped,
            is_stopped=is_stopped,
        )
