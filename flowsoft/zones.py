"""Time zones by name."""

import zoneinfo
from difflib import get_close_matches
from functools import cache

from flowsoft.errors import InputError
from flowsoft.wording import quoted


@cache
def _names() -> dict[str, str]:
    return {zone.lower(): zone for zone in zoneinfo.available_timezones() - {"localtime", "Factory"}}


def zone_named(name: str, where: str) -> zoneinfo.ZoneInfo:
    """In any letter case."""
    if name.lower() in _names():
        return zoneinfo.ZoneInfo(_names()[name.lower()])
    cities = {zone.rpartition("/")[2]: spelling for zone, spelling in _names().items()}
    near = get_close_matches(name.lower().rpartition("/")[2][:50], cities, 1)
    example = cities[near[0]] if near else "Europe/Berlin, Asia/Tokyo or UTC"
    raise InputError(f"{where}: {quoted(name)} is not a time zone. Write a name such as {example}.")
