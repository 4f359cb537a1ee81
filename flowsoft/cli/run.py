"""`flowsoft run`"""

import asyncio
import gc
import logging
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from flowsoft.cli.logs import start_logging
from flowsoft.cli.running import on_signals, run_until_signalled
from flowsoft.cli.terminal import AreaOption, ConfigPath

if TYPE_CHECKING:
    from flowsoft.live.service import Service


def run(
    path: ConfigPath,
    areas: AreaOption = None,
    server_url: Annotated[str | None, typer.Option(metavar="URL", help="In place of server.url.")] = None,
    web: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="In place of web.listen.")] = None,
    log_format: Annotated[
        Literal["text", "json"], typer.Option(help="Of the log on standard error.")
    ] = "text",
) -> None:
    """Run the service. It takes up changes to CONFIG by itself, and stops on Ctrl-C or SIGTERM."""
    from flowsoft.config.load import load_config
    from flowsoft.live.unfinished import load_when_finished

    start_logging(logging.INFO, as_json=log_format == "json")
    typed = {("server", "url"): server_url, ("web", "listen"): web}
    overrides = {key: value for key, value in typed.items() if value is not None}
    config = asyncio.run(load_when_finished(lambda: load_config(path, areas or (), overrides)))

    from flowsoft.live.service import Service

    run_until_signalled(_serve(Service(config)))


async def _serve(service: "Service") -> None:
    # The libraries and the configuration are here to stay; each full collection would walk them again.
    gc.collect()
    gc.freeze()
    with on_signals(service.request_reload, "SIGHUP"):
        await service.run()
