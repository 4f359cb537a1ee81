"""The delay and the lag between a signal of the opening and the meter."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from flowsoft.config.calibration import LONGEST_DELAY, LONGEST_LAG
from flowsoft.engine.lag import Response
from flowsoft.engine.timing import Steps
from flowsoft.history.calibration.curve import USUAL_STIFFNESS, Points, Shape
from flowsoft.physics.arrays import Floats, Indexes, floats

_STRETCH, _STRETCHES = 4000, 5  # a longer history is searched in its liveliest stretches of rows
_WILD = 0.5  # a larger relative error counts as no more than this
# A response must gain this share of the usual error for each doubling of its length, or slow drift would
# pass for a long lag.
_PRICE = 0.01


class Timing(NamedTuple):
    delay: float = 0.0
    lag: float = 0.0

    def applied(self, signal: Floats, steps: Steps) -> Floats:
        """With the live engine's own filters."""
        response = Response(floats([self.delay]), floats([self.lag]))
        return np.clip(response(signal[:, None], steps)[:, 0], 0, 1)


def find_timing(signal: Floats, steps: Steps, cv: Floats, rows: Indexes, nameplate: Shape) -> Timing:
    """The timing with which a curve fits these rows best. Each trial fits its own curve."""
    signal, steps, cv = _liveliest(signal, steps, cv, rows)
    is_used, elapsed = ~np.isnan(cv), steps.elapsed[~steps.restarts]
    if not len(elapsed):
        return Timing()
    step = float(np.median(elapsed))
    longest = min(float(elapsed.sum()) / 15, LONGEST_LAG)

    def errors(timing: Timing) -> Floats:
        points = Points(timing.applied(signal, steps)[is_used], cv[is_used], nameplate)
        return np.minimum(np.abs(points.residuals(points.median_fit(USUAL_STIFFNESS, 3))), _WILD)

    at_once = errors(Timing())
    price = _PRICE * max(float(np.median(at_once)), 1e-4)

    def cost(timing: Timing) -> float:
        return float(errors(timing).mean() + price * np.log2(1 + sum(timing) / step))

    def allowed(delay: float, lag: float) -> Timing:
        return Timing(min(abs(delay), longest, LONGEST_DELAY), min(abs(lag), longest))

    totals = [total for doubling in range(-1, 12) if (total := step * 2.0**doubling) <= longest]
    trials = [allowed(share * total, (1 - share) * total) for total in totals for share in (0.1, 0.6)]
    if not trials:
        return Timing()
    start = min(trials, key=cost)
    total = sum(start)
    found = minimize(
        lambda each: errors(allowed(*each)).mean(),
        start,
        method="Nelder-Mead",
        options={
            "initial_simplex": floats(start) + 0.3 * total * floats([[0, 0], [1, 0], [0, 1]]),
            "xatol": 0.01 * total,
            "fatol": np.inf,
            "maxfev": 80,
        },
    )
    best = min(start, allowed(*found.x), key=cost)
    if cost(best) + price > at_once.mean() or sum(best) < 0.05 * step:
        return Timing()
    return Timing._make(0.0 if part < 0.02 * sum(best) else float(f"{part:.3g}") for part in best)


def _liveliest(signal: Floats, steps: Steps, cv: Floats, rows: Indexes) -> tuple[Floats, Steps, Floats]:
    """Only the rows to search, with NaN for the Cv of those that just feed the filters."""
    starts, places = np.unique(rows // _STRETCH, return_index=True)
    movement = [signal[part].std() * len(part) for part in np.split(rows, places[1:])]
    chosen = np.sort(starts[np.argsort(movement)[-_STRETCHES:]])
    kept = (chosen[:, None] * _STRETCH + np.arange(_STRETCH)).ravel()
    kept = kept[kept <= rows[-1]]
    restarts = steps.restarts[kept] | (np.diff(kept, prepend=-2) > 1)[:, None]
    wanted = np.where(np.isin(kept, rows), cv[kept], np.nan)
    return signal[kept], Steps(steps.time[kept], steps.elapsed[kept], restarts), wanted
