"""`flowsoft check --connect`: one cycle on the source's present values, with nothing written."""

import asyncio
import math

from flowsoft.cli.terminal import print_table
from flowsoft.config.config import Config
from flowsoft.engine.results import AssetResults
from flowsoft.errors import InputError
from flowsoft.frame import Frame, Link
from flowsoft.live.cycle import Cycle
from flowsoft.physics.regime import Regime
from flowsoft.plant.asset import Asset
from flowsoft.plant.inputs import SignalState
from flowsoft.plant.outputs import FLOW, Quality
from flowsoft.ua.source import read_once
from flowsoft.ua.writeback import check_targets
from flowsoft.wording import figure


def try_source(config: Config) -> None:
    """A tag that the source lacks, or a target that cannot be written, is a mistake. A Bad value is not."""
    config = config.without_survey_meters()
    settings, cycle = config.live_source(), Cycle(config)
    values, states = asyncio.run(read_once(settings, cycle.tags))
    readings = dict(zip(cycle.tags, map(SignalState, states), strict=True))
    rows = (
        (tag, "-" if math.isnan(value) else f"{value:.6g}", state.name.lower().replace("_", " "))
        for (tag, state), value in zip(readings.items(), values, strict=True)
    )
    print()
    print_table(("Tag", "Value", "State"), rows)
    print()
    _print_results(cycle.compute(values, states, Link(connected=True), 0.0, 0))

    mistakes = [
        f"{config.path}: valves.{valve.name}.{role}.tag: the source has no tag {source.label}, or refuses to "
        "show it. `flowsoft browse` lists its tags."
        for valve in config.valves
        for role, source in valve.inputs.items()
        if source.signal and readings[source.label] == SignalState.MISSING
    ]
    mistakes += asyncio.run(check_targets(config))
    if mistakes:
        raise InputError("\n".join(mistakes))


def _print_results(frame: Frame) -> None:
    def row(asset: Asset, at: AssetResults, reason: str) -> tuple[str, ...]:
        numbers = map(figure, (at.opening, at.p1, at.p2, at.flow))
        regime = "-" if math.isnan(at.regime) else Regime(int(at.regime)).word
        return asset.name, *numbers, asset.flow_unit.name, regime, Quality(at.quality[FLOW]).word, reason

    print_table(
        ("Valve", "Open %", "P1 kPaA", "P2 kPaA", "Flow", "Unit", "Regime", "Quality", "Reason"),
        map(row, frame.assets, map(frame.results.item, range(len(frame.assets))), frame.reasons),
    )
