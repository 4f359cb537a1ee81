"""A valve's `alarm` table."""

from typing import Annotated, Any, Literal

from pydantic import Field, create_model

from flowsoft.catalogue import ALARMS
from flowsoft.config.fields import Duration, Number, Section
from flowsoft.config.inputs import SwitchEntry
from flowsoft.plant.asset import AlarmSettings, DeviationSettings

_SEVERITIES: dict[str, Any] = {
    key: (int, Field(default, ge=1, le=1000)) for alarm in ALARMS for key, default in alarm.severities.items()
}
_SeverityEntry: Any = create_model("SeverityEntry", __base__=Section, **_SEVERITIES)


class DeviationEntry(Section):
    limit: Annotated[Number, Field(gt=0, le=1000)] = 20.0
    floor: Annotated[Number, Field(gt=0, le=100)] = 1.0
    smoothing: Duration = 10.0
    delay: Duration = 30.0


class AlarmEntry(Section):
    level: Literal["incipient", "developed", "full"] = "developed"
    on_delay: Duration = 10.0
    off_delay: Duration = 10.0
    deadband: Annotated[Number, Field(ge=0, le=50)] = 2.0
    max_shelve: Annotated[Duration, Field(gt=0)] = 8 * 3600.0
    severity: _SeverityEntry = _SeverityEntry()
    deviation: DeviationEntry = DeviationEntry()
    suppress: SwitchEntry | None = None

    def resolve(self) -> AlarmSettings:
        return AlarmSettings(**dict(self))._replace(
            severity=dict(self.severity),
            deviation=DeviationSettings(**dict(self.deviation)),
            suppress=self.suppress.when if self.suppress else None,
        )
