"""`flowsoft run`"""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from flowsoft.cli.terminal import AreaOption, ConfigPath

if TYPE_CHECKING:
    from flowsoft.live.service import Service


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


def run(
    path: ConfigPath,
    areas: AreaOption = None,
    server_url: Annotated[str | None, typer.Option(metavar="URL", help="In place of server.url.")] = None,
    web: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="In place of web.listen.")] = None,
    log_format: Annotated[LogFormat, typer.Option(help="Of the log on standard error.")] = LogFormat.TEXT,
) -> None:
    """Run the service. It takes up changes to CONFIG by itself, and stops on Ctrl-C or SIGTERM."""
    import logging

    from flowsoft.cli.logs import start_logging
    from flowsoft.cli.running import run_until_signalled
    from flowsoft.config.load import load_config

    start_logging(logging.INFO, as_json=log_format == LogFormat.JSON)
    typed = {("server", "url"): server_url, ("web", "listen"): web}
    config = load_config(path, areas or (), {key: value for key, value in typed.items() if value is not None})

    from flowsoft.live.service import Service

    run_until_signalled(_serve(Service(config)))


async def _serve(service: "Service") -> None:
    import gc

    from flowsoft.cli.running import on_signals

    # The libraries and the configuration are here to stay; each full collection would walk them again.
    gc.collect()
    gc.freeze()
    with on_signals(service.request_reload, "SIGHUP"):
        await service.run()
