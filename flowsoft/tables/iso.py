"""Times as ISO 8601 text."""

from collections.abc import Callable
from datetime import timedelta
from functools import cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from flowsoft.tables.times import DAY, SECOND


def iso_text(stamps: pl.Series, tick: int = SECOND) -> pl.Series:
    """With the decimals that steps of `tick` microseconds need, and the UTC offset if there is a zone.

    Dates, times of day and offsets are each formatted once: this is several times faster than strftime.
    """
    local = stamps.dt.replace_time_zone(None).dt.epoch("us").to_numpy()
    days, clock = np.divmod(local, DAY)
    parts = [
        _each_once(days, lambda day: f"{np.datetime64(day, 'D')}T"),
        _seconds_of_a_day().gather(clock // SECOND),
    ]
    if tick < SECOND:
        # The leading 1 keeps the zeros, and gives its place to the point.
        digits = pl.Series((clock % SECOND + SECOND) // tick).cast(pl.String)
        parts.append("." + digits.str.slice(1))
    if getattr(stamps.dtype, "time_zone", None):
        parts.append(_each_once((local - stamps.dt.epoch("us").to_numpy()) // SECOND, _offset))
    return pl.select(pl.concat_str(parts)).to_series()


def _each_once(numbers: NDArray[np.int64], spell: Callable[[int], str]) -> pl.Series:
    changes = np.append(True, numbers[1:] != numbers[:-1])
    return pl.Series([spell(number) for number in numbers[changes].tolist()]).gather(changes.cumsum() - 1)


def _offset(seconds: int) -> str:
    return "+-"[seconds < 0] + str(timedelta(seconds=abs(seconds))).zfill(8).removesuffix(":00")


@cache
def _seconds_of_a_day() -> pl.Series:
    minutes = pl.Series([f"{minute // 60:02}:{minute % 60:02}:" for minute in range(24 * 60)])
    seconds = pl.Series([f"{second:02}" for second in range(60)])
    count = np.arange(DAY // SECOND)
    return minutes.gather(count // 60) + seconds.gather(count % 60)
