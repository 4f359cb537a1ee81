"""What lies between a valve and the two points whose pressures are known. In SI."""

from dataclasses import dataclass
from enum import IntEnum, auto
from typing import NamedTuple

from flowsoft.physics.curves import CurveTable
from flowsoft.plant.inputs import Role
from flowsoft.plant.units import FlowUnit

LINE_ROLES: tuple[Role, ...] = ("upstream.level", "upstream.pump.speed", "downstream.level")
# For the friction of a pipe, where the fluid has no viscosity. In Pa s.
USUAL_VISCOSITY = {"liquid": 1e-3, "gas": 1.5e-5}
USUAL_XT = 0.7  # of a restriction


class LineDoubt(IntEnum):
    """The ways in which a line's laws stop applying, the gravest last. Each leaves the flow Uncertain."""

    NONE = 0
    OUTSIDE_PUMP_CURVE = auto()
    FLASHES_DOWNSTREAM = auto()
    BOILS_UPSTREAM = auto()
    UNKNOWN_LOSS = auto()
    PUMP_CANNOT_LIFT = auto()


class Pipe(NamedTuple):
    length: float
    bore: float
    roughness: float
    k: float  # the sum of its fittings' coefficients


class RatedLoss(NamedTuple):
    """As on an exchanger's data sheet."""

    drop: float
    at: float  # in `unit`
    unit: FlowUnit
    density: float | None  # at which it was rated; None: the present one


class Restriction(NamedTuple):
    cv: float
    xt: float = USUAL_XT


@dataclass(frozen=True)
class UnknownLoss:
    """It counts as none, until a calibration puts a Restriction in its place."""


class Pump(NamedTuple):
    curve: CurveTable  # head over flow, at the rated speed
    unit: FlowUnit  # of that flow


class Side(NamedTuple):
    """From the known point to the valve. A level and a pump's speed are among the valve's inputs."""

    elevation: float | None = None  # None: neither it nor a level is given
    pump: Pump | None = None
    loss: RatedLoss | Restriction | UnknownLoss | None = None
    pipe: Pipe | None = None

    @property
    def is_empty(self) -> bool:
        return self == Side()


class Line(NamedTuple):
    upstream: Side
    downstream: Side

    @property
    def unknown_side(self) -> str | None:
        return next(
            (name for name, side in self._asdict().items() if isinstance(side.loss, UnknownLoss)), None
        )

    def with_loss(self, side: str, loss: Restriction | UnknownLoss) -> "Line":
        return self._replace(**{side: getattr(self, side)._replace(loss=loss)})
