"""One live cycle, as the service hands it to everything that publishes or records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

from flowsoft.physics.arrays import Codes, Floats
from flowsoft.plant.valve import Valve


@dataclass(frozen=True)
class Link:
    """The state of the connection to the source."""

    connected: bool = False
    url: str = ""
    detail: str = "not connected yet"  # why it is down, in plain words; empty while it is up
    reconnects: int = 0
    clock_skew: float = 0.0  # seconds by which the source's clock is ahead of ours
    is_stale: bool = False  # connected, but the source's heartbeat tag has stopped


@dataclass(frozen=True)
class Frame:
    """One row of `Results`: arrays shaped (valve,), which nobody changes once the frame is made."""

    valves: tuple[Valve, ...]  # the same object from cycle to cycle, until the configuration is reloaded
    time: datetime  # UTC
    clock: float  # monotonic seconds
    heartbeat: int
    link: Link
    values: Mapping[str, Floats]
    quality: Mapping[str, Codes]
    reasons: Sequence[str]
