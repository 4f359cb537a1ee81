"""A tank's balance, as a ratio to the inferred flow over the last stretch of its span that has passed.

Both are volumes, which are added up while the valve passes flow and forgotten as more passes. So the level
is never differentiated, and whatever happens to it while the valve is shut is left out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowsoft.engine.lag import FadingSum
from flowsoft.engine.memory import Memory
from flowsoft.engine.timing import Steps, latest, previous
from flowsoft.physics.arrays import Floats, Mask, floats
from flowsoft.plant.asset import Asset

_LEAST_NOISE = 0.005  # of the span, 95 times in 100; a smooth signal is no proof of an accurate one
_WINDOW, _LEAST_WINDOW = 40, 10  # times the noise
_NOISE_SAMPLES = 200


class TankBalance(NamedTuple):
    ratio: Floats  # NaN until enough has passed, and without a level
    band: Floats  # of that ratio, from the level's noise
    is_stuck: Mask  # the level stands still, though nothing is seen to make up for the flow


class Tanks:
    def __init__(self, assets: Sequence[Asset], memory: Memory) -> None:
        self._volume = floats([asset.tank_volume for asset in assets])
        self._sign = floats([1 if asset.tank_role == "fills.level" else -1 for asset in assets])
        self._level, self._flow, self._meter = (memory.keep(it, np.nan) for it in ("level", "flow", "meter"))
        self._counted, self._unmatched = memory.keep("counted", False), memory.keep("unmatched", 0.0)
        self._when_moved = memory.keep("when_moved", 0.0)
        self._squares, self._samples, self._gained, self._passed, self._starts = (
            FadingSum(memory.keep(name, 0.0)) for name in ("squares", "samples", "gained", "passed", "starts")
        )

    def __call__(self, level: Floats, flow: Floats, meter: Floats, steps: Steps) -> TankBalance:
        """`level` is a share of the span. `flow`, and `meter` on the tank's other side, are in m3/s."""

        def moved(rate: Floats, before: Floats) -> Floats:
            return floats((rate + before) / 2 * steps.elapsed / self._volume)

        level = np.where((level > 0) & (level < 1), level, np.nan)  # at an end it may overflow, or be empty
        flow_before, rise = previous(flow, self._flow), level - previous(level, self._level)
        passed, metered = moved(flow, flow_before), moved(meter, previous(meter, self._meter))
        gained = self._sign * rise + metered
        counts = (flow > 0) & (flow_before > 0) & ~np.isnan(gained) & ~steps.restarts
        passed, gained = np.where(counts, passed, 0.0), np.where(counts, gained, 0.0)

        kept = 1 - counts / _NOISE_SAMPLES
        variance = self._squares((gained - passed) ** 2 / 2, kept) / self._samples(floats(counts), kept)
        noise = np.fmax(2 * np.sqrt(variance), _LEAST_NOISE)
        kept = np.exp(-passed / (_WINDOW * noise))
        window = self._passed(passed, kept)
        # The noise of the level counts at both ends of each run.
        runs = self._starts(floats(counts & ~previous(counts, self._counted)), kept)
        is_known = (window > _LEAST_WINDOW * noise) & ~np.isnan(level)
        ratio = np.where(is_known, self._gained(gained, kept) / window, np.nan)

        unmatched = self._unmatched.value + np.cumsum(passed * (metered == 0), axis=0)
        self._unmatched.value = unmatched[-1].copy()
        is_stuck = unmatched - latest(unmatched, rise != 0, self._when_moved) > 2 * noise
        return TankBalance(ratio, noise * np.sqrt(1 + 2 * runs) / window, is_stuck)
