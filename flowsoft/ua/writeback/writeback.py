"""Following the source's sessions and the service's frames, without ever holding either up."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

from asyncua import ua

from flowsoft.catalogue import WRITABLE
from flowsoft.config.config import Config
from flowsoft.errors import FlowsoftError
from flowsoft.frame import Frame
from flowsoft.plant.asset import Asset
from flowsoft.throttle import ThrottledLog
from flowsoft.ua.source import Source
from flowsoft.ua.source.failures import LinkError, explain
from flowsoft.ua.source.once import best_session
from flowsoft.ua.source.session import ClientSession, good_value
from flowsoft.ua.writeback.create import check_creation, create_tags
from flowsoft.ua.writeback.targets import Target, inspect
from flowsoft.ua.writeback.writer import Writer

log = logging.getLogger(__name__)


class WriteBack:
    """A sink. If the source is slow, it gets the newest frame and misses those between."""

    def __init__(self, config: Config, source: Callable[[], Source]) -> None:
        self._config, self._source = config, source  # a reload may replace the source
        self._workers: list[_Worker] = []
        self._earlier_failures = 0

    async def __aenter__(self) -> Self:
        self._start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await _stop(self._workers)

    @property
    def failed_writes(self) -> int:
        return self._earlier_failures + sum(worker.failures for worker in self._workers)

    def publish(self, frame: Frame) -> None:
        for worker in self._workers:
            worker.offer(frame)

    def reconfigure(self, config: Config) -> None:
        self._config = config
        if self._source() is not self._workers[0].source:
            self._start()
        for worker in self._workers:
            worker.reconfigure(config)

    def _start(self) -> None:
        for worker in self._workers:
            worker.task.cancel()
        source, self._earlier_failures = self._source(), self.failed_writes
        # Apart, so that the slow making of thousands of tags delays no write to the plant's own.
        self._workers = [_Worker(source, self._config, creates) for creates in (False, True)]
        source.before_stop = partial(_sign_off, self._workers)


async def _stop(workers: Sequence["_Worker"]) -> None:
    for worker in workers:
        worker.task.cancel()
    await asyncio.wait([worker.task for worker in workers])


async def _sign_off(workers: Sequence["_Worker"], session: ClientSession) -> None:
    await _stop(workers)
    for worker in workers:
        if worker.writer and worker.writer.session is session:
            await worker.writer.sign_off()


class _Worker:
    """Writes to one source: either to the tags that `write_back` names, or to those that it creates."""

    def __init__(self, source: Source, config: Config, creates: bool) -> None:
        self.failures = 0
        self.source, self._config, self._creates = source, config, creates
        self.writer: Writer | None = None
        self._frames: asyncio.Queue[Frame] = asyncio.Queue()
        self._written_for: Config | None = None
        self._refused: tuple[ClientSession, float] | None = None  # and until when
        self._kept_up: tuple[ClientSession | None, Sequence[Target]] = None, ()
        self._log = ThrottledLog(log.warning)
        self.task = asyncio.create_task(self._run(), name="write-back")

    def offer(self, frame: Frame) -> None:
        self._drop_frame()
        self._frames.put_nowait(frame)

    def reconfigure(self, config: Config) -> None:
        self._drop_frame()  # its assets may stand in other places than the new targets expect
        self._config, self._refused = config, None

    def _drop_frame(self) -> None:
        if not self._frames.empty():
            self._frames.get_nowait()

    async def _run(self) -> None:
        while True:
            frame = await self._frames.get()
            try:
                if session := self.source.session:
                    await self._write(session, frame)
            except Exception as error:  # no fault of the source may stop the service
                self.failures += 1
                if not isinstance(error, ConnectionError):  # which the link reports itself
                    self._log.report(f"Results are not reaching the source. {explain(error)}")

    async def _write(self, session: ClientSession, frame: Frame) -> None:
        config, writer = self._config, self.writer
        if writer is None or writer.session is not session or config is not self._written_for:
            writer = self.writer = None
        if writer is None or (self._creates and writer.has_lost_a_tag):
            if self._refused and self._refused[0] is session and time.monotonic() < self._refused[1]:
                return
            targets = await self._targets(session, config)
            await self._retire_all_but(targets, session, config)
            writer = self.writer = Writer(session, targets, _inputs(config), self._report, self._creates)
            self._written_for = config
            if self._creates and targets:
                return  # the frame has grown old meanwhile
        await writer.write(frame)

    async def _retire_all_but(
        self, targets: Sequence[Target], session: ClientSession, config: Config
    ) -> None:
        """Or a valve that a reload has removed would leave a good Quality beside a heartbeat that goes on."""
        earlier_session, earlier = self._kept_up
        # An id that a server assigned may belong to another node after its restart.
        if earlier_session is session or not self._creates:
            kept = {target.tag for target in targets}
            dropped = [target for target in earlier if target.tag not in kept]
            await Writer(session, dropped, _inputs(config), lambda _: None, self._creates).retire()
        self._kept_up = session, targets

    async def _targets(self, session: ClientSession, config: Config) -> list[Target]:
        if not self._creates:
            return _named_targets(config.assets)
        if (under := config.live_source().create_under) is None:
            return []
        try:
            return await create_tags(session, under, config.assets, by_area=bool(config.areas))
        except (FlowsoftError, ua.UaStatusCodeError):
            self._refused = session, time.monotonic() + 6 * session.timeout
            raise

    def _report(self, problems: dict[Target, str]) -> None:
        self.failures += len(problems)
        if problems:
            lines = _lines(problems)
            more = f" And {len(lines) - 3} more: see `flowsoft check --connect`." if len(lines) > 3 else ""
            self._log.report(f"Not written: {' '.join(lines[:3])}{more}")


async def check_targets(config: Config) -> list[str]:
    """What would go wrong in writing to the source, a line for each. It writes nothing."""
    settings, targets = config.live_source(), _named_targets(config.assets)
    if not targets and settings.create_under is None:
        return []
    async with best_session(settings) as session:
        slots, problems = await inspect(session, targets, targets, _inputs(config))
        nodes = [session.resolve(target.tag) for target in slots]
        access = await session.read(nodes, ua.AttributeIds.UserAccessLevel)
        for target, level in zip(slots, map(good_value, access), strict=True):
            if isinstance(level, int) and not level & ua.AccessLevel.CurrentWrite.mask:
                problems[target] = "is read-only for this user. Allow writing to it on the source"
        lines = _lines(problems)
        if settings.create_under is not None:
            try:
                await check_creation(session, settings.create_under)
            except LinkError:
                raise
            except FlowsoftError as error:
                lines.append(str(error))
    return lines


def _named_targets(assets: Sequence[Asset]) -> list[Target]:
    """Heartbeat and Connected are the service's own, so valves may name the same tag for them."""
    targets: dict[object, Target] = {}
    for index, asset in enumerate(assets):
        for name, tag in asset.write_back.items():
            target = Target(index, WRITABLE[name], tag, f"valves.{asset.name}.write_back.{name}")
            targets.setdefault((target.result, tag), target)
    return list(targets.values())


def _inputs(config: Config) -> frozenset[str]:
    """The heartbeat counts too: if we wrote it, it would prove nothing."""
    heartbeat = config.live_source().heartbeat
    return config.input_tags | {heartbeat} if heartbeat else config.input_tags


def _lines(problems: dict[Target, str]) -> list[str]:
    return [f"{target.key}: {target.tag} {problem}." for target, problem in problems.items()]
