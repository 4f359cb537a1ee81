"""Writes the record. Every call blocks, and all but `inspect` and `damaged_files` use one thread.

Services for different areas share the file. Each holds a seat (locks.py), and the valves that it runs
point at that seat's two blobs, so that a cycle is one write whatever the number of valves.
"""

import logging
import os
import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from flowsoft.config.record import RecordSettings
from flowsoft.config.units import BASES
from flowsoft.config.valve import Valve
from flowsoft.errors import FlowsoftError
from flowsoft.physics.arrays import Floats
from flowsoft.record import rows, schema
from flowsoft.record.counters import HEIGHT, SINCE, UNMEASURED, Account, pack
from flowsoft.record.entries import Action, Episode
from flowsoft.record.locks import Seats

log = logging.getLogger(__name__)

PRUNE_BATCH = 5000


class InUse(FlowsoftError):
    """Another running service stands in the way."""


@dataclass(frozen=True)
class Claim:
    """What the record holds for the valves that a service asked for."""

    accounts: Mapping[str, Account]  # of those that it got
    episodes: Sequence[Episode]  # the last of each condition, where it is open or unacknowledged
    shelvings: Sequence[Action]  # that nobody has undone


class Store:
    def __init__(self, state_dir: Path) -> None:
        self.path = state_dir / schema.FILE_NAME
        self._seats = Seats(state_dir)
        self._connection: sqlite3.Connection | None = None
        self._file: os.stat_result | None = None
        self._is_damaged = False
        self._salvaged: Mapping[str, Account] = {}

    def claim(
        self,
        valves: Sequence[Valve],
        selection: str,
        counted: Mapping[str, Account],
        episodes: Sequence[Episode],
        now: float,
        all_or_none: bool,
    ) -> Claim:
        """Hold `valves`, unless another service does, and let go of all others.

        `counted` is what this service has in memory, which is newer than the disk.
        """
        with self._seats.gate():
            is_new = self._connection is None
            try:
                connection = self._connection or self._open()
                with schema.transaction(connection):
                    accounts = self._seat_valves(connection, valves, counted, now, all_or_none)
                    claim = Claim(accounts, *_standing(connection, accounts.keys() - counted, selection))
                    rows.write_episodes(connection, episodes)
            except BaseException:
                if is_new:
                    self.close()  # the seat may still stand for the valves of a service that died in it
                raise
        self._salvaged = {}
        return claim

    def write(
        self,
        now: float,
        totals: Floats,
        counters: Floats | None,
        episodes: Sequence[Episode],
        action: Action | None,
    ) -> None:
        """One transaction, which is on the disk when this returns."""
        assert self._connection is not None
        with schema.transaction(self._connection):
            self._write_blobs(self._connection, now, totals, counters)
            rows.write_episodes(self._connection, episodes)
            if action is not None:
                rows.write_action(self._connection, action)
        # On Linux, writing to a file that was deleted or replaced goes on succeeding.
        if not (self._file and self.path.exists() and os.path.samestat(self._file, self.path.stat())):
            self.close()
            raise FileNotFoundError("it was removed or replaced while in use")

    def prune(self, settings: RecordSettings, now: float) -> bool:
        """Drop a batch of old entries, never those of an open episode. Tells whether there may be more."""
        assert self._connection is not None
        limits = {"old": now - settings.retention, "most": int(settings.max_entries), "now": now}
        surplus = "number <= (SELECT max(number) FROM {0}) - :most"
        tests = {
            "episode": f"ended < :old OR ({surplus} AND ended IS NOT NULL)",
            "action": f"""(time < :old OR {surplus}) AND coalesce(until, 0) < :now AND (verb = 'comment'
                OR NOT EXISTS (SELECT 1 FROM episode WHERE id = action.episode AND ended IS NULL))""",
        }
        with schema.transaction(self._connection):
            dropped = [
                self._connection.execute(
                    f"DELETE FROM {table} WHERE number IN "
                    f"(SELECT number FROM {table} WHERE {test.format(table)} LIMIT {PRUNE_BATCH})",
                    limits,
                ).rowcount
                for table, test in tests.items()
            ]
        return PRUNE_BATCH in dropped

    @property
    def is_open(self) -> bool:
        return self._connection is not None

    def close(self, *, is_damaged: bool = False) -> None:
        self._is_damaged |= is_damaged
        if self._connection is not None:
            self._connection.close()
            self._connection = None
        self._seats.leave()

    def inspect(self) -> int:
        """Read the whole file afresh, since the writer's cache hides damage. Returns its size."""
        with closing(schema.connect(self.path, read_only=True)) as connection:
            schema.check(connection)
        return self.path.stat().st_size

    def damaged_files(self) -> list[Path]:
        return sorted(self.path.parent.glob(f"{self.path.stem}.damaged-*{self.path.suffix}"))

    def _open(self) -> sqlite3.Connection:
        if self._is_damaged:
            self._set_aside()
        self._connection = connection = schema.connect(self.path)
        if schema.version_of(connection, self.path) < len(schema.MIGRATIONS) and self._seats.others():
            raise InUse(f"{self.path} must be upgraded. Stop the other flowsoft services that use it first.")
        schema.check(connection)
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA journal_size_limit = 8000000")
        schema.migrate(connection, self.path)
        self._file = self.path.stat()
        self._seats.take()
        return connection

    def _set_aside(self) -> None:
        if self._seats.others():
            raise schema.Damaged("it cannot be set aside until the other services that use it are stopped")
        if self.path.exists() and not self._is_sound():
            stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%S%fZ}"
            kept = self.path.with_name(f"{self.path.stem}.damaged-{stamp}{self.path.suffix}")
            for suffix in ("-wal", "-shm", ""):
                with suppress(FileNotFoundError):
                    Path(f"{self.path}{suffix}").rename(f"{kept}{suffix}")
            log.error("The record was damaged, and is kept as %s; %d totals saved", kept, len(self._salvaged))
        self._is_damaged = False

    def _is_sound(self) -> bool:
        """Another service, or the user, may have replaced the file by now. If not, save what can be."""
        try:
            with closing(schema.connect(self.path, read_only=True)) as connection:
                if not schema.version_of(connection, self.path):
                    return True
                self._salvaged = rows.read_accounts(connection)
                if (verdict := connection.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                    raise schema.Damaged(verdict)
                for _ in rows.read_episodes(connection, ""):
                    pass
                for _ in rows.read_actions(connection, ""):
                    pass
        except (sqlite3.Error, schema.Damaged) as error:
            if not schema.is_damage(error):
                raise
            return False
        return True

    def _seat_valves(
        self,
        connection: sqlite3.Connection,
        valves: Sequence[Valve],
        counted: Mapping[str, Account],
        now: float,
        all_or_none: bool,
    ) -> dict[str, Account]:
        stored, others = rows.read_accounts(connection), self._seats.others()
        seated = dict(connection.execute("SELECT name, seat FROM valve WHERE seat IS NOT NULL"))
        theirs = {name for name, seat in seated.items() if seat in others}
        if all_or_none and (shared := [valve.name for valve in valves if valve.name in theirs]):
            names = ", ".join(shared[:3]) + (f" and {len(shared) - 3} more" if len(shared) > 3 else "")
            raise InUse(
                f"Another flowsoft service is already running {names} with the state in {self.path.parent}. "
                "Stop it, choose other valves with --area, or give this one its own state_dir."
            )
        newest = {**self._salvaged, **stored, **counted}
        array, totals, accounts = np.zeros((HEIGHT, len(valves))), np.zeros(len(valves)), {}
        for slot, valve in enumerate(valves):
            if valve.name in theirs:
                continue
            if (account := newest.get(valve.name)) is None:
                array[SINCE, slot] = now
            else:
                array[:, slot] = account.column
                array[UNMEASURED, slot] += max(0.0, now - account.seen)
            totals[slot] = array[BASES.index(valve.flow_unit.basis), slot]
            accounts[valve.name] = Account(valve.name, valve.area, valve.flow_unit, now, array[:, slot])
        # Valves of a service that died, and those that this one gives up, get their counters back.
        released = {*seated, *counted, *self._salvaged} - theirs - accounts.keys()
        rows.write_accounts(connection, ((newest[name], None, None) for name in released))
        slots = {valve.name: slot for slot, valve in enumerate(valves)}
        rows.write_accounts(
            connection, ((accounts[name], self._seats.mine, slots[name]) for name in accounts)
        )
        self._write_blobs(connection, now, totals, array)
        return accounts

    def _write_blobs(
        self, connection: sqlite3.Connection, now: float, totals: Floats, counters: Floats | None
    ) -> None:
        seat = self._seats.mine
        connection.execute(
            "INSERT INTO seat_totals VALUES (?, ?, ?) "
            "ON CONFLICT (seat) DO UPDATE SET seen = excluded.seen, totals = excluded.totals",
            (seat, now, pack(totals)),
        )
        if counters is not None:
            connection.execute(
                "INSERT INTO seat_counters VALUES (?, ?) "
                "ON CONFLICT (seat) DO UPDATE SET counters = excluded.counters",
                (seat, pack(counters)),
            )


def _standing(
    connection: sqlite3.Connection, valves: set[str], selection: str
) -> tuple[list[Episode], list[Action]]:
    """For these valves, and for the source of the service that runs this selection of areas."""
    last = "SELECT max(number) FROM {} WHERE (valve != '' OR area = ?) AND {} GROUP BY valve, kind"
    episodes = rows.read_episodes(connection, f"WHERE number IN ({last.format('episode', 1)})", [selection])
    last_shelving = last.format("action", "verb IN ('shelve', 'unshelve')")
    shelvings = rows.read_actions(connection, f"WHERE number IN ({last_shelving})", [selection])
    wanted = {*valves, ""}
    return (
        [each for each in episodes if each.valve in wanted and not (each.ended and each.acknowledgement)],
        [each for each in shelvings if each.valve in wanted and each.until is not None],
    )
