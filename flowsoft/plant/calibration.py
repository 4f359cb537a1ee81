"""A valve's calibration: finished tables, which mean the same whatever later releases fit."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

LONGEST_DELAY = 600.0  # s; the service keeps this much of a signal in memory
LONGEST_LAG = 3600.0
WIDEST_BAND = 1000.0  # %
_ROUGH_LOSS = 20.0  # %; a fitted loss with a wider band does not tell the pressures at the valve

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


class FittedLine(NamedTuple):
    described: Mapping[str, tuple[float, ...]]  # `Line.figures` at the time
    factor: float = 1.0  # on the described losses
    unknown_cv: float | None = None  # of `loss = "unknown"`
    band: float = 0.0  # of the losses, in % of the whole drop at the highest flows fitted


class Calibration(NamedTuple):
    note: str  # where it came from, for people
    method: str
    drop: tuple[float, float]  # Pa: the least and the greatest that it was fitted on
    position: Fit | None
    mv: Fit | None
    line: FittedLine | None = None

    @property
    def has_rough_loss(self) -> bool:
        return self.line is not None and self.line.band > _ROUGH_LOSS
