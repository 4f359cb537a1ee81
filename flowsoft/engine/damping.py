"""The delay and lag of calibrations that found them in the meter, and not in the valve."""

from collections.abc import Sequence

import numpy as np

from flowsoft.engine.characteristic import OPENINGS, fit_for, response_of
from flowsoft.engine.memory import Memory
from flowsoft.engine.timing import Steps
from flowsoft.physics.arrays import Floats, Mask, floats
from flowsoft.physics.constants import HOUR
from flowsoft.plant.valve import Valve

_DIED_AWAY = 1e-4  # of the full scale


def _is_damped(valve: Valve) -> bool:
    return any(fit.applies_to == "flow" for role in OPENINGS if (fit := fit_for(valve, role)))


class Damping:
    """For one quantity in kg/s."""

    def __init__(self, valves: Sequence[Valve], memory: Memory) -> None:
        self._columns = np.flatnonzero([_is_damped(valve) for valve in valves])
        damped = [valves[column] for column in self._columns.tolist()]
        self._by_position, self._by_mv = (response_of(damped, role, "flow", memory) for role in OPENINGS)
        self._least = _DIED_AWAY * floats([valve.full_scale_mass for valve in damped]) / HOUR

    def __call__(self, flow: Floats, is_known: Mask, by_position: Mask, steps: Steps) -> Floats:
        if not self._columns.size:
            return flow
        now = np.where(is_known[:, self._columns], flow[:, self._columns], np.nan)
        damped = np.where(
            by_position[:, self._columns], self._by_position(now, steps), self._by_mv(now, steps)
        )
        flow = flow.copy()
        flow[:, self._columns] = np.where((now == 0) & (damped < self._least), 0.0, np.maximum(damped, 0))
        return flow
