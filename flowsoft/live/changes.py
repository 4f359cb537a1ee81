"""Noticing that the configuration has changed, by looking: Windows has no SIGHUP."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from flowsoft.config.config import Config

_Stamp = tuple[int, int, int] | None


def _stamp(path: Path) -> _Stamp:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino


class FileWatch:
    def __init__(self, config: Config) -> None:
        self._loaded: dict[Path, _Stamp] = {}
        self.follow(config)
        self._seen = self._loaded

    def follow(self, config: Config) -> None:
        """A file keeps the stamp that it has, so that a change during a reload is not missed."""
        paths = filter(None, (config.path, config.valve_list))
        self._loaded = {path: self._loaded.get(path) or _stamp(path) for path in paths}

    @property
    def is_settled(self) -> bool:
        return self._seen == self._loaded

    def has_changed(self) -> bool:
        """Only once two looks in a row agree, so that a file is not read while it is half saved."""
        before, self._seen = self._seen, {path: _stamp(path) for path in self._loaded}
        if self._seen != before or self.is_settled:
            return False
        self._loaded = self._seen
        return True


class FailedReload:
    """Why a configuration was refused. Its cure may lie in a file that is not watched: a new list or key."""

    def __init__(self, error: Exception) -> None:
        self._words = str(error)
        self._next_try = 0.0

    def has_lapsed(self, load: Callable[[], object]) -> bool:
        """Whether `load` now ends in another way. It is tried quietly, and for a twentieth of the time."""
        if (began := time.monotonic()) < self._next_try:
            return False
        readers = [logging.getLogger(name) for name in ("flowsoft.config", "flowsoft.tables")]
        for reader in readers:
            reader.setLevel(logging.ERROR)
        try:
            load()
        except Exception as error:
            return str(error) != self._words
        finally:
            for reader in readers:
                reader.setLevel(logging.NOTSET)
            self._next_try = began + 20 * (time.monotonic() - began)
        return True
