"""`flowsoft replay`: the live engine's results from a historian's export."""

from pathlib import Path
from typing import Annotated

import typer

from flowsoft.cli.history_options import (
    FromSourceOption,
    HistoryPaths,
    ReportOption,
    progress,
    reads_history,
)
from flowsoft.cli.terminal import AreaOption, ConfigPath, print_lines, print_table
from flowsoft.files import check_outputs, written_whole
from flowsoft.history.options import ReadOptions
from flowsoft.wording import quoted


@reads_history
def replay(
    config: ConfigPath,
    history: HistoryPaths = None,
    *,
    options: ReadOptions,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT", help="The file to write: .csv or .parquet.")
    ],
    report: ReportOption = None,
    from_source: FromSourceOption = False,
    valve: Annotated[
        list[str] | None,
        typer.Option(
            "--valve", metavar="NAME", help="Only this valve, or this group with its valves. May repeat."
        ),
    ] = None,
    area: AreaOption = None,
    jobs: Annotated[
        int | None, typer.Option("--jobs", min=1, metavar="N", help="Share the valves among N processes.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Compute on this Dask cluster.")
    ] = None,
) -> None:
    """Flows, alarms and totals from a historian's export."""
    from flowsoft.cli.history_sources import HistorySource
    from flowsoft.config.load import load_config
    from flowsoft.plant.group import clusters, members_of
    from flowsoft.plant.inputs import REFERENCE_ROLES
    from flowsoft.replay.formats import checked_suffix, format_of
    from flowsoft.replay.run import run_replay
    from flowsoft.replay.summary import sentences, tables
    from flowsoft.replay.workers import cluster_workers, local_workers

    plant = load_config(config, area or ())
    chosen = {each for name in valve or () for each in (name, *members_of(plant.asset(name)))}
    assets = [each for each in plant.assets if not chosen or each.name in chosen]
    checked_suffix(output)
    check_outputs([output, report], [config, plant.valve_list, *(history or ())])
    source = HistorySource(plant, history or (), from_source, options)

    processes = min(jobs or 1, len(clusters(assets)))
    pool = local_workers(processes) if scheduler is None else cluster_workers(scheduler, jobs)
    with (
        written_whole(output) as file,
        pool as workers,
        progress() as show,
        source.opened(assets, REFERENCE_ROLES, show) as past,
    ):
        done = run_replay(
            past,
            assets,
            file,
            format_of(output, past.tick),
            workers,
            with_trends=report is not None,
            on_progress=lambda share: show(f"Replaying {int(100 * share)} %"),
        )
        if report is not None:
            from flowsoft.replay.report import html_report

            with written_whole(report) as page:
                page.write(html_report(done, config, source.names))

    print_lines(*sentences(done))
    for group in plant.groups:
        if group.name not in chosen and chosen & {*group.valves}:
            print_lines(f"The group {group.name} is left out. For its sum, add --valve {quoted(group.name)}.")
    for table in tables(done):
        if table.rows:
            print(f"\n{table.title}")
            print_table(table.headings, table.rows)
        elif table.otherwise:
            print(f"\n{table.title}: {table.otherwise}")
    also = f", and the report to {report}" if report else ""
    print_lines("", f"Wrote {done.times * len(assets):,} rows to {output}{also}.")
