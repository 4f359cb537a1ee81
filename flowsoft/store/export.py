"""The journal as tables: one row for each entry, for a terminal or for a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from flowsoft.alarms.episodes import Action, Episode
from flowsoft.files import written_whole
from flowsoft.physics.constants import HOUR
from flowsoft.physics.regime import Regime
from flowsoft.store.tally import Rank
from flowsoft.tables.formula import spreadsheet_text
from flowsoft.wording import instant

Cell = str | float | datetime | None
# A spreadsheet whose list separator is ";" or a tab starts a new cell there, whatever the quotes.
_INNER_FORMULA = re.compile(r'[;\t\r\n][ "]*(?=[=+\-@])')


class Listing(NamedTuple):
    headings: tuple[str, ...]
    rows: Iterator[tuple[Cell, ...]]


def list_episodes(episodes: Iterable[Episode]) -> Listing:
    def row(episode: Episode) -> tuple[Cell, ...]:
        seen = episode.acknowledgement
        comments = (f"{each.user}: {each.comment}" for each in episode.actions if each.comment)
        return (
            *(episode.started, episode.ended, episode.valve, episode.area, episode.kind, episode.duration),
            *(episode.severity, episode.worst_sigma, seen.time if seen else None, seen.user if seen else ""),
            *("; ".join(comments), episode.message, episode.id),
        )

    headings = (
        *("started", "ended", "valve", "area", "kind", "duration_s", "severity", "worst_sigma"),
        *("acknowledged", "acknowledged_by", "comments", "message", "episode"),
    )
    return Listing(headings, map(row, episodes))


def list_actions(actions: Iterable[Action]) -> Listing:
    return Listing(
        ("time", "action", "valve", "area", "kind", "user", "until", "comment", "episode"),
        ((a.time, a.verb, a.valve, a.area, a.kind, a.user, a.until, a.comment, a.episode) for a in actions),
    )


def list_ranks(ranks: Iterable[Rank]) -> Listing:
    def row(rank: Rank) -> tuple[Cell, ...]:
        tally = rank.tally
        return (
            *(tally.valve, tally.area, tally.cavitation_time / HOUR, rank.episodes, rank.worst_sigma),
            *(tally.regime_time[regime.word] / HOUR for regime in Regime),
            *(tally.total, tally.total_unit, tally.since, tally.unmeasured / HOUR),
        )

    headings = (
        *("valve", "area", "cavitation_h", "episodes", "worst_sigma"),
        *(f"{regime.word}_h" for regime in Regime),
        *("total", "total_unit", "total_since", "unmeasured_h"),
    )
    return Listing(headings, map(row, ranks))


def write_csv(listing: Listing, path: Path) -> int:
    """Whole or not at all. Returns the number of rows."""
    count = 0
    with written_whole(path) as file:
        # Without the byte-order mark, Excel reads the file in the local code page.
        file.write(csv_lines([listing.headings]).encode("utf-8-sig"))
        while rows := list(islice(listing.rows, 1000)):
            file.write(csv_lines(rows).encode())
            count += len(rows)
    return count


def csv_lines(rows: Iterable[Iterable[Cell]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_for_csv, row) for row in rows)
    return text.getvalue()


def _for_csv(cell: Cell) -> Cell:
    if isinstance(cell, datetime):
        return instant(cell)
    if isinstance(cell, str):
        return spreadsheet_text(_INNER_FORMULA.sub(r"\g<0>'", cell))
    return float(f"{cell:.12g}") if isinstance(cell, float) else cell
