"""One live cycle, as the service hands it to its sinks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from flowsoft.engine.results import Results
from flowsoft.physics.arrays import Codes, Floats
from flowsoft.plant.asset import Asset
from flowsoft.plant.inputs import Signal, TagFacts


@dataclass(frozen=True)
class Link:
    """The state of the connection to the source."""

    connected: bool = False
    url: str = ""
    detail: str = "not connected yet"  # why it is down, in plain words; empty while it is up
    reconnects: int = 0
    clock_skew: float = 0.0  # seconds by which the source's clock is ahead of ours
    is_stale: bool = False  # connected, but the source's heartbeat tag has stopped
    facts: Mapping[str, TagFacts] = field(default_factory=dict, compare=False, repr=False)  # by tag

    @property
    def why_lost(self) -> str | None:
        """None while its values can be used. A link that is up is not enough for that."""
        if self.is_stale:
            return "Its heartbeat tag has stopped."
        return None if self.connected else self.detail


@dataclass(frozen=True)
class Frame:
    """One row of the engine's results, which nobody changes once the frame is made."""

    assets: tuple[Asset, ...]  # the same object from cycle to cycle, until the configuration is reloaded
    time: datetime  # UTC
    clock: float  # monotonic seconds
    heartbeat: int
    link: Link
    results: Results
    reasons: Sequence[str]
    signals: Sequence[Signal]
    readings: Floats  # of those signals, as the source gave them
    states: Codes


def longest_age(cycle: float) -> float:
    """The seconds after which a frame shows that the cycle has stopped."""
    return 2 * cycle + 3
