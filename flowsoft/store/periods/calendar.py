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
_LONGEST = {"hour": 8, "day": 4 * 49, "month": 4 * 24 * 32}  # in quarters; a day has been skipped
_USUAL = {"hour": 4, "day": 96, "month": 4 * 24 * 30}
_MOST_YEARS = 30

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
        return (when - datetime.fromtimestamp(0, UTC)).total_seconds()

    def start(self, quarter: int) -> datetime:
        return datetime.fromtimestamp(quarter * QUARTER, self.zone)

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
        quarters = np.arange(max(first - _LONGEST[self.by], 0), last + _LONGEST[self.by] + 1)
        starts: Indexes = quarters[self._starts_one([self.start(each) for each in quarters.tolist()])]
        before, after = int(np.searchsorted(starts, first, "right")), int(np.searchsorted(starts, last))
        return starts[max(before - 1, 0) : after + 1]

    def _starts_one(self, times: list[datetime]) -> np.ndarray:
        if self.by == "hour":
            return np.array([time.minute == 0 for time in times])
        days = [time.replace(tzinfo=None) - self.day_starts for time in times]
        numbers = [day.toordinal() if self.by == "day" else 12 * day.year + day.month for day in days]
        # A day that starts in the hour that clocks show twice starts the first time.
        is_new: np.ndarray = np.diff(np.maximum.accumulate(numbers), prepend=numbers[0]) > 0
        return is_new
