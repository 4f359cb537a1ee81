"""The published results, declared once. Tags, JSON keys and file columns all follow from this table."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

from flowsoft.physics.regime import Regime
from flowsoft.plant.valve import Valve


class Quality(IntEnum):
    GOOD = 0
    UNCERTAIN = 1
    BAD = 2

    @property
    def word(self) -> str:
        return self.name.lower()


class Health(IntEnum):
    """NAMUR NE 107."""

    NORMAL = 0
    FAILURE = 1
    CHECK_FUNCTION = 2
    OFF_SPEC = 3
    MAINTENANCE_REQUIRED = 4

    @property
    def word(self) -> str:
        return self.name.lower()


Scale = tuple[float, float]


@dataclass(frozen=True)
class Output:
    tag: str
    key: str
    kind: Literal["number", "boolean", "state", "text"]
    meaning: str
    unit: Callable[[Valve], str] = lambda _: ""
    scale: Callable[[Valve], Scale] = lambda _: (0.0, 1.0)  # for displays; values are never clipped to it
    applies: Callable[[Valve], bool] = lambda _: True
    states: tuple[str, ...] = ()


def _is_liquid(valve: Valve) -> bool:
    return valve.phase == "liquid"


def _has_reference(valve: Valve) -> bool:
    return "reference" in valve.inputs


def _flow_unit(valve: Valve) -> str:
    return valve.flow_unit.name


def _flow_scale(valve: Valve) -> Scale:
    return 0.0, valve.full_scale


OUTPUTS = (
    Output("Flow", "flow", "number", "Inferred flow", _flow_unit, _flow_scale),
    Output(
        "MassFlow",
        "mass_flow",
        "number",
        "Inferred mass flow",
        lambda _: "kg/h",
        lambda valve: (0.0, valve.full_scale_mass),
    ),
    Output("Cv", "cv", "number", "Cv at the present opening", scale=lambda valve: (0.0, valve.rated_cv)),
    Output(
        "Sigma",
        "sigma",
        "number",
        "Cavitation index, (P1 - Pv) / (P1 - P2)",
        scale=lambda _: (0.0, 10.0),
        applies=_is_liquid,
    ),
    Output(
        "CavitationMargin",
        "cavitation_margin",
        "number",
        "Pressure drop left before cavitation starts",
        lambda _: "kPa",
        lambda _: (-1000.0, 1000.0),
        _is_liquid,
    ),
    Output("Regime", "regime", "state", "Flow regime", states=tuple(regime.word for regime in Regime)),
    Output("Choked", "choked", "boolean", "More drop would give no more flow"),
    Output("CavitationAlarm", "cavitation_alarm", "boolean", "Cavitation, after delays and deadband"),
    Output("FlashingAlarm", "flashing_alarm", "boolean", "Flashing, after delays and deadband"),
    Output(
        "Total",
        "total",
        "number",
        "Integrated flow",
        lambda valve: valve.flow_unit.total_name,
        lambda _: (0.0, 1e9),
    ),
    Output(
        "FlowUncertainty",
        "flow_uncertainty",
        "number",
        "Half-width of the 95 % band",
        _flow_unit,
        _flow_scale,
    ),
    Output(
        "Deviation",
        "deviation",
        "number",
        "Smoothed (Flow - reference) / reference",
        lambda _: "%",
        lambda _: (-100.0, 100.0),
        _has_reference,
    ),
    Output(
        "DeviationAlarm",
        "deviation_alarm",
        "boolean",
        "Flow and the reference meter disagree",
        applies=_has_reference,
    ),
    Output("Health", "health", "state", "NAMUR NE 107 state", states=tuple(state.word for state in Health)),
    Output("Reason", "reason", "text", "Why Health is not normal, in plain words; else empty"),
)
