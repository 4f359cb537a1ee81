"""Hours, days and months on a local clock, as the quarters of an hour at which they start."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Literal

import numpy as np

from flowsoft.errors import InputError
from flowsoft.physics.arrays import Indexes
from flowsoft.wording import quoted

QUARTER = 900  # s
MOST_PERIODS = 10_000
_EPOCH = datetime.fromtimestamp(0, UTC)
_LONGEST_HOUR = 8  # in quarters, as are the next
_USUAL = {"hour": 4, "day": 96, "month": 4 * 24 * 30}
_MOST_YEARS = 30
_MARGIN = 34  # days, more than any period

By = Literal["hour", "day", "month"]


def day_start(text: str) -> timedelta:
    if not (found := re.fullmatch(r"([01]?[0-9]|2[0-3])(?::(00|15|30|45))?(?::00)?", text.strip())):
        raise InputError(
            f"A day cannot start at {quoted(text)}. Write a quarter of an hour, like 06:00 or 05:45."
        )
    return timedelta(hours=int(found[1]), minutes=int(found[2] or 0))


@dataclass(frozen=True)
class Calendar:
    by: By
    zone: tzinfo = UTC
    day_starts: timedelta = timedelta()

    def seconds(self, when: datetime | timedelta, now: float) -> float:
        """Of a time or an age. A plain date stands for the start of that day."""
        if isinstance(when, timedelta):
            return now - when.total_seconds()
        if when.tzinfo is None:
            is_date = when.time() == datetime.min.time()
            when = (when + self.day_starts * is_date).replace(tzinfo=self.zone)
        return (when - _EPOCH).total_seconds()

    def start(self, quarter: int) -> datetime:
        return (_EPOCH + timedelta(seconds=quarter * QUARTER)).astimezone(self.zone)

    def edges(self, since: float, until: float) -> Indexes:
        """Of the whole periods that reach into that time; one more than there are periods."""
        first, last = int(max(since, 0) // QUARTER), int(-(-until // QUARTER))
        if last <= first:
            raise InputError(
                "The period is empty. Its start must lie before its end, and before the present."
            )
        if last - first > min(MOST_PERIODS * _USUAL[self.by], _MOST_YEARS * 366 * 96):
            raise InputError(
                f"That is over {MOST_PERIODS:,} periods or {_MOST_YEARS} years. "
                "Choose a later start, or longer periods."
            )
        starts = self._hours(first, last) if self.by == "hour" else self._days(first, last)
        before, after = int(np.searchsorted(starts, first, "right")), int(np.searchsorted(starts, last))
        return starts[before - 1 : after + 1]

    def _hours(self, first: int, last: int) -> Indexes:
        quarters = range(first - _LONGEST_HOUR, last + _LONGEST_HOUR + 1)
        return np.array([each for each in quarters if self.start(each).minute == 0])

    def _days(self, first: int, last: int) -> Indexes:
        """In the hour that clocks show twice a day starts the first time. In one they skip, an hour late."""
        dates = range(self.start(first).toordinal() - _MARGIN, self.start(last).toordinal() + _MARGIN)
        days = [day for day in map(datetime.fromordinal, dates) if self.by == "day" or day.day == 1]
        return np.unique([int(self.seconds(day, 0) // QUARTER) for day in days])
