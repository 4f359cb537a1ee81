"""Local clocks, and the hour that they show twice."""

import zoneinfo
from difflib import get_close_matches
from typing import Literal

import polars as pl

from flowsoft.errors import InputError
from flowsoft.tables.table import shown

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
    zones = {zone.lower(): zone for zone in zoneinfo.available_timezones()}
    try:
        return str(pl.Series(dtype=pl.Datetime).dt.replace_time_zone(zones[name.lower()]).dtype.time_zone)  # type: ignore[attr-defined]
    except (KeyError, pl.exceptions.PolarsError):
        cities = {zone.rpartition("/")[2]: spelling for zone, spelling in zones.items()}
        near = get_close_matches(name.lower().rpartition("/")[2], cities, 1)
        example = cities[near[0]] if near else "Europe/Berlin, Asia/Tokyo or UTC"
        raise InputError(
            f"--timezone: {shown(name)} is not a time zone. Write a name such as {example}."
        ) from None


def to_utc(times: pl.Series, zone: str, repeated: Literal["earliest", "latest"]) -> pl.Series:
    """Microseconds on a local clock as UTC; null in the hour that the clock skips."""
    local = times.cast(pl.Datetime("us"))
    return local.dt.replace_time_zone(zone, ambiguous=repeated, non_existent="null").dt.epoch("us")


def is_repeated_somewhere(times: pl.Series) -> pl.Series:
    """Whether a clock with daylight saving shows each of these times twice."""
    twice = (to_utc(times, zone, "earliest") != to_utc(times, zone, "latest") for zone in _CHANGING_ZONES)
    return pl.select(pl.any_horizontal(twice).fill_null(False)).to_series()


def clock_text(time: int) -> str:
    """For messages."""
    return str(pl.Series([time]).cast(pl.Datetime("us")).item())
