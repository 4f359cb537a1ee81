"""How a fit does on readings that it has not seen, beside the nameplate."""

from dataclasses import dataclass, replace

import numpy as np

from flowsoft.calibration.fitting import Fitted
from flowsoft.calibration.residuals import is_outlier
from flowsoft.calibration.samples import Samples
from flowsoft.engine.characteristic import Fits
from flowsoft.physics.arrays import Floats, Indexes, Mask, floats
from flowsoft.physics.constants import MINUTE
from flowsoft.plant.calibration import Fit
from flowsoft.reports.agreement import Agreement, AgreementSums

_FEWEST_IN_A_MINUTE = 3


@dataclass(frozen=True)
class Score:
    rows: Indexes
    flow: Floats  # by the fit, in the valve's flow unit
    is_counted: Mask  # not an outlier
    fit: Agreement  # its `minute_error` is NaN where the readings are too sparse for one
    nameplate: Agreement
    misses: Floats  # of those two, for the warnings: as `minute_error`, but small flows count in full
    outside_range: float  # share at which Flow would have been Uncertain
    miss_where_good: float  # the fit's, over the rest; NaN if there is none


def score_later(samples: Samples, earlier: Fitted, fit: Fit, rows: Indexes) -> Score:
    """`fit` is `earlier` as it would be stored."""
    timing, steps, applied = earlier.timing, samples.steps, Fits([fit])
    travel = timing.applied("opening", samples.signals[earlier.role], steps)
    at_once = samples.flow(applied.cv(travel[:, None])[:, 0], np.arange(len(travel)), travel)
    flow = timing.applied("flow", at_once, steps)[rows]
    band = timing.applied("flow", at_once * applied.band(travel[:, None])[:, 0] / 100, steps)[rows]
    is_outside, meter = applied.doubt(travel[rows, None])[:, 0] > 0, samples.meter[rows]
    is_counted = is_outside | ~is_outlier(travel[rows], np.nan_to_num(meter / flow - 1, posinf=1e3))
    return _scored(samples, earlier, rows, flow, band, is_counted, is_outside)


def score_spots(samples: Samples, fitted: Fitted) -> Score | None:
    """Each spot is predicted from the others. A single one cannot be."""
    if len(fitted.rows) < 2:
        return None
    flow = samples.flow(fitted.held_out, fitted.rows, fitted.travel)
    return _scored(
        samples, fitted, fitted.rows, flow, np.full_like(flow, np.nan), ~fitted.is_outlier, flow < 0
    )


def _scored(
    samples: Samples, fitted: Fitted, rows: Indexes, flow: Floats, band: Floats, counted: Mask, outside: Mask
) -> Score:
    signal = samples.signals[fitted.role][rows]
    before = replace(samples, valve=samples.uncalibrated).flow(fitted.curve.nameplate(signal), rows, signal)
    flows = np.column_stack([flow, before])
    counted = counted & ~np.isnan(flows).any(axis=1)
    time, meter = samples.time[rows[counted]], samples.meter[rows[counted]]
    sums = AgreementSums(2)
    sums.add(time, flows[counted], meter[:, None], band[counted, None])
    fit, nameplate = sums.finish()
    if is_sparse := fitted.is_spots or (np.unique_counts(time // MINUTE).counts < _FEWEST_IN_A_MINUTE).all():
        fit = fit._replace(minute_error=np.nan)
    period = np.arange(len(time)) if is_sparse else np.unique_inverse(time // MINUTE).inverse_indices
    ratios = floats([np.bincount(period, each) / np.bincount(period, meter) for each in flows[counted].T])
    misses, is_good = np.abs(ratios - 1)[:, period], ~outside[counted]
    where_good = float(misses[0] @ is_good / is_good.sum())
    return Score(
        rows, flow, counted, fit, nameplate, misses.sum(1) / len(time), float(outside.mean()), where_good
    )
