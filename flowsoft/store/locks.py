"""Locks between processes that end with their process, however it ends.

Each is an open transaction on an empty SQLite file, so it works wherever the record itself does,
Windows included, and needs no room on the disk. The files are never removed and mean nothing by themselves.
"""

import itertools
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from flowsoft.errors import FlowsoftError

GATE_TIMEOUT = 2.0  # s; short, since a stop cannot interrupt it. Callers try again.


class GateHeld(FlowsoftError):
    """Another service may be checking or upgrading a large record, or may hang."""


def _lock(path: Path, timeout: float = 0.0) -> sqlite3.Connection | None:
    connection = sqlite3.connect(path, timeout=timeout, isolation_level=None)
    try:
        connection.execute("PRAGMA journal_mode = OFF")
        connection.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        connection.close()
        if error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY:
            return None
        if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:  # something wrote into it
            os.truncate(path, 0)
            return _lock(path, timeout)
        raise OSError(f"{path}: {error}") from error
    return connection


class ServiceLocks:
    """Each running service holds one numbered seat. Take and look at seats only inside `gate`."""

    def __init__(self, state_dir: Path) -> None:
        self.mine: int | None = None
        self._folder = state_dir / "locks"
        self._held: sqlite3.Connection | None = None

    @contextmanager
    def gate(self) -> Iterator[None]:
        self._folder.mkdir(parents=True, exist_ok=True)
        if (lock := _lock(self._folder / "gate", GATE_TIMEOUT)) is None:
            raise GateHeld(
                "Another process holds locks/gate in state_dir, so Total is held. "
                "If this lasts, end the flowsoft service or other program that hangs there."
            )
        with closing(lock):
            yield

    @contextmanager
    def filling(self) -> Iterator[None]:
        """Two fills at once would both find the same seconds empty."""
        self._folder.mkdir(parents=True, exist_ok=True)
        if (lock := _lock(self._folder / "fill")) is None:
            raise FlowsoftError("Another `replay --into-record` is filling this record. Wait for it to end.")
        with closing(lock):
            yield

    @property
    def seat_file(self) -> Path:
        return self._folder / f"seat-{self.mine}"

    def take(self) -> None:
        for seat in itertools.count():
            self._held = _lock(self._folder / f"seat-{seat}")
            if self._held is not None:
                self.mine = seat
                return

    def leave(self) -> None:
        if self._held is not None:
            self._held.close()
        self.mine = self._held = None

    def others(self) -> set[int]:
        """The seats of the other services that are running now."""
        taken = set()
        for path in self._folder.glob("seat-*"):
            if not (number := path.name.removeprefix("seat-")).isdecimal() or int(number) == self.mine:
                continue
            if (lock := _lock(path)) is None:
                taken.add(int(number))
            else:
                lock.close()
        return taken
