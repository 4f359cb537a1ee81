"""`flowsoft totals`"""

import sys
from datetime import UTC
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from flowsoft.cli.terminal import AreaOption, ConfigPath, print_lines, print_table
from flowsoft.config.period import when
from flowsoft.errors import InputError
from flowsoft.files import check_outputs
from flowsoft.wording import counted, figure

if TYPE_CHECKING:
    from flowsoft.store.periods.calendar import By, Calendar
    from flowsoft.store.periods.table import PeriodTotals

DayStartsOption = Annotated[str, typer.Option(metavar="HH:MM", help="When a day, and so a month, starts.")]
_MOST_ROWS = 5_000_000


def totals(
    path: ConfigPath,
    by: Annotated[Literal["hour", "day", "month"], typer.Option(help="The length of a period.")] = "day",
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Such as Europe/Berlin. Default: UTC.")
    ] = None,
    day_starts: DayStartsOption = "00:00",
    since: Annotated[
        str | None,
        typer.Option(metavar="WHEN", help='A date or time in that zone, or an age such as "30 d".'),
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="WHEN", help="The same, for the end.")] = None,
    valve: Annotated[
        list[str] | None,
        typer.Option("--valve", metavar="NAME", help="Only this valve or group. May repeat."),
    ] = None,
    areas: AreaOption = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE.csv", help="Export.")] = None,
) -> None:
    """Each valve's and group's total by hour, day or month. It works while the service runs."""
    from flowsoft.config.load import load_config
    from flowsoft.plant.asset import chosen
    from flowsoft.store.export import write_csv
    from flowsoft.store.journal import Journal

    calendar, period = calendar_of(by, timezone, day_starts), (when("--since", since), when("--until", until))
    config = load_config(path)
    if output is not None and output.suffix.lower() != ".csv":
        raise InputError(f"{output}: totals are exported as CSV. Give a name that ends in .csv.")
    check_outputs([output], [config.valve_list])
    found = Journal(config.state_dir).totals(
        chosen(config.assets, valve or (), areas or ()), calendar, *period, _MOST_ROWS
    )
    if output is None:
        print_totals(found)
    else:
        print_lines(
            f"Wrote {counted(write_csv(found.listing(), output), 'row')} to {output}.", file=sys.stderr
        )


def calendar_of(by: "By", zone: str | None, day_starts: str) -> "Calendar":
    from flowsoft.store.periods.calendar import Calendar, day_start
    from flowsoft.zones import zone_named

    return Calendar(by, zone_named(zone, "--timezone") if zone else UTC, day_start(day_starts))


def print_totals(found: "PeriodTotals") -> None:
    listing = found.listing()
    hidden = {"area", *(() if found.columns["filled_h"].any() else ("filled", "filled_h"))}
    shown = [(place, name) for place, name in enumerate(listing.headings) if name not in hidden]

    def text(heading: str, cell: object) -> str:
        if not isinstance(cell, float):
            return str(cell)
        return f"{cell:.2f}" if heading.endswith("_h") else figure(cell, 7)

    print_table(
        [name for _, name in shown], ([text(name, row[at]) for at, name in shown] for row in listing.rows)
    )
