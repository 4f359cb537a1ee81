"""`flowsoft journal`"""

import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flowsoft.cli.terminal import AreaOption, ConfigPath, print_lines, print_table
from flowsoft.config.period import when
from flowsoft.errors import InputError
from flowsoft.files import check_outputs
from flowsoft.wording import counted, figure, nearest, quoted

if TYPE_CHECKING:
    from flowsoft.config.config import Config
    from flowsoft.store.export import Cell, Listing

_SHOWN = 50
_EXPORTED_ONLY = {"episode", "message", "acknowledged", "total_since", "no_flow_h", "choked_h", "reverse_h"}


def journal(
    path: ConfigPath,
    rank: Annotated[
        bool, typer.Option("--rank", help="Rank the valves by their time in cavitation.")
    ] = False,
    actions: Annotated[
        bool, typer.Option("--actions", help="List acknowledgements, comments, shelving and resets.")
    ] = False,
    valve: Annotated[str | None, typer.Option(metavar="NAME", help="Only this valve.")] = None,
    areas: AreaOption = None,
    since: Annotated[
        str | None, typer.Option(metavar="WHEN", help='A date or time in UTC, or an age such as "7 d".')
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="WHEN", help="The same, for the end.")] = None,
    limit: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help=f"At most N rows. Default: {_SHOWN}, or all with -o."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.csv", help="Export, with every column.")
    ] = None,
) -> None:
    """List or export the alarm episodes, newest first. It works while the service runs."""
    from flowsoft.config.load import load_config
    from flowsoft.store import export
    from flowsoft.store.journal import Journal

    if rank and (actions or since or until):
        raise InputError(
            "--rank covers each valve's whole record. Use it without --actions, --since and --until."
        )
    if valve is not None and areas:
        raise InputError("Give --valve or --area, not both.")
    period = _moment("--since", since), _moment("--until", until)
    config = load_config(path)
    _check_output(output, config)
    _check_names(config, valve, areas or [])

    record = Journal(config.state_dir, areas or ())
    # One more than is shown tells whether there are more.
    most = limit or (None if output else _SHOWN + 1)
    if rank:
        ranks = [each for each in record.ranking() if valve in (None, each.tally.valve)]
        listing = export.list_ranks(ranks[:most])
    elif actions:
        listing = export.list_actions(record.actions(valve, most, period))
    else:
        listing = export.list_episodes(record.episodes(valve, most, period))
    if output is None:
        _show(listing, limit or _SHOWN)
    else:
        count = export.write_csv(listing, output)
        print_lines(f"Wrote {counted(count, 'row')} to {output}.", file=sys.stderr)


def _moment(flag: str, text: str | None) -> datetime | None:
    if isinstance(moment := when(flag, text), timedelta):
        return datetime.now(UTC) - moment
    return moment and moment.replace(tzinfo=moment.tzinfo or UTC)


def _check_output(output: Path | None, config: "Config") -> None:
    if output is not None and output.suffix.lower() != ".csv":
        raise InputError(f"{output}: the journal is exported as CSV. Give a name that ends in .csv.")
    check_outputs([output], [config.valve_list])


def _check_names(config: "Config", valve: str | None, areas: list[str]) -> None:
    """A misspelt name must not look like a clean record. Removed valves are still in the record."""
    from flowsoft.store.journal import Journal

    if valve is None and not areas:
        return
    known = [(rank.tally.valve, rank.tally.area) for rank in Journal(config.state_dir).ranking()]
    names, known_areas = zip(*known, *((each.name, each.area) for each in config.assets), strict=True)
    if valve is not None and valve not in names:
        raise InputError(f"--valve: there is no valve {quoted(valve)}. {nearest(valve, names)}")
    for area in areas:
        if area not in known_areas:
            raise InputError(f"--area: no valve is in the area {quoted(area)}. {nearest(area, known_areas)}")


def _show(listing: "Listing", most: int) -> None:
    rows = list(listing.rows)
    shown = [(index, name) for index, name in enumerate(listing.headings) if name not in _EXPORTED_ONLY]
    cells = ([_text(name, row[index]) for index, name in shown] for row in rows[:most])
    print_table([name for _, name in shown], cells)
    if not rows:
        print("Nothing is recorded for this selection.", file=sys.stderr)
    elif len(rows) > most:
        print(f"These are the first {most}. For more, use --limit or -o.", file=sys.stderr)


def _text(heading: str, cell: "Cell") -> str:
    if cell is None:
        return "active" if heading == "ended" else ""
    if isinstance(cell, datetime):
        return f"{cell:%Y-%m-%d %H:%M:%S}Z"
    return figure(cell, 7 if heading == "total" else 3) if isinstance(cell, float) else str(cell)
