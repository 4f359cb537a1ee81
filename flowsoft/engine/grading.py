"""The quality of each result: no better than the inputs that it depends on, nor than the model allows."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flowsoft.engine.capacity import Capacity
from flowsoft.engine.inputs import Measured, Opening
from flowsoft.engine.model import Estimate
from flowsoft.physics.arrays import Codes
from flowsoft.physics.doubt import FIRST_FATAL, gravest
from flowsoft.plant.inputs import Role
from flowsoft.plant.outputs import Quality
from flowsoft.plant.valve import Valve

_BAD = np.uint8(Quality.BAD)


class Grades(NamedTuple):
    cv: Codes
    cavitation: Codes  # of sigma and the margin, which do not depend on the opening
    regime: Codes
    flow: Codes
    choked: Codes
    doubt: Codes  # the model's, where no Bad input makes it moot


def _quality_of(doubt: Codes) -> Codes:
    return np.add(doubt > 0, doubt >= FIRST_FATAL, dtype=np.uint8)


class Grader:
    def __init__(self, valves: Sequence[Valve]) -> None:
        self._needs_temperature = np.array([valve.fluid.needs_temperature for valve in valves])
        self._is_liquid = np.array([valve.phase == "liquid" for valve in valves])

    def __call__(
        self, inputs: Mapping[Role, Measured], opening: Opening, capacity: Capacity, estimate: Estimate
    ) -> Grades:
        temperature = inputs["temperature"].quality * self._needs_temperature
        state = gravest(inputs["p1"].quality, inputs["p2"].quality, inputs["dp"].quality, temperature)
        weight = gravest(inputs["density"].quality, inputs["molar_mass"].quality)
        measured = gravest(opening.quality, state, weight)
        doubt = estimate.doubt * (measured < _BAD)
        flow = gravest(measured, _quality_of(doubt))

        # Cavitation needs the vapour pressure, not the density, so a failed densitometer leaves it standing.
        fluid = _quality_of(estimate.fluid_doubt) * (weight < _BAD)
        # Where the inlet boils, that it flashes is still worth an alarm.
        regime = gravest(
            opening.quality, state, np.minimum(fluid, np.uint8(Quality.UNCERTAIN)) * estimate.is_flowing
        )
        may_choke = (
            self._is_liquid & np.isnan(estimate.vapor_pressure) & estimate.is_flowing & ~estimate.choked
        )
        return Grades(
            cv=gravest(opening.quality, _quality_of(capacity.doubt)),
            cavitation=gravest(state, fluid),
            regime=np.where(self._is_liquid | ~estimate.is_flowing, regime, flow),
            flow=flow,
            choked=gravest(flow, may_choke * np.uint8(Quality.UNCERTAIN)),
            doubt=doubt,
        )
