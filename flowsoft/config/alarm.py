"""A valve's `alarm` table."""

from typing import Annotated, Literal

from pydantic import Field

from flowsoft.config.fields import Duration, Number, Section
from flowsoft.config.inputs import SwitchEntry

_Severity = Annotated[int, Field(ge=1, le=1000)]


class Severities(Section):
    incipient: _Severity = 300
    developed: _Severity = 500
    full: _Severity = 700
    flashing: _Severity = 700
    deviation: _Severity = 400


class AlarmSettings(Section):
    level: Literal["incipient", "developed", "full"] = "developed"
    on_delay: Duration = 10.0
    off_delay: Duration = 10.0
    deadband: Annotated[Number, Field(ge=0, le=50)] = 2.0  # % of the threshold
    max_shelve: Annotated[Duration, Field(gt=0)] = 8 * 3600.0
    severity: Severities = Severities()
    suppress: SwitchEntry | None = None
