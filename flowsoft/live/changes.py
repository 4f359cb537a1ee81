"""Noticing that the configuration has changed, by looking: Windows has no SIGHUP."""

from pathlib import Path

from flowsoft.config.plant import Config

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

    def has_changed(self) -> bool:
        """Only once two looks in a row agree, so that a file is not read while it is half saved."""
        before, self._seen = self._seen, {path: _stamp(path) for path in self._loaded}
        if self._seen != before or self._seen == self._loaded:
            return False
        self._loaded = self._seen
        return True
