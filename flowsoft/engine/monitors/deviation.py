"""The inferred flow against a real meter on the same line."""

from collections.abc import Sequence

import numpy as np

from flowsoft.engine.characteristic import fit_for
from flowsoft.engine.grade import BAD
from flowsoft.engine.lag import Lag
from flowsoft.engine.memory import Memory
from flowsoft.engine.monitors.delayed_alarm import Evidence
from flowsoft.engine.monitors.monitor import Assessment, AssetAlarm, Findings, Monitor
from flowsoft.engine.results import AssetResults
from flowsoft.physics.arrays import Floats, floats
from flowsoft.physics.constants import AV_PER_CV, BAR
from flowsoft.physics.regime import Regime
from flowsoft.plant.asset import Asset
from flowsoft.plant.outputs import METER, Output
from flowsoft.plant.reasons import Reason
from flowsoft.plant.valve import Valve
from flowsoft.wording import figure

_CLEARS_AT = 0.75  # of the limit


def _message(asset: Asset, at: AssetResults) -> str:
    return (
        f"the flow {figure(at.flow)} disagrees with the meter's {figure(at.reference)} "
        f"{asset.flow_unit.name}. Check the bypass, the meter and the trim."
    )


PERCENT = Output(
    "Deviation",
    "deviation",
    "number",
    "Smoothed (Flow - reference) / reference",
    METER,
    unit=lambda _: "%",
    scale=lambda _: (-100.0, 100.0),
)
_TAG = Output(
    "DeviationAlarm",
    "deviation_alarm",
    "boolean",
    "Flow and the reference meter disagree",
    METER,
    is_held=True,
)
DEVIATION = AssetAlarm(
    "deviation", "Deviation", _TAG, "Maintenance", METER, {"deviation": 400}, "deviation", _message
)
_DISAGREES = Reason(("the flow disagrees with the reference meter",))


def _wide_open_cv(valve: Valve) -> float:
    fit = fit_for(valve, "position")
    return fit.cv[-1] if fit else valve.rated_cv


class Deviation(Monitor):
    outputs = PERCENT, DEVIATION.output
    alarms = (DEVIATION,)
    reasons = (_DISAGREES,)

    def __init__(self, valves: Sequence[Valve], memory: Memory) -> None:
        super().__init__(valves, memory)
        limit, floor, smoothing, self._delay = floats([valve.alarm.deviation for valve in valves]).T
        self._limit = limit / 100
        self._floor_area = floor / 100 * floats([_wide_open_cv(valve) for valve in valves]) * AV_PER_CV
        keys = [(v.name, meter := v.inputs.get("reference"), meter and v.calculation) for v in valves]
        self._flow, self._trend, self._meter = (
            Lag(smoothing, memory.part(name, keys)) for name in ("flow", "trend", "meter")
        )

    def __call__(self, block: Assessment) -> Findings:
        steps, measured, solved, graded, _ = block
        reference, is_suppressed = measured.inputs["reference"], measured.is_suppressed
        if not reference.given.any():
            return Findings(dict.fromkeys(self.outputs, (reference.value, np.full_like(graded.flow, BAD))))
        # Reverse flow is not inferred, so a meter that shows it does not disagree.
        meter = np.where(solved.estimate.regime == Regime.REVERSE, np.maximum(solved.meter, 0), solved.meter)
        is_known = ~np.isnan(meter + graded.mass_flow)
        flow = self._flow(np.where(is_known, graded.mass_flow, np.nan), steps)
        meter = self._meter(np.where(is_known, meter, np.nan), steps)
        floor = self._floor(block)
        percent = 100 * (flow - meter) / np.maximum(meter, floor)
        percent[(flow < floor) & (np.abs(meter) < floor)] = 0

        apart = np.abs(flow - meter)
        allowed = np.fmax(np.maximum(self._limit * meter, floor), graded.band.of_pressures)
        # While the flow moves, this much more is explained by a meter that is late by the smoothing time.
        in_transit = np.abs(flow - self._trend(flow, steps))
        is_beyond, is_within = (apart > allowed) & ~is_suppressed, apart <= _CLEARS_AT * allowed
        evidence = Evidence(is_beyond, is_within, is_suppressed, is_known, apart > allowed + in_transit)
        is_active = self.delayed[DEVIATION.name](evidence, self._delay, self._delay, steps)
        quality = np.where(np.isfinite(percent), np.maximum(graded.flow, reference.quality), BAD)
        alarm = np.where(reference.given, is_active, np.nan)
        outputs = {PERCENT: (percent, quality), DEVIATION.output: (alarm, quality)}
        return Findings(outputs, {_DISAGREES: is_active.astype(np.uint8)})

    def _floor(self, block: Assessment) -> Floats:
        """The flow within which a meter's zero may wander: a share of the wide-open flow, Av sqrt(rho dP)."""
        estimate = block.solved.estimate
        drop, drive = (np.fmin(each, estimate.limiting_drop) for each in (estimate.drop, estimate.drive))
        # A line at rest says nothing of its working drop.
        drop = np.where(drive > np.maximum(block.graded.band.drop, estimate.noise), drop, BAR)
        return floats(self._floor_area * np.sqrt(np.nan_to_num(estimate.density, nan=1000.0) * drop))
