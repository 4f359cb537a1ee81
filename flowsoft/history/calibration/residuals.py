"""How large residuals are at each opening, and which of them are outliers."""

from typing import NamedTuple

import numpy as np

from flowsoft.physics.arrays import Floats, Mask, floats

_MOST_GROUPS = 12
_SIGMA_PER_MEDIAN = 1.4826
_OUTLYING = 6.0  # standard deviations
_NEVER_OUTLYING = 0.1  # so that, on clean data, a bend that the curve has yet to follow is not thrown out


class Profile(NamedTuple):
    travel: Floats
    size: Floats

    def __call__(self, travel: Floats) -> Floats:
        return np.interp(travel, self.travel, self.size)


def profile(travel: Floats, residuals: Floats, quantile: float, group_size: int) -> Profile:
    """That quantile of the residuals' size, in groups of neighbouring openings."""
    count = min(max(len(travel) // group_size, 1), _MOST_GROUPS)
    # Equal groups, but cut between openings: a valve may rest at one for half of the time.
    edges = np.unique(np.quantile(travel, np.arange(1, count) / count))
    group = np.searchsorted(edges, travel)
    groups = [
        members for index in range(len(edges) + 1) if (members := group == index).sum() >= group_size // 2
    ]
    return Profile._make(
        floats(
            [
                (np.median(travel[members]), np.quantile(np.abs(residuals[members]), quantile))
                for members in groups or [group >= 0]
            ]
        ).T
    )


def _cutoff(travel: Floats, residuals: Floats) -> Floats:
    # Near the seat noise is many times larger, as a share of the flow, than wide open.
    sigma = _SIGMA_PER_MEDIAN * profile(travel, residuals, 0.5, 60)(travel)
    return np.maximum(_OUTLYING * sigma, _NEVER_OUTLYING)


def biweights(travel: Floats, residuals: Floats) -> Floats:
    """Tukey's: next to nothing for an outlier."""
    return np.maximum(1 - (residuals / _cutoff(travel, residuals)) ** 2, 1e-4) ** 2


def is_outlier(travel: Floats, residuals: Floats) -> Mask:
    return np.abs(residuals) > _cutoff(travel, residuals)
