"""Reads the record, also while services write it. Every call blocks, and opens its own connection."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from flowsoft.alarms.episodes import Action, Episode, storable
from flowsoft.errors import FlowsoftError
from flowsoft.store import rows, schema
from flowsoft.store.tally import Rank

Period = tuple[datetime | None, datetime | None]  # since, and until


@dataclass(frozen=True)
class Journal:
    state_dir: Path
    areas: Sequence[str] = ()  # only these, and their lost source; none means all

    def episodes(
        self, valve: str | None = None, limit: int | None = None, period: Period = (None, None)
    ) -> Iterator[Episode]:
        """Newest first."""
        with self._reading() as connection:
            yield from rows.read_episodes(connection, *self._newest(valve, limit, "started", period))

    def actions(
        self, valve: str | None = None, limit: int | None = None, period: Period = (None, None)
    ) -> Iterator[Action]:
        """Newest first."""
        with self._reading() as connection:
            yield from rows.read_actions(connection, *self._newest(valve, limit, "time", period))

    def ranking(self) -> list[Rank]:
        """Every valve that was ever recorded, the longest in cavitation first."""
        with self._reading() as connection:
            accounts = rows.read_accounts(connection).values()
            query = (
                "SELECT valve, count(*), min(worst_sigma) FROM episode WHERE kind = 'cavitation' GROUP BY 1"
            )
            alarms = {valve: (count, sigma) for valve, count, sigma in connection.execute(query)}
        ranks = [
            Rank(account.tally(), *alarms.get(account.valve, (0, None)))
            for account in accounts
            if not self.areas or account.area in self.areas
        ]
        return sorted(ranks, key=lambda rank: (-rank.tally.cavitation_time, rank.tally.valve))

    def _newest(
        self, valve: str | None, limit: int | None, time_column: str, period: Period
    ) -> tuple[str, list[object]]:
        tests = ["1"]
        parameters: list[object] = []
        if valve is not None:
            tests.append("valve = ?")
            parameters.append(storable(valve))
        elif self.areas:
            # The area of a lost source is its service's whole selection: "", "A" or "A, B".
            in_area = "area = ? OR (valve = '' AND (area = '' OR instr(', ' || area || ', ', ?)))"
            tests.append(f"({' OR '.join([in_area] * len(self.areas))})")
            parameters += [text for area in self.areas for text in (area, f", {area}, ")]
        for comparison, moment in zip((">=", "<"), period, strict=True):
            if moment is not None:
                tests.append(f"{time_column} {comparison} ?")
                parameters.append(moment.timestamp())
        parameters.append(-1 if limit is None else min(limit, 2**62))
        return f"WHERE {' AND '.join(tests)} ORDER BY number DESC LIMIT ?", parameters

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        path = self.state_dir / schema.FILE_NAME
        try:
            if not path.exists():
                raise FlowsoftError(f"There is no record at {path} yet. `flowsoft run` makes it.")
            with schema.reading(path) as connection:
                schema.version_of(connection, path)  # every known one has the tables that are read here
                yield connection
        except (sqlite3.Error, OSError, schema.Damaged) as error:
            cure = "Check the disk, and use the account that runs the service."
            if schema.is_damage(error):
                cure = "`flowsoft run` will set it aside and start a new one."
            elif schema.is_refused_statement(error):
                cure = "This is a fault in flowsoft, and the record is sound."
            raise FlowsoftError(f"{path} cannot be read: {error}. {cure}") from error
