"""What the journal holds. Times are UTC; durations are seconds on a clock that never steps."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from flowsoft.record.events import Kind

Verb = Literal["acknowledge", "comment", "shelve", "unshelve", "reset_total"]


@dataclass(frozen=True, slots=True)
class Action:
    """Something that an operator did."""

    time: datetime
    verb: Verb
    valve: str
    area: str
    kind: Kind | None  # None for a reset
    user: str
    comment: str = ""  # for a reset, the total that was given up
    episode: str = ""
    until: datetime | None = None  # the end of a shelving


@dataclass(frozen=True, slots=True)
class Episode:
    """One activation of an alarm."""

    id: str
    valve: str  # empty for the lost source
    area: str
    kind: Kind
    started: datetime
    ended: datetime | None  # None while it lasts
    duration: float  # without the time for which the service was down
    severity: int  # the highest
    worst_sigma: float | None
    message: str  # at the highest severity
    actions: tuple[Action, ...] = ()  # oldest first

    @property
    def acknowledgement(self) -> Action | None:
        return next((action for action in self.actions if action.verb == "acknowledge"), None)


@dataclass(frozen=True, slots=True)
class Tally:
    """A valve's counters."""

    valve: str
    area: str
    total: float
    total_unit: str
    since: datetime  # the last reset, or the start of the record; `total` and `unmeasured` count from here
    unmeasured: float
    regime_time: Mapping[str, float]  # by the regime's word, over the valve's whole record

    @property
    def cavitation_time(self) -> float:
        return sum(self.regime_time[word] for word in ("incipient", "developed", "full"))


@dataclass(frozen=True, slots=True)
class Rank:
    """A line of the ranking by time in cavitation."""

    tally: Tally
    episodes: int  # cavitation alarms in the journal
    worst_sigma: float | None  # in those
