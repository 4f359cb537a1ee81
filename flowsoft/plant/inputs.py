"""An asset's inputs: where each comes from, and how its raw value becomes SI."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple, get_args

Role = Literal[
    "mv",
    "position",
    "p1",
    "p2",
    "dp",
    "temperature",
    "density",
    "molar_mass",
    "upstream.level",
    "upstream.pump.speed",
    "downstream.level",
    "running",
    "reference",
    "suppress",
]
ROLES: tuple[Role, ...] = get_args(Role)
HIGHEST_PRESSURE = 5e8  # Pa; beyond it a reading is a fault, not a process


class Signal(NamedTuple):
    tag: str | None
    column: str | None


class SignalState(IntEnum):
    """The state of one value. Every state after UNCERTAIN is Bad, and the value is then ignored."""

    GOOD = 0
    UNCERTAIN = 1
    BAD = 2  # the source, or the history file, marks it Bad
    WAITING = 3  # no value has come yet
    MISSING = 4  # the source has no such tag, or refuses to show it
    NOT_A_NUMBER = 5  # null, NaN, text or an array
    NO_LINK = 6  # the source is not connected
    STALE = 7  # the source's heartbeat tag has stopped
    FROZEN = 8  # unchanged for longer than `frozen_after`; set by the engine
    IMPOSSIBLE = 9  # outside what the quantity can be; set by the engine


@dataclass(frozen=True)
class Input:
    """si = raw * scale + offset, where raw is the signal's value or the constant."""

    signal: Signal | None
    constant: float | None = None
    unit: str = ""  # of the raw value, in its standard spelling; empty for a plain number
    scale: float = 1.0
    offset: float = 0.0
    possible: tuple[float, float] = (-1e15, 1e15)  # in SI
    frozen_after: float = math.inf  # seconds
    true_value: float = 1.0  # the raw value that a Boolean true, which arrives as 1, stands for

    @property
    def label(self) -> str:
        return (self.signal.tag or self.signal.column or "") if self.signal else "constant"
