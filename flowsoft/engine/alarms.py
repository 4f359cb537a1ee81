"""The Boolean alarms: level, deadband, delays and suppression."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowsoft.engine.model import Estimate, OperatingPoint
from flowsoft.engine.timing import Latch, Steps, Stopwatch
from flowsoft.physics.arrays import Floats, Mask, floats
from flowsoft.physics.regime import DEVELOPED_OVER_ONSET, drop_ratio
from flowsoft.plant.valve import Valve


class Evidence(NamedTuple):
    is_beyond: Mask  # past the threshold
    is_within: Mask  # back past the deadband
    is_silenced: Mask  # the alarm goes at once, without its delay
    is_known: Mask  # else the alarm holds, and its delays start again


class DelayedAlarm:
    """The deadband comes first and the delays act on its result, as ISA-18.2 has it."""

    def __init__(self, on_delay: Floats, off_delay: Floats) -> None:
        self._on_delay, self._off_delay = on_delay, off_delay
        self._abnormal, self._active = Latch(len(on_delay)), Latch(len(on_delay))
        self._abnormal_for, self._normal_for = Stopwatch(len(on_delay)), Stopwatch(len(on_delay))

    def resume(self, column: int) -> None:
        self._abnormal.state[column] = self._active.state[column] = True

    def __call__(self, evidence: Evidence, steps: Steps, may_raise: Mask | bool = True) -> Mask:
        is_beyond, is_within, is_silenced, is_known = evidence
        if not (is_beyond.any() or self._abnormal.state.any() or self._active.state.any()):
            self._normal_for.stop()
            return np.zeros(is_known.shape, dtype=bool)  # the usual case, at a fraction of the cost
        abnormal = self._abnormal(is_known & is_beyond, is_known & (is_within | is_silenced))
        abnormal_for = self._abnormal_for(is_known & abnormal, steps.time, steps.restarts)
        normal_for = self._normal_for(is_known & ~abnormal, steps.time, steps.restarts)
        return self._active(
            may_raise & is_beyond & (abnormal_for >= self._on_delay),
            (normal_for >= self._off_delay) | (is_known & is_silenced),
        )


def alarm_ratio(level: str, onset: Floats, full: Floats) -> Floats:
    """The xF at which the regime reaches `level`. A high Kc can make cavitation full first."""
    threshold = {"incipient": onset, "developed": DEVELOPED_OVER_ONSET * onset, "full": full}[level]
    return floats(np.fmin(threshold, full))


class LiquidAlarms:
    def __init__(self, valves: Sequence[Valve]) -> None:
        delays = floats([(valve.alarm.on_delay, valve.alarm.off_delay) for valve in valves]).T
        self.cavitation, self.flashing = DelayedAlarm(*delays), DelayedAlarm(*delays)
        self._deadband = floats([valve.alarm.deadband / 100 for valve in valves])
        levels = np.array([valve.alarm.level for valve in valves])
        self._levels = {str(level): levels == level for level in np.unique(levels)}

    def __call__(
        self, at: OperatingPoint, estimate: Estimate, is_known: Mask, is_silenced: Mask, steps: Steps
    ) -> dict[str, tuple[Mask, Mask]]:
        """For each alarm, whether it is active and whether that is known."""
        vapor_pressure, is_idle = estimate.vapor_pressure, ~estimate.is_flowing
        is_known = is_known & ~np.isnan(vapor_pressure)
        is_flashing = at.p2 < vapor_pressure
        is_clear = at.p2 >= vapor_pressure * (1 + self._deadband)
        flashing = self.flashing(
            Evidence(is_flashing & ~is_idle, is_clear | is_idle, is_silenced, is_known), steps
        )

        threshold = floats(np.nan)
        for level, has_it in self._levels.items():
            threshold = np.where(
                has_it, alarm_ratio(level, estimate.onset_ratio, estimate.full_ratio), threshold
            )
        ratio = np.where(is_flashing, np.inf, drop_ratio(at.p1, at.p2, vapor_pressure))
        # Flashing takes over from cavitation only once it alarms, or a valve that wavers between the two
        # would raise neither.
        is_idle = is_idle | (flashing & is_flashing)
        has_threshold = is_known & ~np.isnan(threshold)
        is_clear = ratio < threshold * (1 - self._deadband)
        evidence = Evidence((ratio >= threshold) & ~is_idle, is_clear | is_idle, is_silenced, has_threshold)
        return {
            "cavitation_alarm": (self.cavitation(evidence, steps), has_threshold),
            "flashing_alarm": (flashing, is_known),
        }
