"""`flowsoft calibrate`: fit a valve to a reference meter."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from flowsoft.cli.history_options import HistoryPaths, ReportOption, progress, reads_history, row_counter
from flowsoft.cli.terminal import ConfigPath, print_lines, print_table, printable
from flowsoft.errors import InputError
from flowsoft.files import check_outputs, written_whole
from flowsoft.history.options import ReadOptions


@reads_history
def calibrate(
    config: ConfigPath,
    history: HistoryPaths,
    options: ReadOptions,
    valve: Annotated[str, typer.Option("--valve", metavar="NAME", help="The valve to fit.")],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="NEW.toml", help="The whole configuration, with the fit."),
    ],
    report: ReportOption = None,
) -> None:
    """Fit a valve to a reference meter, from a historian's export."""
    from flowsoft.calibration import summary
    from flowsoft.calibration.document import moved_paths, with_calibration
    from flowsoft.calibration.report import html_report
    from flowsoft.calibration.run import MOST_ROWS, calibrate_valve, require_meter
    from flowsoft.calibration.samples import FEWEST_IN_A_RECORDING
    from flowsoft.config.load import parse_config, read_text
    from flowsoft.history.reader import open_history

    text = read_text(config)
    plant = parse_config(text, config)
    chosen = plant.valve(valve)
    require_meter(chosen, str(config))
    check_outputs([output, report], [config, plant.valve_list, *history])

    with (
        progress() as show,
        open_history(history, [chosen], options, (), row_counter(show), FEWEST_IN_A_RECORDING - 1) as past,
    ):
        if sum(len(block.time) for block in past.blocks()) > MOST_ROWS:
            raise InputError(
                f"The history has over {MOST_ROWS:,} times. Export a shorter period, or a longer step."
            )
        outcome = calibrate_valve(chosen, past.whole(), past.max_gap, show)
        first, last = (f"{stamp:%Y-%m-%d %H:%M}" for stamp in past.stamps(outcome.samples.time[[0, -1]]))
        origin = f"Fitted on {printable(', '.join(path.name for path in history[:3]))}"
        origin += " and more" if len(history) > 3 else ""
        origin += "." if first.startswith("1970") else f", {first} to {last}."  # the file has no dates
        calibration = outcome.calibration._replace(note=origin)
        written = with_calibration(text, config, output, valve, calibration)
        caveat = summary.sampling_caveat(outcome, plant.cycle)
        if report is not None:
            lines = [origin, *past.counts.lines(), *caveat]
            page = html_report(
                outcome, lines, lambda time: past.stamps(time).dt.replace_time_zone(None).to_numpy()
            )
            with written_whole(report) as file:
                file.write(page)
        with written_whole(output) as file:
            has_crlf = b"\r\n" in config.read_bytes().replace(b"\0", b"")
            file.write(written.replace("\n", "\r\n" if has_crlf else "\n").encode())
    with suppress(OSError):  # it holds the same users and password hashes
        output.chmod(output.stat().st_mode & (config.stat().st_mode | 0o600))

    print_lines(*past.counts.lines(), *summary.readings_used(outcome), *caveat, "")
    print_table(*summary.figures(outcome))
    print_lines(summary.scoring_method(outcome), *summary.fitted_loss(outcome), "")
    print_lines(*(f"Warning: {warning}" for warning in summary.warnings(outcome)))
    if moved := moved_paths(text, config, output):
        print_lines(f"In the new folder these are full paths: {', '.join('.'.join(key) for key in moved)}.")
    if plant.source and (meter := chosen.inputs["reference"].signal) and meter.tag is None:
        print_lines("The meter has no `tag`, so the service will run without it and without Deviation.")
    print_lines(f"Wrote {output}" + (f", and the report to {report}." if report else "."))
