"""A damaged record is never deleted: its totals are saved where they can be, and the file is set aside."""

import logging
import sqlite3
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from flowsoft.store import rows, schema
from flowsoft.store.counters import Account

log = logging.getLogger(__name__)


def damaged_files(path: Path) -> list[Path]:
    return sorted(path.parent.glob(f"{path.stem}.damaged-*{path.suffix}"))


def set_aside(path: Path) -> dict[str, Account]:
    """Returns the totals that could be read. Does nothing if someone has mended the file by now."""
    accounts: dict[str, Account] = {}
    if not path.exists():
        return accounts
    try:
        with schema.reading(path) as connection:
            schema.version_of(connection, path)
            accounts = rows.read_accounts(connection)
            _read_everything(connection)
        return {}
    except (sqlite3.Error, schema.Damaged) as error:
        if not schema.is_damage(error):
            raise
    kept = path.with_name(f"{path.stem}.damaged-{datetime.now(UTC):%Y%m%dT%H%M%S%fZ}{path.suffix}")
    for suffix in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{kept}{suffix}")
    log.error(
        "The record was damaged, and is kept as %s; %d totals could be read from it", kept, len(accounts)
    )
    return accounts


def _read_everything(connection: sqlite3.Connection) -> None:
    schema.check(connection, "integrity_check")
    rows.read_selections(connection)
    for _ in rows.read_episodes(connection, ""):
        pass
    for _ in rows.read_actions(connection, ""):
        pass
