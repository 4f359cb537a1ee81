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


class DeviationSettings(Section):
    limit: Annotated[Number, Field(gt=0, le=1000)] = 20.0  # % of the reference
    floor: Annotated[Number, Field(gt=0, le=100)] = 1.0  # % of the wide-open flow
    smoothing: Duration = 10.0
    delay: Duration = 30.0  # on and off


class AlarmSettings(Section):
    level: Literal["incipient", "developed", "full"] = "developed"
    on_delay: Duration = 10.0
    off_delay: Duration = 10.0
    deadband: Annotated[Number, Field(ge=0, le=50)] = 2.0  # % of the threshold
    max_shelve: Annotated[Duration, Field(gt=0)] = 8 * 3600.0
    severity: Severities = Severities()
    deviation: DeviationSettings = DeviationSettings()
    suppress: SwitchEntry | None = None
