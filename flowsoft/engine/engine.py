"""The one way from readings to results."""

from collections.abc import Mapping, Sequence

import numpy as np

from flowsoft.engine import reasons
from flowsoft.engine.alarms import LiquidAlarms
from flowsoft.engine.band import Band, Spread
from flowsoft.engine.characteristic import Characteristic
from flowsoft.engine.damping import Damping
from flowsoft.engine.deviation import Deviation, Meters
from flowsoft.engine.grading import Grader
from flowsoft.engine.inputs import InputReader, Measured, choose_opening
from flowsoft.engine.model import Estimate, Model, OperatingPoint
from flowsoft.engine.readings import Readings
from flowsoft.engine.results import Results
from flowsoft.engine.timing import Steps, StepTimer
from flowsoft.engine.totals import Totals
from flowsoft.physics.arrays import Floats, Mask, floats
from flowsoft.physics.constants import HOUR, KPA, ZERO_CELSIUS
from flowsoft.physics.regime import cavitation_margin, drop_ratio
from flowsoft.plant.inputs import Role
from flowsoft.plant.outputs import Health, Quality
from flowsoft.plant.valve import Valve

_HEALTH_OF_QUALITY = floats([Health.NORMAL, Health.OFF_SPEC, Health.FAILURE])


class Engine:
    """Live, a block is one row of many valves; in replay, many rows of a few. The numbers are the same.

    After a step in time longer than `max_gap`, delays and filters restart and totals add nothing.
    """

    def __init__(self, valves: Sequence[Valve], max_gap: float) -> None:
        self.valves = tuple(valves)
        self.totals = Totals(valves)
        self._clock = StepTimer(max_gap)
        self._reader = InputReader(valves)
        self.signals = self._reader.signals
        self._model = Model(valves)
        self._characteristic = Characteristic(valves, self._model.nameplate)
        self._band = Band(valves)
        self._damped_flow, self._damped_band = Damping(valves), Damping(valves)
        self._meters, self._deviation = Meters(valves), Deviation(valves)
        self._has_meter = np.array(["reference" in valve.inputs for valve in valves])
        self._grader = Grader(valves)
        self._alarms = LiquidAlarms(valves)
        self._is_liquid = np.array([valve.phase == "liquid" for valve in valves])
        self._suppress_when = np.array([bool(v.alarm.suppress and v.alarm.suppress.when) for v in valves])

    def explain(self, column: int, reason: int) -> str:
        return reasons.explain(self.valves[column], int(reason))

    def resume_alarm(self, key: str, column: int) -> None:
        """Start with an alarm active, as it was before a restart."""
        alarms = {"cavitation_alarm": self._alarms.cavitation, "flashing_alarm": self._alarms.flashing}
        if key in alarms and self._is_liquid[column]:
            alarms[key].resume(column)
        elif key == "deviation_alarm" and self._has_meter[column]:
            self._deviation.alarm.resume(column)

    @np.errstate(all="ignore")
    def step(self, readings: Readings) -> Results:
        steps = self._clock.advance(readings.time)
        inputs = self._reader.read(readings, steps)
        opening = choose_opening(inputs["position"], inputs["mv"])
        travel, capacity, cv_spread = self._characteristic(inputs, opening, steps)
        at = conditions(travel, inputs)
        estimate = self._model.solve(capacity, at)
        grades = self._grader(inputs, opening, capacity, estimate)
        spread, is_known = self._band(cv_spread, at, estimate), grades.flow < Quality.BAD
        band = self._damped_band(spread.flow, is_known, opening.by_position, steps)
        estimate = estimate._replace(
            mass_flow=self._damped_flow(estimate.mass_flow, is_known, opening.by_position, steps)
        )

        results = Results(_working(at, estimate), {}, np.zeros(0, np.uint64))
        results.put("flow", self._model.in_flow_unit(estimate.mass_flow, estimate), grades.flow)
        results.put("mass_flow", estimate.mass_flow * HOUR, grades.flow)
        results.put("flow_uncertainty", self._model.in_flow_unit(band, estimate), grades.flow)
        results.put("cv", capacity.cv, grades.cv)
        has_drop = at.p1 - at.p2 > estimate.noise
        sigma = np.where(has_drop, 1 / drop_ratio(at.p1, at.p2, estimate.vapor_pressure), np.nan)
        results.put("sigma", sigma, grades.cavitation)
        margin = cavitation_margin(at.p1, at.p2, estimate.vapor_pressure, estimate.onset_ratio)
        results.put("cavitation_margin", margin / KPA, grades.cavitation)
        results.put("regime", estimate.regime, grades.regime)
        results.put("choked", floats(estimate.choked), grades.choked)

        is_suppressed = self._is_suppressed(inputs)
        # A fitted lag keeps the flow up for a while after the valve has shut. That must not alarm.
        is_silenced = capacity.is_closed | self._model.nameplate.is_shut(opening.travel) | is_suppressed
        alarms = self._alarms(at, estimate, grades.regime < Quality.BAD, is_silenced, steps)
        for key, (is_active, is_known) in alarms.items():
            quality = np.where(is_known | ~self._is_liquid, grades.regime, np.uint8(Quality.BAD))
            results.put_held(key, floats(is_active), quality)
        total = self.totals.add(results.values["mass_flow"] / HOUR, results.values["regime"], estimate, steps)
        results.put_held("total", total, grades.flow)

        deviates = self._compare(results, inputs["reference"], at, estimate, spread, is_suppressed, steps)
        results.reason = reasons.reason_codes(inputs, grades.doubt, deviates)
        health = _HEALTH_OF_QUALITY[grades.flow]
        health[(grades.flow == Quality.GOOD) & (results.reason != 0)] = Health.MAINTENANCE_REQUIRED
        results.put_held("health", health, np.zeros_like(grades.flow))
        return results

    def _compare(
        self,
        results: Results,
        reference: Measured,
        at: OperatingPoint,
        estimate: Estimate,
        spread: Spread,
        is_suppressed: Mask,
        steps: Steps,
    ) -> Mask:
        """Puts what follows from the reference meters, and gives the deviation alarm."""
        quality = np.maximum(results.quality["flow"], reference.quality)
        meter = percent = np.full(quality.shape, np.nan)
        is_alarming: Mask = np.zeros(quality.shape, dtype=bool)
        if self._has_meter.any():
            meter = self._meters(reference.value, estimate)
            compared = np.where(quality < Quality.BAD, meter, np.nan)
            percent, is_alarming = self._deviation(compared, at, estimate, spread, is_suppressed, steps)
            meter = self._meters.in_flow_unit(reference.value, self._model.in_flow_unit(meter, estimate))
        results.values["reference"] = meter
        results.put("deviation", percent, quality)
        held = np.where(self._has_meter, is_alarming, np.nan)
        results.put_held("deviation_alarm", held, results.quality["deviation"])
        return is_alarming

    def _is_suppressed(self, inputs: Mapping[Role, Measured]) -> Mask:
        """A suppressing tag that is not Good suppresses nothing."""
        switch = inputs["suppress"]
        is_set: Mask = (switch.state == 0) & ((switch.value != 0) == self._suppress_when)
        return switch.given & is_set


def conditions(travel: Floats, inputs: Mapping[Role, Measured]) -> OperatingPoint:
    roles: tuple[Role, ...] = ("p1", "p2", "temperature", "density", "molar_mass")
    return OperatingPoint(travel, *(inputs[role].value for role in roles))


def _working(at: OperatingPoint, estimate: Estimate) -> dict[str, Floats]:
    return {
        "opening": at.travel * 100,
        "p1": at.p1 / KPA,
        "p2": at.p2 / KPA,
        "temperature": at.temperature - ZERO_CELSIUS,
        "density": estimate.density,
        "molar_mass": estimate.molar_mass,
        "vapor_pressure": estimate.vapor_pressure / KPA,
        "onset_ratio": estimate.onset_ratio,
        "full_ratio": estimate.full_ratio,
    }
