"""The unit that a source or a history states for a tag, against that of the configuration."""

import math
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from flowsoft.plant import units
from flowsoft.plant.inputs import Input, SignalState, TagFacts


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


def _meant(source: Input) -> _Meaning | None:
    if source.instrument and source.instrument.counts:
        return None
    # A level may be in %. As a stated unit that says nothing, since it is many servers' default.
    return _Meaning(units.LENGTH.name, math.nan) if source.unit == "%" else _meaning(source.unit)


def agrees(stated: str, source: Input) -> bool | None:
    """None where that cannot be told, as for a tag of raw counts. "kPa" agrees with "kPaG" and "kPaA"."""
    if stated and stated == source.source_unit:
        return True
    theirs, ours = _meaning(stated), _meant(source)
    if theirs is None or ours is None:
        return None
    return (
        (theirs.quantity, theirs.offset) == (ours.quantity, ours.offset)
        and math.isclose(theirs.scale, ours.scale)
        and {theirs.is_gauge, ours.is_gauge} != {True, False}
    )


def unit_state(facts: TagFacts, source: Input) -> SignalState:
    """A unit that differs from the start may be a wrong label. One that changes is a change of meaning."""
    if is_right := agrees(facts.unit, source):
        return SignalState.GOOD
    if facts.unit != facts.first_unit:
        is_wrong = is_right is False or agrees(facts.first_unit, source)
        return SignalState.UNIT_CHANGED if is_wrong else SignalState.OTHER_UNIT
    # A unit of another quantity is a default that was never set, or loose speech, like m3/h for Nm3/h.
    theirs, ours = _meaning(facts.unit), _meant(source)
    is_rival = theirs and ours and theirs.quantity == ours.quantity
    return SignalState.OTHER_UNIT if is_rival else SignalState.GOOD
