"""Writes the record. Every call blocks, and all but `inspect` use one thread.

Services for different areas share the file. Each holds a seat (locks.py), and the valves that it runs
point at that seat's two blobs, so that a cycle is one write whatever the number of valves.
"""

import os
import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flowsoft.alarms.episodes import Action, Episode
from flowsoft.config.record import RecordSettings
from flowsoft.errors import FlowsoftError
from flowsoft.physics.arrays import Floats
from flowsoft.plant.asset import Asset
from flowsoft.plant.units import BASES
from flowsoft.store import repair, rows, schema
from flowsoft.store.counters import HEIGHT, SINCE, UNMEASURED, Account, pack
from flowsoft.store.locks import ServiceLocks
from flowsoft.store.standing import close_orphans, overlap, read_standing

PRUNE_BATCH = 5000


class InUse(FlowsoftError):
    """Another running service stands in the way."""


@dataclass(frozen=True)
class ClaimRequest:
    """The valves that a service asks for, and what it has in memory, which is newer than the disk."""

    assets: Sequence[Asset]
    areas: Sequence[str]
    counted: Mapping[str, Account]
    episodes: Sequence[Episode]
    now: float
    counting_since: float  # for the valves that are not in `counted`; their outage ends here
    is_first: bool  # then it gets all of the valves or none, and its lost-source alarm is restored too


@dataclass(frozen=True)
class Claim:
    """What the record holds for the valves that a service asked for."""

    accounts: Mapping[str, Account]  # of those that it got
    episodes: Sequence[Episode]  # the last of each condition, where it is open or unacknowledged
    shelvings: Sequence[Action]  # that nobody has undone


class RecordWriter:
    def __init__(self, state_dir: Path) -> None:
        self.path = state_dir / schema.FILE_NAME
        self._locks = ServiceLocks(state_dir)
        self._connection: sqlite3.Connection | None = None
        self._file: os.stat_result | None = None
        self._is_damaged = False
        self._salvaged: Mapping[str, Account] = {}

    def claim(self, request: ClaimRequest) -> Claim:
        """Hold the valves, unless another service does, and let go of all others."""
        try:
            return self._claim(request)
        except (sqlite3.Error, schema.Damaged) as error:
            if not schema.is_damage(error):
                raise
        self.close(is_damaged=True)
        return self._claim(request)

    def _claim(self, request: ClaimRequest) -> Claim:
        with self._locks.gate():
            is_new = self._connection is None
            try:
                connection = self._connection or self._open()
                with schema.transaction(connection):
                    theirs = self._valves_of_others(connection, request)
                    accounts = self._seat_valves(connection, request, theirs)
                    new = accounts.keys() - request.counted | ({""} if request.is_first else set())
                    claim = Claim(accounts, *read_standing(connection, new, request.areas))
                    rows.write_episodes(connection, request.episodes)
                    close_orphans(connection, theirs | accounts.keys(), request.areas)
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
        """Drop a batch of old entries, never an open episode. Tells whether there may be more."""
        assert self._connection is not None
        limits = {"old": now - settings.retention, "most": int(settings.max_entries), "now": now}
        surplus = "number <= (SELECT max(number) FROM {0}) - :most"
        tests = {
            "episode": f"ended < :old OR ({surplus} AND ended IS NOT NULL)",
            # A restart reads the alarms' state from these, so they stay for as long as they count.
            "action": f"""(time < :old OR {surplus}) AND NOT CASE verb
                WHEN 'acknowledge' THEN EXISTS (SELECT 1 FROM episode WHERE id = action.episode)
                WHEN 'shelve' THEN until > :now
                WHEN 'unshelve' THEN valve IN (SELECT valve FROM action WHERE until > :now)
                ELSE 0 END""",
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
        self._locks.leave()

    def inspect(self) -> int:
        """Read the whole file afresh, since the writer's cache hides damage. Returns its size."""
        with closing(schema.connect(self.path, read_only=True)) as connection:
            schema.check(connection)
        return self.path.stat().st_size

    def _open(self) -> sqlite3.Connection:
        if self._is_damaged:
            if self._locks.others():
                raise schema.Damaged("it cannot be set aside while other services use it")
            self._salvaged = {**self._salvaged, **repair.set_aside(self.path)}
            self._is_damaged = False
        if not self.path.exists():
            schema.create(self.path)
        elif not self.path.stat().st_size:
            raise schema.Damaged("it is empty")
        self._connection = connection = schema.connect(self.path)
        if schema.version_of(connection, self.path) < len(schema.MIGRATIONS) and self._locks.others():
            raise InUse(f"{self.path} must be upgraded. Stop the other flowsoft services that use it first.")
        schema.check(connection)
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA journal_size_limit = 8000000")
        schema.migrate(connection, self.path)
        self._file = self.path.stat()
        self._locks.take()
        return connection

    def _valves_of_others(self, connection: sqlite3.Connection, request: ClaimRequest) -> set[str]:
        others, selections = self._locks.others(), rows.read_selections(connection)
        theirs = {name for name, seat in connection.execute("SELECT name, seat FROM valve") if seat in others}
        is_shared = request.is_first and any(asset.name in theirs for asset in request.assets)
        if is_shared or any(overlap(request.areas, selections[seat]) for seat in others & selections.keys()):
            raise InUse(
                f"Another flowsoft service is running with the state in {self.path.parent}. Stop it, give "
                "this one its own state_dir, or run both with --area and no area in common."
            )
        rows.write_selection(connection, self._locks.mine, request.areas)
        return theirs

    def _seat_valves(
        self, connection: sqlite3.Connection, request: ClaimRequest, theirs: set[str]
    ) -> dict[str, Account]:
        assets, counted, now = request.assets, request.counted, request.now
        stored = rows.read_accounts(connection)
        seated = [name for (name,) in connection.execute("SELECT name FROM valve WHERE seat IS NOT NULL")]
        newest = {**self._salvaged, **stored, **counted}
        array, totals, accounts = np.zeros((HEIGHT, len(assets))), np.zeros(len(assets)), {}
        for slot, asset in enumerate(assets):
            if asset.name in theirs:
                continue
            if (account := newest.get(asset.name)) is None:
                array[SINCE, slot] = request.counting_since
            else:
                array[:, slot] = account.column
                array[UNMEASURED, slot] += max(0.0, request.counting_since - account.seen)
            totals[slot] = array[BASES.index(asset.flow_unit.basis), slot]
            accounts[asset.name] = Account(asset.name, asset.area, asset.flow_unit, now, array[:, slot])
        # Valves of a service that died, and those that this one gives up, get their counters back.
        released = {*seated, *counted, *self._salvaged} - theirs - accounts.keys()
        rows.write_accounts(connection, ((newest[name], None, None) for name in released))
        seat, slots = self._locks.mine, {asset.name: slot for slot, asset in enumerate(assets)}
        rows.write_accounts(connection, ((accounts[name], seat, slots[name]) for name in accounts))
        self._write_blobs(connection, now, totals, array)
        return accounts

    def _write_blobs(
        self, connection: sqlite3.Connection, now: float, totals: Floats, counters: Floats | None
    ) -> None:
        seat = self._locks.mine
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
