"""`--since` and `--until`, on the clock of a history."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from flowsoft.errors import InputError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

When = datetime | timedelta  # a time, or an age


def on_clock(flag: str, when: When, zone: str | None) -> int:
    """In microseconds. A history with no zone is taken to be as old as this computer's clock makes it."""
    if isinstance(when, timedelta):
        when = datetime.now(UTC if zone else None) - when
    if when.tzinfo is None:
        when = when.replace(tzinfo=ZoneInfo(zone) if zone else UTC)
    elif zone is None:
        raise InputError(
            f"{flag} has a UTC offset, and the history's times have none. Leave it out, or give --timezone."
        )
    return (when - _EPOCH) // timedelta(microseconds=1)
