"""The delay and lag of calibrations that found them in the meter, and not in the valve."""

from collections.abc import Sequence

import numpy as np

from flowsoft.engine.characteristic import SIGNALS, fit_for, response_of
from flowsoft.engine.timing import Steps
from flowsoft.physics.arrays import Floats, Mask, floats
from flowsoft.physics.constants import HOUR
from flowsoft.plant.valve import Valve

_DIED_AWAY = 1e-4  # of the full scale


class Damping:
    """For one quantity in kg/s."""

    def __init__(self, valves: Sequence[Valve]) -> None:
        fits = [[fit for role in SIGNALS if (fit := fit_for(valve, role))] for valve in valves]
        self._columns = np.flatnonzero([any(fit.applies_to == "flow" for fit in pair) for pair in fits])
        self._by_position, self._by_mv = (
            response_of([fits[column][place] for column in self._columns], "flow") for place in range(2)
        )
        self._least = _DIED_AWAY * floats([valve.full_scale_mass for valve in valves])[self._columns] / HOUR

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
