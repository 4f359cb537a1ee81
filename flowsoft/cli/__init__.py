"""The command line. Each command imports what it needs when it runs, so that `--help` is instant."""

import atexit
import gc
import io
import sys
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
from flowsoft.cli.logs import start_logging
from flowsoft.cli.password import password
from flowsoft.cli.replay import replay
from flowsoft.cli.run import run
from flowsoft.cli.terminal import print_lines
from flowsoft.errors import FlowsoftError, InputError

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (demo, init, browse, check, run, calc, size, replay, calibrate, journal, password):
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


def _prepare_process() -> None:
    # Imports make many objects and no garbage. Searching them, and again at the exit, costs a quarter second.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A pipe on Windows has a code page, which lacks most of the world's letters.
            stream.reconfigure(errors="backslashreplace")
    start_logging()


def main() -> None:
    _prepare_process()
    try:
        app(prog_name="flowsoft")
    except FlowsoftError as error:
        print_lines(*str(error).split("\n"), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
