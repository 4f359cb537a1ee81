"""Calibrations: finished tables, which mean the same whatever later releases fit."""

from collections.abc import Mapping
from datetime import datetime
from typing import Literal, NamedTuple

LONGEST_DELAY = 600.0  # s; the service keeps this much of a signal in memory
LONGEST_LAG = 3600.0
WIDEST_BAND = 1000.0  # %
_ROUGH_LOSS = 20.0  # %; a fitted loss with a wider band does not tell the pressures at the valve

Figures = Mapping[str, str | float | tuple[float, ...]]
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


class FittedRows(NamedTuple):
    """By which `replay` knows the history again."""

    first: datetime  # on the history's own clock, which may have no zone
    last: datetime
    seconds: tuple[float, ...]  # from `first` to a few of the rows
    readings: tuple[float, ...]  # the reference's own values in those


class Calibration(NamedTuple):
    note: str  # where it came from, for people
    method: str
    drop: tuple[float, float]  # Pa: the least and the greatest that it was fitted on
    position: Fit | None
    mv: Fit | None
    line: FittedLine | None = None
    valve: Figures | None = None  # `Valve.figures` at the time; release 1.0 did not record them
    xt: float | None = None  # at full travel, where the readings showed it
    fl: float | None = None
    group: str | None = None  # on whose reference it was fitted
    rows: FittedRows | None = None

    @property
    def has_rough_loss(self) -> bool:
        return self.line is not None and self.line.band > _ROUGH_LOSS


class GroupCalibration(NamedTuple):
    """Valves that were fitted on their sum err in ways that cancel, at flows like those fitted."""

    note: str
    valves: tuple[str, ...]
    curves: str  # the fingerprint of the flowing ones' calibrations at the time
    band: float  # % of the sum
    flows: tuple[tuple[float, ...], ...]  # kg/h through each valve, at some typical moments
    rows: FittedRows | None = None

    @property
    def flowing(self) -> list[str]:
        """The valves whose curves it rests on."""
        return [name for name, *flows in zip(self.valves, *self.flows, strict=True) if any(flows)]
