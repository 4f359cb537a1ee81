"""Steady operating points through the live engine: each is the first sample after a gap."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowsoft.api.point import Point
from flowsoft.config.inputs import TemperatureEntry
from flowsoft.engine.engine import Engine
from flowsoft.engine.readings import Readings
from flowsoft.engine.reasons import explain_all
from flowsoft.engine.results import Results
from flowsoft.physics.arrays import floats, for_each_array
from flowsoft.physics.fluids.saturated import SaturatedLiquid
from flowsoft.physics.fluids.water import SATURATED_STEAM, STEAM
from flowsoft.plant.inputs import Input, Role, Signal
from flowsoft.plant.valve import SATURATION_ASSUMED, Valve


class Answer(NamedTuple):
    """Arrays of the point's shape."""

    valve: Valve  # as it was worked out: with the point's inputs, and in the unit of the flows
    results: Results
    reason: NDArray[Any]  # of str


class Steady:
    """One valve, read from points that have these roles. It keeps its own pair of pressure transmitters."""

    def __init__(self, valve: Valve, roles: Iterable[Role]) -> None:
        used = {*roles, "p1", "p2", "dp"}
        known = {"temperature": Input(None, possible=TemperatureEntry.possible), **valve.inputs}
        inputs: dict[Role, Input] = {
            role: replace(known[role], signal=Signal(role, None), **_AS_GIVEN)
            for role in sorted(used)
            if role in known
        }
        if valve.fluid == SATURATED_STEAM and "temperature" in inputs:
            assumptions = tuple(note for note in valve.assumptions if note != SATURATION_ASSUMED)
            valve = replace(valve, fluid=STEAM, assumptions=assumptions)
        if isinstance(valve.fluid, SaturatedLiquid) and "temperature" in inputs:
            valve = replace(valve, fluid=valve.fluid.liquid)
        self.valve = replace(valve, inputs=inputs)
        self._engine = Engine([self.valve], max_gap=0.0)
        self._rows = 0

    @np.errstate(all="ignore")
    def __call__(self, point: Point) -> Answer:
        given = {**point, "dp": point["p1"] - point["p2"]}
        shape = given["dp"].shape
        raw = np.column_stack([given[role].ravel() for role in self.valve.inputs])
        count = len(raw)
        if count == 0:
            raw = np.full((1, raw.shape[1]), np.nan)  # the engine needs a row
        time = floats(np.arange(self._rows, self._rows + len(raw)))
        self._rows += len(raw)
        results = self._engine.step(Readings(time, raw, np.zeros(raw.shape, np.uint8)))
        texts, index = explain_all([self.valve], results)

        def shaped(rows: NDArray[Any]) -> NDArray[Any]:
            return rows[:count, 0].reshape(shape).copy()

        return Answer(self.valve, for_each_array(shaped, results), shaped(np.array(texts, object)[index]))


_AS_GIVEN: dict[str, Any] = {
    "scale": 1.0,
    "offset": 0.0,
    "frozen_after": np.inf,
    "true_value": 1.0,
    "instrument": None,
}
