"""Anything that has a flow of its own, and so tags, a total and alarms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from flowsoft.plant.inputs import Input, Role
from flowsoft.plant.units import FlowUnit


class DeviationSettings(NamedTuple):
    limit: float  # % of the reference
    floor: float  # % of the wide-open flow
    smoothing: float  # s
    delay: float  # s, on and off


class AlarmSettings(NamedTuple):
    level: str  # the mildest regime that alarms
    on_delay: float  # s
    off_delay: float
    deadband: float  # % of the threshold
    max_shelve: float
    severity: Mapping[str, int]
    deviation: DeviationSettings
    suppress: bool | None  # the truth of the `suppress` input at which it applies


@dataclass(frozen=True)
class Asset:
    name: str
    description: str
    area: str
    flow_unit: FlowUnit
    full_scale: float  # the top of a display's scale, in `flow_unit`
    full_scale_mass: float  # the same in kg/h
    inputs: Mapping[Role, Input]
    alarm: AlarmSettings
    write_back: Mapping[str, str]
