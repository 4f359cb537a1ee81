"""How well the inferred flow agrees with a reference meter."""

from typing import NamedTuple

import numpy as np

from flowsoft.physics.arrays import Floats

_MINUTE = 60.0


class Agreement(NamedTuple):
    """Over the samples that have both flows. Errors are fractions of the meter's mean reading."""

    samples: int
    bias: float
    error: float  # mean absolute
    minute_error: float  # the same, of one-minute means
    in_band: float  # the share of samples; NaN without a band


class AgreementSums:
    def __init__(self, count: int) -> None:
        self._sums = np.zeros((6, count))
        self._minute = -1.0
        self._open_minute = np.zeros(count)  # its sum of errors so far
        self._past_minutes = np.zeros(count)

    def add(self, time: Floats, flow: Floats, reference: Floats, band: Floats) -> None:
        error = flow - reference
        is_known = ~np.isnan(error)
        if not is_known.any():
            return
        is_banded, is_inside = is_known & ~np.isnan(band), np.abs(error) <= band
        error, reading = np.where(is_known, error, 0), np.where(is_known, np.abs(reference), 0)
        for total, part in zip(
            self._sums, (is_known, reading, error, np.abs(error), is_banded, is_inside), strict=True
        ):
            total += part.sum(axis=0)
        minutes = np.append(self._minute, time // _MINUTE)
        starts = np.flatnonzero(np.append(True, minutes[1:] != minutes[:-1]))
        by_minute = np.add.reduceat(np.vstack([self._open_minute, error]), starts)
        self._past_minutes += np.abs(by_minute[:-1]).sum(axis=0)
        self._minute, self._open_minute = minutes[-1], by_minute[-1]

    @np.errstate(all="ignore")
    def finish(self) -> list[Agreement]:
        samples, reading, error, absolute, banded, inside = self._sums
        minutes = self._past_minutes + np.abs(self._open_minute)
        shares = np.array([error / reading, absolute / reading, minutes / reading, inside / banded])
        return [Agreement(int(count), *row) for count, row in zip(samples, shares.T.tolist(), strict=True)]
