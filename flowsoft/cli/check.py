"""`flowsoft check`"""

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from flowsoft.cli.terminal import AreaOption, ConfigPath, print_lines
from flowsoft.wording import counted

if TYPE_CHECKING:
    from flowsoft.config.config import Config
    from flowsoft.plant.valve import Valve


def check(
    path: ConfigPath,
    connect: Annotated[
        bool, typer.Option("--connect", help="Also try the source: one reading of each tag, and the flows.")
    ] = False,
    areas: AreaOption = None,
) -> None:
    """Validate a configuration, and list every assumed value. It writes nothing anywhere."""
    from flowsoft.config.heartbeats import shared_heartbeats
    from flowsoft.config.load import load_config

    config = load_config(path, areas or ())
    print(f"Gauge pressures are from {config.atmosphere / 1e3:g} kPaA. The cycle is {config.cycle:g} s.\n")
    for valve in config.valves:
        _describe(valve)
    if at_flanges := [valve.name for valve in config.valves if valve.line is None]:
        print_lines(
            f"P1 and P2 are assumed to be taken at the flanges of {', '.join(at_flanges)}. "
            "Where they are not, describe the line with `upstream` and `downstream`.",
            "",
        )
    general = [*_absent_files(config), *shared_heartbeats(config)]
    print_lines(*(f"warning: {warning}" for warning in general))
    warnings = len(general) + sum(len(valve.warnings) for valve in config.valves)
    print_lines(f"{path} is valid: {counted(len(config.valves), 'valve')}, {counted(warnings, 'warning')}.")
    if connect:
        from flowsoft.cli.trial import try_source

        try_source(config)
    elif config.source is None:
        print("It has no [source], so it serves calc, size, replay and calibrate, but not run.")


def _absent_files(config: "Config") -> Iterator[str]:
    """No mistake, since a configuration is often checked away from the machine that has the keys."""
    secured = {
        "source": config.source if config.source and config.source.security != "none" else None,
        "server": config.server if config.server.is_secured else None,
        "web": config.web,
    }
    for table, settings in secured.items():
        for key in ("certificate", "private_key"):
            # Path.is_file raises for a folder that only the service may enter.
            if (file := getattr(settings, key, None)) and not os.path.isfile(file):  # noqa: PTH113
                yield f"{table}.{key}: {file} is missing or out of reach, and `flowsoft run` needs it"


def _describe(valve: "Valve") -> None:
    facts = f"{valve.fluid_name} by {valve.method}, rated Cv {valve.rated_cv:.4g}, in {valve.flow_unit.name}"
    print_lines(f"{valve.name} ({valve.area}): {facts}")
    print_lines(*(f"  assumed: {note}" for note in valve.assumptions))
    print_lines(*(f"  warning: {note}" for note in valve.warnings))
    print_lines(*(f"  writes {tag} to {target}" for tag, target in valve.write_back.items()), "")
