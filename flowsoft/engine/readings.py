"""What the engine is given: the raw values of signals over time."""

from dataclasses import dataclass
from enum import IntEnum

from flowsoft.physics.arrays import Codes, Floats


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
class Readings:
    """A block of samples. Columns follow `Engine.signals`; a Boolean is 0 or 1."""

    time: Floats  # (time,) rising seconds on any steady clock
    values: Floats  # (time, signal) in each signal's own unit
    states: Codes  # (time, signal) of SignalState
