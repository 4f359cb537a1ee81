"""The top-level keys and tables of a configuration."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from flowsoft.config.archive import ArchiveSettings
from flowsoft.config.fields import Duration, RelativePath, Section
from flowsoft.config.mqtt import MqttSettings
from flowsoft.config.record import RecordSettings
from flowsoft.config.server import ServerSettings
from flowsoft.config.source import SourceSettings
from flowsoft.config.users import User
from flowsoft.config.web import WebSettings
from flowsoft.physics.constants import ATMOSPHERE
from flowsoft.plant import units
from flowsoft.wording import quoted


def _absolute(text: object) -> float:
    if units.PRESSURE.unit(units.split_quantity(text, "101.325 kPaA")[1]).gauge:
        raise ValueError(
            'is what gauge pressures are measured from. Write it as absolute, like "101.325 kPaA".'
        )
    if not 30e3 <= (pressure := units.PRESSURE.parse(text)) <= 200e3:
        raise ValueError(f"{quoted(text)} is not an atmosphere. Check its unit.")
    return pressure


Atmosphere = Annotated[float, BeforeValidator(_absolute)]


class FileEntry(Section):
    cycle: Annotated[Duration, Field(ge=0.01, le=3600)] = 1.0
    atmosphere: Atmosphere = ATMOSPHERE
    state_dir: RelativePath = Field(default=Path("state"), validate_default=True)
    valve_list: RelativePath | None = None
    source: SourceSettings | None = None
    server: ServerSettings = Field(default_factory=dict, validate_default=True)
    web: WebSettings = Field(default_factory=dict, validate_default=True)
    record: RecordSettings = Field(default_factory=dict, validate_default=True)
    archive: ArchiveSettings = Field(default_factory=dict, validate_default=True)
    mqtt: MqttSettings | None = None
    users: dict[str, User] = Field(default_factory=dict)
    fluids: dict[str, dict[str, Any]] = Field(default_factory=dict)
    templates: dict[str, dict[str, Any]] = Field(default_factory=dict)
    valves: dict[str, Any] = Field(default_factory=dict)
    groups: dict[str, Any] = Field(default_factory=dict)
    calibrations: dict[str, dict[str, Any]] = Field(default_factory=dict)
