"""The unit that a source or a history states for a tag, against that of the configuration."""

import math
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from flowsoft.plant import units
from flowsoft.plant.inputs import Input


class _Meaning(NamedTuple):
    quantity: str
    scale: float
    offset: float = 0.0
    is_gauge: bool | None = None  # None where it does not say


@lru_cache(maxsize=1024)
def _meaning(text: str) -> _Meaning | None:
    with suppress(ValueError):
        unit = units.PRESSURE.unit(text)
        return _Meaning(units.DROP.name, unit.scale, is_gauge=unit.gauge)
    for dimension in (units.DROP, units.TEMPERATURE, units.DENSITY, units.LENGTH):
        with suppress(ValueError):
            unit = dimension.unit(text)
            return _Meaning(dimension.name, unit.scale, unit.offset)
    with suppress(ValueError):
        flow = units.flow_unit(text)
        return _Meaning(flow.basis, flow.scale)
    return None


def is_unit(text: str) -> bool:
    return _meaning(text) is not None


def agrees(stated: str, source: Input) -> bool | None:
    """None where that cannot be told, as for a tag of raw counts. "kPa" agrees with "kPaG" and "kPaA"."""
    theirs = _meaning(stated)
    # A level may be in %. As a stated unit that says nothing, since it is many servers' default.
    ours = _Meaning("%", 1.0) if source.unit == "%" else _meaning(source.unit)
    if theirs is None or ours is None or (source.instrument and source.instrument.counts):
        return None
    return (
        (theirs.quantity, theirs.offset) == (ours.quantity, ours.offset)
        and math.isclose(theirs.scale, ours.scale)
        and {theirs.is_gauge, ours.is_gauge} != {True, False}
    )
