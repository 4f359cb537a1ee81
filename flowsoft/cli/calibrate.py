"""`flowsoft calibrate`: fit valves to a reference meter or a tank."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flowsoft.cli.history_options import (
    FromSourceOption,
    HistoryPaths,
    ReportOption,
    progress,
    reads_history,
)
from flowsoft.cli.terminal import ConfigPath, print_lines, print_table
from flowsoft.errors import InputError
from flowsoft.files import check_outputs, written_whole
from flowsoft.history.options import ReadOptions
from flowsoft.wording import quoted

if TYPE_CHECKING:
    from flowsoft.calibration.targets import Calibrated
    from flowsoft.config.config import Config
    from flowsoft.plant.asset import Asset
    from flowsoft.plant.calibration import Calibration, GroupCalibration


@reads_history
def calibrate(
    config: ConfigPath,
    history: HistoryPaths = None,
    *,
    options: ReadOptions,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="NEW.toml", help="The whole configuration, with the fit."),
    ],
    valve: Annotated[str | None, typer.Option("--valve", metavar="NAME", help="The valve to fit.")] = None,
    group: Annotated[
        str | None, typer.Option("--group", metavar="NAME", help="Fit this group's valves together.")
    ] = None,
    every: Annotated[bool, typer.Option("--all", help="Fit all that have a reference or a tank.")] = False,
    report: ReportOption = None,
    from_source: FromSourceOption = False,
) -> None:
    """Fit valves to a reference meter or a tank, from a history."""
    from flowsoft.calibration import targets
    from flowsoft.calibration.document import moved_paths, with_calibrations
    from flowsoft.calibration.report import html_report
    from flowsoft.calibration.samples import FEWEST_IN_A_RECORDING
    from flowsoft.cli.history_sources import HistorySource
    from flowsoft.config.config import has_survey_meter
    from flowsoft.config.load import parse_config, read_text
    from flowsoft.plant.group import members_of

    text = read_text(config)
    plant = parse_config(text, config, calibrated=())  # one that no longer suits its valve is no obstacle
    chosen = _chosen(plant, valve, group, every)
    check_outputs([output, report], [config, plant.valve_list, *(history or ())])

    done: list[Calibrated] = []
    fitted: dict[str, Calibration | GroupCalibration] = {}
    failures, source = [], HistorySource(plant, history or (), from_source, options)
    for asset in chosen:
        try:
            own = plant
            if kept := {*members_of(asset)} & {*fitted, *targets.with_own_reference(plant)}:
                so_far = with_calibrations(text, config, output, fitted)
                own = targets.with_those_that_hold(so_far, output, kept)
            needed = targets.needed_for(own, asset)
            with progress() as show, source.opened(needed, (), show, FEWEST_IN_A_RECORDING - 1) as past:
                done.append(targets.calibrated(own, asset.name, past, source.names, show))
        except InputError as error:
            if not every:
                raise
            failures.append(f"{asset.name} was not fitted. {error}")
            continue
        if done[-1].summary.verdict.is_reliable or not every:
            fitted |= done[-1].calibrations
        else:
            flag = f"{'--group' if members_of(asset) else '--valve'} {quoted(asset.name)}"
            failures.append(
                f"{asset.name} is left as it was, since its fit is not reliable. {flag} writes it."
            )
    if not done:
        raise InputError("\n".join(failures))

    written = with_calibrations(text, config, output, fitted)
    if report is not None:
        with written_whole(report) as file:
            file.write(html_report([(each.name, each.summary, each.add_plots) for each in done], failures))
    with written_whole(output) as file:
        has_crlf = b"\r\n" in config.read_bytes().replace(b"\0", b"")
        file.write(written.replace("\n", "\r\n" if has_crlf else "\n").encode())
    with suppress(OSError):  # it holds the same users and password hashes
        output.chmod(output.stat().st_mode & (config.stat().st_mode | 0o600))

    for each in done:
        _print(each)
    print_lines(*"\n".join(failures).splitlines())
    if moved := moved_paths(text, config, output):
        print_lines(f"In the new folder these are full paths: {', '.join('.'.join(key) for key in moved)}.")
    if plant.source and any(map(has_survey_meter, chosen)):
        print_lines("The meter has no `tag`, so the service will run without it and without Deviation.")
    try:
        parse_config(written, output)
    except InputError as error:
        print_lines("Warning: another calibration in the file is still refused.", *str(error).splitlines())
    print_lines(f"Wrote {output}" + (f", and the report to {report}." if report else "."))


def _chosen(plant: "Config", valve: str | None, group: str | None, every: bool) -> list["Asset"]:
    from flowsoft.calibration import targets

    if (valve is not None) + (group is not None) + every != 1:
        raise InputError("Say what to fit, with one of --valve NAME, --group NAME and --all.")
    if every:
        return targets.every_target(plant)
    asset = plant.group(group) if group is not None else plant.asset(valve or "")
    targets.require_reference(plant, asset)
    return [asset]


def _print(done: "Calibrated") -> None:
    summary = done.summary
    print_lines(f"{done.name}: {summary.verdict.sentence}", "", *summary.data, "")
    print_table(summary.headings, summary.rows)
    print_lines(*summary.notes, "", *(f"Warning: {warning}" for warning in summary.warnings))
    if summary.warnings:
        print()
