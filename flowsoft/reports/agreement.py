"""How well the inferred flow agrees with a reference meter."""

from typing import NamedTuple

import numpy as np

from flowsoft.physics.arrays import Floats
from flowsoft.physics.constants import MINUTE


class Agreement(NamedTuple):
    """Over the samples that have both flows. Unlike a mean of ratios, these are defined at zero flow."""

    samples: int
    bias: float  # sum(flow - meter) / sum|meter|
    error: float  # sum|flow - meter| / sum|meter|
    minute_error: float  # the same, with each minute's differences added up first
    in_band: float  # the share of samples; NaN without a band


def percent(share: float, sign: str = "") -> str:
    return f"{100 * share:{sign}.1f} %" if np.isfinite(share) else "-"


class AgreementSums:
    """Takes blocks shaped (time, flow) in order of time, for `count` flows."""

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
        parts = is_known, reading, error, np.abs(error), is_banded, is_inside
        self._sums += [part.sum(axis=0) for part in parts]
        minutes = np.append(self._minute, time // MINUTE)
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
