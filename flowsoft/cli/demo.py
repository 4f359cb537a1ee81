"""`flowsoft demo`"""

from functools import partial
from typing import Annotated

import typer

from flowsoft.cli.running import run_until_signalled
from flowsoft.errors import InputError
from flowsoft.plant.units import DURATION
from flowsoft.wording import quoted


def demo(
    server_url: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="Where flowsoft's own OPC UA server listens.",
            show_default="opc.tcp://127.0.0.1:4841, or a free port",
        ),
    ] = None,
    web: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Where the dashboard listens.",
            show_default="127.0.0.1:8080, or a free port",
        ),
    ] = None,
    duration: Annotated[
        str | None, typer.Option(metavar="TIME", help='Stop after this long: seconds, or such as "5 min".')
    ] = None,
) -> None:
    """Try flowsoft on a simulated plant, with its tags, alarms and dashboard."""
    from flowsoft.demo.addresses import addresses

    seconds = None if duration is None else _seconds(duration)
    server_url, web = addresses(server_url, web)
    typer.echo("Starting the simulated plant and flowsoft...", err=True)

    from flowsoft.demo.display import show
    from flowsoft.demo.running import run_demo

    run_until_signalled(run_demo(server_url, web, partial(show, duration=seconds)))


def _seconds(text: str) -> float:
    for spelling in (text, f"{text} s"):
        try:
            if (seconds := DURATION.parse(spelling)) > 0:
                return seconds
        except ValueError:
            continue
    raise InputError(f'--duration: {quoted(text)} is not a length of time. Write it like 60 or "5 min".')
