"""A valve's calibration: finished tables, which mean the same whatever later releases fit."""

from typing import Literal, NamedTuple

LONGEST_DELAY = 600.0  # s; the service keeps this much of a signal in memory
LONGEST_LAG = 3600.0
WIDEST_BAND = 1000.0  # %
ROUGH_LOSS = 20.0  # %; a fitted loss with a wider band does not tell the pressures at the valve

Lagged = Literal["opening", "flow"]


class Fit(NamedTuple):
    """From one signal of the opening to Cv."""

    delay: float  # s
    lag: float
    applies_to: Lagged  # what is delayed and lagged
    range: tuple[float, float]  # % open; outside it Flow is Uncertain
    travel: tuple[float, ...]
    cv: tuple[float, ...]
    band: tuple[float, ...]  # % of the flow


class FittedLoss(NamedTuple):
    """What takes the place of `loss = "unknown"`."""

    side: str
    cv: float
    band: float  # of the loss, in % of the whole drop at the highest flows fitted


class Calibration(NamedTuple):
    note: str  # where it came from, for people
    method: str
    drop: tuple[float, float]  # Pa: the least and the greatest that it was fitted on
    position: Fit | None
    mv: Fit | None
    has_line: bool = False
    loss: FittedLoss | None = None
