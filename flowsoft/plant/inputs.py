"""An asset's inputs: where each comes from, and how its raw value becomes SI."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

Role = Literal[
    "mv", "position", "p1", "p2", "dp", "temperature", "density", "molar_mass", "reference", "suppress"
]


class Signal(NamedTuple):
    tag: str | None
    column: str | None


@dataclass(frozen=True)
class Input:
    """si = raw * scale + offset, where raw is the signal's value or the constant."""

    signal: Signal | None
    constant: float | None = None
    scale: float = 1.0
    offset: float = 0.0
    possible: tuple[float, float] = (-1e15, 1e15)  # in SI
    frozen_after: float = math.inf  # seconds
    true_value: float = 1.0  # the raw value that a Boolean true, which arrives as 1, stands for

    @property
    def label(self) -> str:
        return (self.signal.tag or self.signal.column or "") if self.signal else "constant"
