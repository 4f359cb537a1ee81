"""How a fit does on readings that it has not seen, beside the nameplate."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flowsoft.calibration.fitting import Fitted
from flowsoft.calibration.residuals import is_outlier
from flowsoft.calibration.samples import Samples
from flowsoft.config.calibration import Fit
from flowsoft.engine.characteristic import Fits
from flowsoft.physics.arrays import Floats, Indexes, Mask
from flowsoft.physics.constants import MINUTE

_FEWEST_IN_A_MINUTE = 3


class Errors(NamedTuple):
    """In % of the meter's reading."""

    each: float  # the mean size, reading by reading
    by_minute: float  # the same of one-minute means; NaN where readings are too sparse for them
    bias: float  # of the total


@dataclass(frozen=True)
class Score:
    rows: Indexes
    flow: Floats  # by the fit, in the valve's flow unit
    is_counted: Mask  # not an outlier
    fit: Errors
    nameplate: Errors
    in_band: float  # share of the counted readings; NaN for spots
    outside_range: float  # share at which Flow would have been Uncertain


def score_later(samples: Samples, earlier: Fitted, fit: Fit, rows: Indexes) -> Score:
    """`fit` is `earlier` as it would be stored."""
    timing, steps, applied = earlier.timing, samples.steps, Fits([fit])
    travel = timing.applied("opening", samples.signals[earlier.role], steps)
    at_once = samples.flow(applied.cv(travel[:, None])[:, 0], np.arange(len(travel)), travel)
    flow = timing.applied("flow", at_once, steps)[rows]
    band = timing.applied("flow", at_once * applied.band(travel[:, None])[:, 0] / 100, steps)[rows]
    is_outside, meter = applied.doubt(travel[rows, None])[:, 0] > 0, samples.meter[rows]
    is_counted = is_outside | ~is_outlier(travel[rows], np.nan_to_num(meter / flow - 1, posinf=1e3))
    in_band = float(np.mean((np.abs(meter - flow) <= band)[is_counted]))
    return _scored(samples, earlier, rows, flow, is_counted, in_band, float(is_outside.mean()))


def score_spots(samples: Samples, fitted: Fitted) -> Score | None:
    """Each spot is predicted from the others. A single one cannot be."""
    if len(fitted.rows) < 2:
        return None
    flow = samples.flow(fitted.held_out, fitted.rows, fitted.travel)
    return _scored(samples, fitted, fitted.rows, flow, ~fitted.is_outlier, np.nan, 0.0)


def _scored(
    samples: Samples,
    fitted: Fitted,
    rows: Indexes,
    flow: Floats,
    is_counted: Mask,
    in_band: float,
    outside: float,
) -> Score:
    signal = samples.signals[fitted.role][rows]
    by_nameplate = samples.flow(fitted.curve.nameplate(signal), rows, signal)
    is_counted = is_counted & ~np.isnan(flow + by_nameplate)
    time, meter = samples.time[rows][is_counted], samples.meter[rows][is_counted]
    errors = (_errors(time, each[is_counted], meter, fitted.is_spots) for each in (flow, by_nameplate))
    return Score(rows, flow, is_counted, next(errors), next(errors), in_band, outside)


def _errors(time: Floats, flow: Floats, meter: Floats, is_spots: bool) -> Errors:
    if not len(time):
        return Errors(np.nan, np.nan, np.nan)
    _, minute, counts = np.unique((time - time[0]) // MINUTE, return_inverse=True, return_counts=True)
    is_full = counts >= max(np.median(counts) / 2, _FEWEST_IN_A_MINUTE)
    means = (np.bincount(minute, flow) / np.bincount(minute, meter))[is_full]
    return Errors(
        100 * float(np.mean(np.abs(flow / meter - 1))),
        100 * float(np.mean(np.abs(means - 1))) if len(means) and not is_spots else np.nan,
        100 * float(flow.sum() / meter.sum() - 1),
    )
