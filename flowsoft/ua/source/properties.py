"""What a server says about a tag beside its value: its unit, its range and its type (Part 8, 5.3)."""

import asyncio
import logging
import math
import struct
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from asyncua import ua

from flowsoft.plant.inputs import TagFacts
from flowsoft.throttle import ThrottledLog
from flowsoft.ua.codes import DOUBLE, FLOAT, is_bad
from flowsoft.ua.source import codec
from flowsoft.ua.source.failures import LinkError
from flowsoft.ua.source.session import ClientSession, ListService, good_value, standard_node
from flowsoft.ua.stack.binary import Reader, decode, encode
from flowsoft.ua.units import unit_name
from flowsoft.wording import quoted

log = logging.getLogger(__name__)

UNIT, RANGE = "EngineeringUnits", "EURange"
# A server may refuse these questions, or answer in a form that asyncua cannot decode, and still serve values.
_NO_ANSWER = Exception
_FLOATS = ua.NodeId(FLOAT), ua.NodeId(DOUBLE)
_UNITS_IN_A_ROUND = 100
_MOST_HANG_UPS = 5  # enough for the session to have tried its smallest call


async def _find(session: ClientSession, nodes: Mapping[int, bytes], name: str) -> dict[int, bytes]:
    """The property of that name, for each node that has it."""
    step = ua.RelativePathElement(
        standard_node("HierarchicalReferences"), False, True, ua.QualifiedName(name)
    )
    path = encode(ua.RelativePath([step]))

    def unpack(reply: Reader, count: int) -> list[ua.NodeId | None]:
        found = []
        for _ in range(count):
            status, size = struct.unpack("<Ii", reply.read(8))
            targets = [decode(ua.BrowsePathTarget, reply) for _ in range(size)]
            found.append(session.local(targets[0].TargetId) if targets and not is_bad(status) else None)
        return found

    parts = await session.call(ListService.TRANSLATE, b"", [node + path for node in nodes.values()], unpack)
    found = (node for part in parts for node in part)
    return {row: encode(node) for row, node in zip(nodes, found, strict=True) if node is not None}


async def _read(
    session: ClientSession, nodes: Mapping[int, bytes], attribute: int = ua.AttributeIds.Value
) -> dict[int, Any]:
    results = await session.read_items([codec.read_item(node, attribute) for node in nodes.values()])
    return dict(zip(nodes, map(good_value, results), strict=True))


async def read_ranges(session: ClientSession, nodes: Mapping[int, bytes]) -> dict[int, tuple[float, float]]:
    found = {}
    with suppress(_NO_ANSWER):
        found = await _read(session, await _find(session, nodes, RANGE))
    spans = {row: (each.Low, each.High) for row, each in found.items() if isinstance(each, ua.Range)}
    return {row: (low, high) for row, (low, high) in spans.items() if 0 < high - low < math.inf}


class FactBook:
    """One server's facts. They outlive sessions, so that a unit which changes in an outage is noticed."""

    def __init__(self, first_units: dict[str, str]) -> None:
        self._first_units = first_units  # shared within a redundant pair
        self.facts: Mapping[str, TagFacts] = {}  # a new mapping after each change
        self.hang_ups = 0  # sessions in a row that ended on the question for units
        self._log = ThrottledLog(log.warning)

    def note(self, units: Mapping[str, str], floats: Mapping[str, bool]) -> None:
        changed = {}
        for tag in {*units, *floats}:
            old = self.facts.get(tag, TagFacts())
            unit = units.get(tag) or old.unit
            first = unit and self._first_units.setdefault(tag, unit)
            if (new := TagFacts(unit, first, floats.get(tag, old.is_float))) != old:
                changed[tag] = new
            if old.unit not in ("", unit):
                self._log.report(f"The unit of {tag} was {quoted(old.unit)} and is now {quoted(unit)}.")
        if changed:
            self.facts = {**self.facts, **changed}


class FactReader:
    """Keeps a FactBook up to date over one session. `nodes` are encoded ids, by their row in `tags`."""

    def __init__(self, session: ClientSession, book: FactBook) -> None:
        self._session, self._book = session, book
        self._units: dict[str, bytes] = {}  # the node that holds each tag's unit; the longest unread first
        if book.hang_ups >= _MOST_HANG_UPS:
            log.warning("The source hangs up when asked for units, so a change of unit will not be noticed.")

    async def describe(self, tags: Sequence[str], nodes: Mapping[int, bytes]) -> set[int]:
        """Gives the rows that had a unit which now cannot be read."""
        units: dict[int, Any] = {}
        types: dict[int, Any] = {}
        with suppress(_NO_ANSWER):
            types = await _read(self._session, nodes, ua.AttributeIds.DataType)
        with suppress(_NO_ANSWER):
            found = await self._find_units(nodes)
            for row in nodes:
                self._units.pop(tags[row], None)
            self._units |= {tags[row]: node for row, node in found.items()}
            units = await _read(self._session, found)
        self._book.note(
            {tags[row]: unit_name(unit) for row, unit in units.items()},
            {tags[row]: kind in _FLOATS for row, kind in types.items() if kind is not None},
        )
        unread = (row for row in nodes if tags[row] in self._units and units.get(row) is None)
        return {row for row in unread if self._book.facts.get(tags[row], TagFacts()).unit}

    async def _find_units(self, nodes: Mapping[int, bytes]) -> dict[int, bytes]:
        book = self._book
        if not nodes or book.hang_ups >= _MOST_HANG_UPS:
            return {}
        try:
            found = await _find(self._session, nodes, UNIT)
        except (ConnectionError, LinkError, asyncio.CancelledError):
            book.hang_ups += 1
            raise
        book.hang_ups = 0
        return found

    async def audit(self) -> None:
        """Read some units again: not every server announces a change, and none does to a tag that we poll."""
        tags = list(islice(self._units, _UNITS_IN_A_ROUND))
        nodes = [self._units.pop(tag) for tag in tags]
        self._units |= zip(tags, nodes, strict=True)
        with suppress(_NO_ANSWER):
            units = await _read(self._session, dict(enumerate(nodes)))
            self._book.note({tags[row]: unit_name(unit) for row, unit in units.items()}, {})
