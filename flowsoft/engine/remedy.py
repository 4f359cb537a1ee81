"""An alarm's message: the valve, the numbers, and what would end it."""

import math
from collections.abc import Mapping

from flowsoft.engine.alarms import alarm_ratio
from flowsoft.physics.arrays import floats
from flowsoft.physics.regime import Regime
from flowsoft.plant.valve import Valve
from flowsoft.wording import figure


def alarm_message(valve: Valve, key: str, values: Mapping[str, float]) -> str:
    """`values` are one valve's, as in Results."""
    describe = {"cavitation_alarm": _cavitation, "flashing_alarm": _flashing, "deviation_alarm": _deviation}[
        key
    ]
    return f"{valve.name}: {describe(valve, values)}"


def _cavitation(valve: Valve, values: Mapping[str, float]) -> str:
    p1, p2, vapor_pressure = values["p1"], values["p2"], values["vapor_pressure"]
    ratio = float(alarm_ratio(valve.alarm.level, floats(values["onset_ratio"]), floats(values["full_ratio"])))
    clear_at = p1 - ratio * (1 - valve.alarm.deadband / 100) * (p1 - vapor_pressure)
    if not clear_at > p2 or math.isnan(values["sigma"]):
        return "cavitation."
    degree = (
        f"{Regime(int(values['regime'])).word} "
        if Regime.INCIPIENT <= values["regime"] <= Regime.FULL
        else ""
    )
    to_onset = max(-values["cavitation_margin"], clear_at - p2)
    return (
        f"{degree}cavitation, sigma {values['sigma']:.2f} at P1 {figure(p1)} and P2 {figure(p2)} kPaA. "
        f"Raise P2 by {figure(to_onset, 3)} kPa to end it, or lower P1 or the temperature."
    )


def _flashing(valve: Valve, values: Mapping[str, float]) -> str:
    p2, vapor_pressure = values["p2"], values["vapor_pressure"]
    if not p2 < vapor_pressure:
        return "flashing."
    return (
        f"flashing, P2 {figure(p2)} kPaA is below the vapour pressure {figure(vapor_pressure)} kPaA. "
        f"Raise P2 by more than {figure(vapor_pressure - p2, 3)} kPa, or cool the liquid."
    )


def _deviation(valve: Valve, values: Mapping[str, float]) -> str:
    return (
        f"the flow {figure(values['flow'])} disagrees with the meter's {figure(values['reference'])} "
        f"{valve.flow_unit.name}. Check the bypass, the meter and the trim."
    )
