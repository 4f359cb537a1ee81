"""One delay and lag between all the valves' signals and their meter."""

from dataclasses import replace

import numpy as np

from flowsoft.calibration.joint.problem import JointFit, Problem
from flowsoft.calibration.response import Timing
from flowsoft.physics.arrays import Mask
from flowsoft.plant.calibration import LONGEST_DELAY, LONGEST_LAG, Lagged

_WILD = 0.5
_PRICE = (
    0.01  # of the usual error, for each doubling of its length; else slow drift would pass for a long lag
)
_KINDS: tuple[Lagged, ...] = ("opening", "flow")


def find_common_timing(problem: Problem, found: JointFit, is_used: Mask) -> Timing:
    """Each trial may mend the curves a little, since a lag that was left out has flattened them."""
    samples, steps = problem.samples, problem.samples.steps
    if not len(elapsed := steps.elapsed[~steps.restarts]):
        return Timing()
    step, longest = float(np.median(elapsed)), min(float(elapsed.sum()) / 15, LONGEST_LAG)
    each = [
        problem.sensitive(index, found.departures, 0 * found.leeway) for index in range(len(problem.members))
    ]
    scale = np.hypot(samples.meter, 0.1 * np.median(samples.meter[is_used]))[is_used]
    slopes = np.nan_to_num(np.hstack([it.slopes[is_used, :5] for it in each])) / scale[:, None]
    mended = np.linalg.pinv(slopes, 1e-6)

    def cost(timing: Timing) -> float:
        flow = replace(problem, timing=timing).flow(found.departures)
        misses = np.clip(np.nan_to_num((samples.meter - flow)[is_used] / scale), -_WILD, _WILD)
        length = np.log2(1 + (timing.delay + timing.lag) / step) + 1 + _KINDS.index(timing.applies_to)
        return float(
            np.abs(misses - slopes @ (mended @ misses)).mean() * (1 + _PRICE * length * any(timing[:2]))
        )

    def trial(total: float, share: float, kind: Lagged) -> Timing:
        delay, lag = min(share * total, LONGEST_DELAY), min((1 - share) * total, LONGEST_LAG)
        return Timing(float(f"{delay:.2g}"), float(f"{lag:.2g}"), kind)

    totals = [total for doubling in range(-1, 12) if (total := step * 2.0**doubling) <= longest]
    rough = min([Timing(), *(trial(total, 0.3, kind) for total in totals for kind in _KINDS)], key=cost)
    if not (total := rough.delay + rough.lag):
        return rough
    finer = [
        trial(total * times, share, rough.applies_to)
        for times in (0.7, 0.85, 1, 1.2, 1.4)
        for share in (0, 0.3, 0.7)
    ]
    return min(finer, key=cost)
