"""The unknown loss of a line.

A loss flattens the flow over the opening just as a flatter trim would, and no meter can tell which it is. So
the trim is taken to follow its nameplate about as well as real trims do, and the loss explains the rest. The
curve that is fitted afterwards makes up for any error here, so Flow hardly depends on it; the pressures do.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import approx_fprime, least_squares

from flowsoft.calibration.fitting import nameplate_shape
from flowsoft.calibration.response import Timing
from flowsoft.calibration.samples import Samples
from flowsoft.physics.arrays import Floats, Indexes, floats
from flowsoft.plant.calibration import FittedLoss
from flowsoft.plant.inputs import Role
from flowsoft.plant.line import Restriction, UnknownLoss
from flowsoft.plant.valve import Valve

_MOST_ROWS = 1000
_MOST_INDEPENDENT = 100  # neighbouring readings share their errors
_LEAST_SHARE, _LEAST_SCATTER = 1e-4, 0.005
# Standard deviations of ln Cv, for a curve that is good to 20 %: its size, its slope (K. Hama allows 30 %),
# and two bends.
_LEEWAY = floats([0.2, 0.15, 0.05, 0.05])


def as_configured(valve: Valve) -> Valve:
    """Without its calibration, and so with its loss unknown again."""
    line, loss = valve.line, valve.calibration and valve.calibration.loss
    return replace(
        valve, calibration=None, line=line.with_loss(loss.side, UnknownLoss()) if line and loss else line
    )


def with_loss(valve: Valve, side: str, cv: float) -> Valve:
    assert valve.line is not None
    return replace(valve, line=valve.line.with_loss(side, Restriction(cv)))


def fit_loss(samples: Samples, side: str, role: Role, rows: Indexes, timing: Timing) -> FittedLoss:
    """`samples` are those of the valve with no such loss, so their Cv is that of valve and loss together."""
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
    late = timing if timing.applies_to == "opening" else Timing(timing.delay + np.log(2) * timing.lag)
    travel = late.applied("opening", samples.signals[role], samples.steps)[rows]
    plate, together = np.log(nameplate_shape(samples.valve)(travel)), np.quantile(samples.cv[rows], 0.9)
    shapes = floats(
        [
            np.ones(len(rows)),
            plate - np.log(samples.valve.rated_cv),
            *(np.sin(n * np.pi * travel) for n in (1, 2)),
        ]
    )
    leeway = _LEEWAY * max(samples.valve.accuracy.curve, 1) / 20

    def misses(guess: Floats) -> Floats:
        """`guess` is the loss's share of the drop at the highest flows, and then the curve's departures."""
        trial = replace(samples, valve=with_loss(samples.valve, side, together / np.sqrt(guess[0])))
        flow = trial.flow(np.exp(plate + guess[1:] * leeway @ shapes), rows, travel)
        return np.clip(np.nan_to_num(samples.meter[rows] / flow - 1, nan=1), -1, 10)

    def costs(guess: Floats, scatter: float) -> Floats:
        errors = misses(guess) / scatter
        softened = errors / (1 + (errors / 2) ** 2) ** 0.25  # so that outliers weigh little
        return floats(np.r_[softened * np.sqrt(min(_MOST_INDEPENDENT / len(rows), 1)), guess[1:]])

    def slopes(guess: Floats, scatter: float) -> Floats:
        """With a step far above the tolerance of the flow's own solution."""
        return floats(approx_fprime(guess, costs, 1e-4, scatter))

    guess, scatter = floats([0.3, 0, 0, 0, 0]), 0.05
    bounds = np.r_[_LEAST_SHARE, np.full(4, -30)], np.r_[2, np.full(4, 30)]
    for _ in range(2):
        found = least_squares(
            costs, guess, slopes, bounds=bounds, args=(scatter,), xtol=1e-4, ftol=1e-5, max_nfev=30
        )
        guess = found.x
        if len(rows) > len(guess):
            scatter = max(1.4826 * float(np.median(np.abs(misses(guess)))), _LEAST_SCATTER)
    variance = np.linalg.inv(found.jac.T @ found.jac + 1e-9 * np.eye(len(guess)))[0, 0]
    band = min(max(196 * float(np.sqrt(variance)), 1), 100)
    return FittedLoss(side, float(f"{together / np.sqrt(guess[0]):.4g}"), float(f"{band:.2g}"))
