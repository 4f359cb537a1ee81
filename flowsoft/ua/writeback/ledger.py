"""The Quality tags that may say good on the source, remembered through reloads and crashes.

Each area has its own file. Services that share a `state_dir` have no area in common, so none needs a lock.
"""

import asyncio
import hashlib
import json
import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from pydantic import TypeAdapter

from flowsoft.config.config import Config
from flowsoft.config.fields import NodeIdText
from flowsoft.errors import FlowsoftError
from flowsoft.files import written_whole
from flowsoft.plant.outputs import HEARTBEAT
from flowsoft.throttle import ThrottledLog

log = logging.getLogger(__name__)

_PATIENCE = 3.0  # seconds for which the disk may hold up the results
_LOOK_EVERY = 5.0  # for a file that could not be written, or has been deleted


@dataclass(frozen=True)
class Entry:
    tag: NodeIdText
    name: str  # its BrowseName, if known: a server may give a number to another tag
    heartbeat: NodeIdText | None  # as in `Target`
    area: str
    is_created: bool
    owed: frozenset[str]  # the servers on which we were told to write it, and have not seen it harmless since
    cleared: frozenset[str] = frozenset()  # those on which we have


@dataclass(frozen=True)
class _Page:
    version: Literal[1]
    area: str
    heartbeats: frozenset[str]  # of the service that wrote it
    entries: list[Entry]


_PAGE = TypeAdapter(_Page)


class Ledger:
    """It works from memory while its disk fails: a full disk must not take the flows from the plant."""

    def __init__(self, config: Config) -> None:
        self.entries: dict[str, Entry] = {}  # by tag
        self._config, self._folder = config, config.state_dir / "write-back"
        self._on_disk: dict[Path, _Page] = {}  # the files that are ours
        self._has_changed, self._is_saved = asyncio.Event(), asyncio.Event()
        self._log = ThrottledLog(log.warning)

    def open(self) -> None:
        self._task = asyncio.create_task(self._keep_saved(), name="write-back ledger")

    async def close(self) -> None:
        try:
            await self.saved()
        finally:
            self._task.cancel()

    def reconfigure(self, config: Config) -> None:
        """`state_dir` stays as it was."""
        self._config = config
        self._note_change()

    def enter(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            earlier = self.entries.get(entry.tag, entry)
            name, owed = entry.name or earlier.name, entry.owed | earlier.owed
            self.entries[entry.tag] = replace(entry, name=name, owed=owed)
            self._note_change()

    def clear(self, tags: Iterable[str], url: str) -> None:
        """These are harmless on this server."""
        for tag in self.entries.keys() & tags:
            entry = self.entries.pop(tag)
            if owed := entry.owed - {url}:
                self.entries[tag] = replace(entry, owed=owed, cleared=entry.cleared | {url})
            self._note_change()

    async def saved(self) -> None:
        """Until the files have been read and written, or have failed."""
        try:
            async with asyncio.timeout(_PATIENCE):
                await self._is_saved.wait()
        except TimeoutError:
            self._warn(f"{self._folder} does not answer.")

    def path_of(self, area: str) -> Path:
        return self._folder / f"{hashlib.sha256(area.encode()).hexdigest()[:16]}.json"

    def _note_change(self) -> None:
        self._is_saved.clear()
        self._has_changed.set()

    def _warn(self, cause: str) -> None:
        self._log.report(
            f"The list of Quality tags in use is not saved. {cause} Results are written all the same. "
            "But if flowsoft crashes and a valve is then removed, set its Quality to 2 on the source.",
            topic="unsaved",
        )

    async def _keep_saved(self) -> None:
        read_for = None
        while True:
            self._has_changed.clear()
            config = self._config
            try:
                if config is not read_for:
                    found = await asyncio.to_thread(self._read, config)
                    self.enter([self._merged(entry) for entry in found])
                    read_for = config
                await asyncio.to_thread(self._write, config, list(self.entries.values()))
            except (OSError, FlowsoftError) as error:
                self._warn(f"{str(error).rstrip('.')}.")
            if not self._has_changed.is_set():
                self._is_saved.set()
            with suppress(TimeoutError):
                async with asyncio.timeout(_LOOK_EVERY):
                    await self._has_changed.wait()

    def _merged(self, found: Entry) -> Entry:
        newer = self.entries.get(found.tag)
        return replace(newer, owed=newer.owed | found.owed) if newer else found

    def _read(self, config: Config) -> list[Entry]:
        """From the files of our areas, and of any area that is gone and has left us its Heartbeat."""
        entries, ours = [], {self.path_of(area) for area in config.areas}
        others = {self.path_of(asset.area) for asset in config.unselected}
        for path in sorted(set(self._folder.glob("*.json")) - others - self._on_disk.keys()):
            is_ours = path in ours or not config.areas
            try:
                page = _PAGE.validate_python(json.loads(path.read_bytes()))
            except (OSError, ValueError, RecursionError):
                if is_ours:
                    _set_aside(path)
                continue
            if is_ours:
                entries += page.entries
            elif page.heartbeats & _heartbeats(config):
                entries += [replace(entry, area=config.areas[0]) for entry in page.entries]
            else:
                continue
            self._on_disk[path] = page
        return entries

    def _write(self, config: Config, entries: Sequence[Entry]) -> None:
        by_area, heartbeats = defaultdict(list), _heartbeats(config)
        for entry in entries:
            by_area[entry.area].append(entry)
        pages = {self.path_of(area): _Page(1, area, heartbeats, own) for area, own in by_area.items()}
        for path, page in pages.items():
            if page != self._on_disk.get(path) or not path.exists():
                self._folder.mkdir(parents=True, exist_ok=True)
                with written_whole(path) as file:
                    file.write(json.dumps(page, default=_plain).encode())
                self._on_disk[path] = page
        for path in self._on_disk.keys() - pages.keys():
            path.unlink(missing_ok=True)
            del self._on_disk[path]


def _plain(value: object) -> object:
    return sorted(value) if isinstance(value, frozenset) else vars(value)


def _heartbeats(config: Config) -> frozenset[str]:
    return frozenset(filter(None, (asset.write_back.get(HEARTBEAT.tag) for asset in config.assets)))


def _set_aside(path: Path) -> None:
    with suppress(OSError):
        path = path.replace(path.with_suffix(".damaged"))
    log.warning(
        "The list of Quality tags in use cannot be read, and starts anew (%s). "
        "If a valve was removed since flowsoft last ran, see that its Quality is 2 on the source.",
        path,
    )
