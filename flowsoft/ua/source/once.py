"""A single look at the source, for commands."""

import logging
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager

import numpy as np

from flowsoft.config.source import SourceSettings
from flowsoft.errors import FlowsoftError, InputError
from flowsoft.physics.arrays import Codes, Floats
from flowsoft.plant.inputs import SignalState, TagFacts
from flowsoft.ua.source.heartbeat import Heartbeat
from flowsoft.ua.source.properties import FactBook, FactReader, read_ranges
from flowsoft.ua.source.session import ClientSession, brief_session
from flowsoft.ua.source.supervisor import read_health
from flowsoft.ua.source.table import classify
from flowsoft.ua.stack.binary import encode

log = logging.getLogger(__name__)


@asynccontextmanager
async def best_session(settings: SourceSettings, warn: bool = False) -> AsyncIterator[ClientSession]:
    """A session with the server that the service would use. `warn` logs why any other cannot be used."""
    url = settings.url[0] if len(settings.url) == 1 else await _best_url(settings, warn)
    async with brief_session(settings, url) as session:
        await read_health(session)
        yield session


async def _best_url(settings: SourceSettings, warn: bool) -> str:
    levels, failures = {}, []
    for url in settings.url:
        try:
            async with brief_session(settings, url) as session:
                levels[url], _ = await read_health(session)
        except InputError:
            raise
        except FlowsoftError as error:
            failures.append(str(error))
    if not levels:
        raise FlowsoftError("\n".join(failures))
    if warn:
        for failure in failures:
            log.warning("A redundant server could not take over. %s", failure)
    return max(levels, key=levels.__getitem__)


async def read_once(settings: SourceSettings, tags: Sequence[str]) -> tuple[Floats, Codes]:
    """What `Source.snapshot` would give. FlowsoftError if there is no link."""
    values, states = np.full(len(tags), np.nan), np.full(len(tags), SignalState.MISSING, np.uint8)
    async with best_session(settings, warn=True) as session:
        if settings.heartbeat is not None:
            if await session.find(settings.heartbeat) is None:
                raise InputError(
                    f"source.heartbeat: the source has no tag {settings.heartbeat}, or refuses to show it. "
                    "`flowsoft browse` lists its tags."
                )
            heartbeat = Heartbeat(session, settings.heartbeat, settings.heartbeat_timeout)
            while (verdict := heartbeat.verdict) == SignalState.WAITING:
                await heartbeat.look()
            if verdict == SignalState.STALE:
                return values, np.full_like(states, SignalState.STALE)
        nodes = _encoded(session, tags)
        found = await session.read_numbers(list(nodes.values()))
        values[list(nodes)], states[list(nodes)] = classify(*found)
    return values, states


async def describe_once(
    settings: SourceSettings, tags: Sequence[str]
) -> tuple[Mapping[str, TagFacts], dict[str, tuple[float, float]]]:
    """The facts and the ranges of those tags that have any."""
    book = FactBook({})
    async with best_session(settings) as session:
        nodes = _encoded(session, tags)
        await FactReader(session, book).describe(tags, nodes)
        ranges = await read_ranges(session, nodes)
    return book.facts, {tags[row]: ends for row, ends in ranges.items()}


def _encoded(session: ClientSession, tags: Sequence[str]) -> dict[int, bytes]:
    return {row: encode(node) for row, tag in enumerate(tags) if (node := session.resolve(tag)) is not None}
