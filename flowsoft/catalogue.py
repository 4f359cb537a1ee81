"""Every output, alarm kind and reason. Tags, JSON keys, columns, conditions and write-back follow from it."""

from flowsoft.engine.monitors import MONITORS, cavitation, deviation, totals
from flowsoft.engine.monitors.monitor import AssetAlarm
from flowsoft.plant import outputs, reasons
from flowsoft.plant.asset import Asset
from flowsoft.plant.outputs import AlarmKind, Output

# Users' spreadsheets count on this order. Any other output of a monitor follows by itself.
_FIRST = (
    *(outputs.FLOW, outputs.MASS_FLOW, outputs.CV, outputs.SIGMA, outputs.CAVITATION_MARGIN, outputs.REGIME),
    *(outputs.CHOKED, cavitation.CAVITATION.output, cavitation.FLASHING.output, totals.TOTAL),
    *(outputs.FLOW_UNCERTAINTY, deviation.PERCENT, deviation.DEVIATION.output),
    *(outputs.HEALTH, outputs.REASON, outputs.INLET_PRESSURE, outputs.OUTLET_PRESSURE),
)
OUTPUTS = tuple(dict.fromkeys([*_FIRST, *(output for monitor in MONITORS for output in monitor.outputs)]))
WRITABLE = {each.tag: each for each in (*OUTPUTS, outputs.QUALITY, outputs.HEARTBEAT, outputs.CONNECTED)}

ALARMS = tuple(alarm for monitor in MONITORS for alarm in monitor.alarms)
ALARM_KINDS: dict[str, AlarmKind] = {kind.name: kind for kind in (*ALARMS, outputs.SOURCE_LOST)}

_OF_MONITORS = [reason for monitor in MONITORS for reason in monitor.reasons]
REASONS = (
    *(*reasons.OF_INPUT.values(), reasons.STAND_IN, reasons.LINE, reasons.MODEL),
    *(reasons.BAD_MEMBER, reasons.UNCERTAIN_MEMBER, reasons.OF_THE_METER, *_OF_MONITORS),
)


def outputs_of(asset: Asset) -> list[Output]:
    return [output for output in OUTPUTS if output.applies(asset)]


def alarms_of(asset: Asset) -> list[AssetAlarm]:
    return [alarm for alarm in ALARMS if alarm.needs.is_met(asset)]
