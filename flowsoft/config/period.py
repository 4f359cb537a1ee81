"""The ends of a period, as flags and queries give them."""

from contextlib import suppress
from datetime import datetime, timedelta

from flowsoft.errors import InputError
from flowsoft.plant.units import DURATION
from flowsoft.wording import quoted

_OLDEST = timedelta(days=2000 * 365)


def when(flag: str, text: str | None) -> datetime | timedelta | None:
    """A time, or an age."""
    if text is None:
        return None
    with suppress(ValueError):
        return datetime.fromisoformat(text.strip())
    with suppress(ValueError, OverflowError):
        if (age := timedelta(seconds=abs(DURATION.parse(text)))) < _OLDEST:
            return age
    raise InputError(
        f'{flag}: {quoted(text)} is not a time. Write it like 2026-03-31, "2026-03-31 06:00+09:00" or "7 d".'
    )
