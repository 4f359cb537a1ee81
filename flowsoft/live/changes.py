"""Noticing that the configuration has changed, by looking: Windows has no SIGHUP."""

import logging
import math
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from flowsoft.config.config import Config
from flowsoft.files import Stamp, stamp_of
from flowsoft.live.unfinished import announce, is_as_loaded, sign_of_a_cut, text_of


class FileWatch:
    """It starts from the files as they were before they were read, so no edit falls between the two."""

    def __init__(self, config: Config) -> None:
        self._seen = self._loaded = config.stamps
        texts = {path: text_of(path) for path in config.stamps}
        self._in_use = texts if is_as_loaded(config) else {}
        self._held: Mapping[Path, Stamp] = {}  # the files when they last looked cut short
        self._held_until = math.inf

    @property
    def is_settled(self) -> bool:
        return self._seen == self._loaded

    def has_changed(self) -> bool:
        """Only once two looks in a row agree, so that a file is not read while it is half saved."""
        before, self._seen = self._seen, {path: stamp_of(path) for path in self._loaded}
        if self._seen != before or (self.is_settled and time.monotonic() < self._held_until):
            return False
        if not self.is_settled:
            self._held = {}
        self._loaded, self._held_until = self._seen, math.inf
        return True

    def holds_back(self, config: Config) -> bool:
        """Whether a configuration that was just read may be cut short. `has_changed` tells when to retry."""
        signs = [
            (sign, path)
            for path in config.stamps
            if (sign := sign_of_a_cut(text_of(path), self._in_use.get(path, b"")))
        ]
        self._seen = self._loaded = config.stamps
        if not is_as_loaded(config):
            return True
        if not signs or config.stamps == self._held:
            return False
        sign, path = max(signs)
        announce(path, sign)
        self._held, self._held_until = config.stamps, time.monotonic() + sign.wait
        return True


class FailedReload:
    """Why a configuration was refused. Its cure may lie in a file that is not watched: a new list or key."""

    def __init__(self, error: Exception) -> None:
        self._words = str(error)
        self._next_try = 0.0

    def ends_differently(self, load: Callable[[], object]) -> bool:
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
