"""The commands. Each imports what it needs when it runs, so that `--help` is instant."""

from typing import Annotated

import typer

from flowsoft.cli import cert
from flowsoft.cli.browse import browse
from flowsoft.cli.calc import calc, size
from flowsoft.cli.calibrate import calibrate
from flowsoft.cli.check import check
from flowsoft.cli.demo import demo
from flowsoft.cli.init import init
from flowsoft.cli.journal import journal
from flowsoft.cli.password import password
from flowsoft.cli.replay import replay
from flowsoft.cli.run import run
from flowsoft.cli.totals import totals

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (demo, init, browse, check, run, calc, size, replay, calibrate, journal, totals, password):
    app.command()(command)
app.add_typer(cert.app, name="cert")


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"flowsoft {version('flowsoft')}")
        raise typer.Exit


@app.callback(no_args_is_help=True)
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A soft flowmeter: flow and cavitation from a control valve's opening and pressures, over OPC UA."""
