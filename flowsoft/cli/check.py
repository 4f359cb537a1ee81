"""`flowsoft check`"""

from typing import TYPE_CHECKING, Annotated

import typer

from flowsoft.cli.terminal import AreaOption, ConfigPath, printable

if TYPE_CHECKING:
    from flowsoft.config.valve import Valve


def check(
    path: ConfigPath,
    connect: Annotated[
        bool, typer.Option("--connect", help="Also try the source: one reading of each tag, and the flows.")
    ] = False,
    areas: AreaOption = None,
) -> None:
    """Validate a configuration, and list every assumed value. It writes nothing anywhere."""
    from flowsoft.config.load import load_config

    config = load_config(path, areas or ())
    print(f"Gauge pressures are from {config.atmosphere / 1e3:g} kPaA. The cycle is {config.cycle:g} s.\n")
    for valve in config.valves:
        _describe(valve)
    count, warnings = len(config.valves), sum(len(valve.warnings) for valve in config.valves)
    print(
        printable(
            f"{path} is valid: {count} valve{'s' * (count != 1)}, {warnings} warning{'s' * (warnings != 1)}."
        )
    )
    if connect:
        from flowsoft.cli.trial import try_source

        try_source(config)
    elif config.source is None:
        print("It has no [source], so it serves calc, size, replay and calibrate, but not run.")


def _describe(valve: "Valve") -> None:
    facts = f"{valve.fluid_name} by {valve.method}, rated Cv {valve.rated_cv:.4g}, in {valve.flow_unit.name}"
    print(printable(f"{valve.name} ({valve.area}): {facts}"))
    for label, notes in (("assumed", valve.assumptions), ("warning", valve.warnings)):
        for note in notes:
            print(printable(f"  {label}: {note}"))
    for tag, target in valve.write_back.items():
        print(printable(f"  writes {tag} to {target}"))
    print()
