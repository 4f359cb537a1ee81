"""Local clocks, and the hour that they show twice."""

from functools import partial

import polars as pl

from flowsoft.errors import InputError
from flowsoft.wording import quoted
from flowsoft.zones import zone_named

# Between them, these put their clocks back whenever most of the world's plants do.
_CHANGING_ZONES = (
    "Europe/London",
    "Europe/Berlin",
    "Europe/Helsinki",
    "America/New_York",
    "America/Santiago",
    "Australia/Sydney",
    "Pacific/Auckland",
    "Asia/Jerusalem",
    "Africa/Cairo",
)


def find_zone(name: str) -> str:
    """The IANA name that `name` spells."""
    found = zone_named(name, "--timezone").key
    try:
        pl.Series(dtype=pl.Datetime).dt.replace_time_zone(found)
    except pl.exceptions.PolarsError:  # it has its own list
        raise InputError(f"--timezone: {quoted(name)} is too new a name. Give a neighbouring zone.") from None
    return found


def to_utc(times: pl.Series, zone: str) -> tuple[pl.Series, pl.Series]:
    """A local clock's times in UTC, as the first and the second pass of a repeated hour; null if skipped."""
    in_zone = partial(times.cast(pl.Datetime("us")).dt.replace_time_zone, zone, non_existent="null")
    return in_zone(ambiguous="earliest").dt.epoch("us"), in_zone(ambiguous="latest").dt.epoch("us")


def is_repeated_somewhere(times: pl.Series) -> pl.Series:
    """Whether a clock with daylight saving shows each of these times twice."""
    twice = (first != second for first, second in (to_utc(times, zone) for zone in _CHANGING_ZONES))
    return pl.select(pl.any_horizontal(twice).fill_null(False)).to_series()


def clock_text(time: int) -> str:
    """For messages."""
    return str(pl.Series([time]).cast(pl.Datetime("us")).item())
