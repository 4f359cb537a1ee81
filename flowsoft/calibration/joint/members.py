"""Each valve's flow in every row, for any departure from its nameplate.

ln Cv is that of the nameplate with another rangeability, plus a size and some bends. A line's loss, and FL or
xT, may depart too. Each departure is 0 for the nameplate.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowsoft.calibration.choking import LEAST_FACTOR, choking_factor, with_choking
from flowsoft.calibration.fitting import nameplate_shape
from flowsoft.calibration.joint.samples import JointSamples
from flowsoft.calibration.loss import has_losses_to_fit, with_fit
from flowsoft.engine.capacity import Nameplate
from flowsoft.engine.estimate import Estimate, FlowUnits
from flowsoft.engine.model import Model
from flowsoft.physics.arrays import Floats, floats, for_each_array
from flowsoft.physics.doubt import NO_DOUBT
from flowsoft.plant.valve import Valve

SIZE, RANGEABILITY, LOSS, CHOKING, BENDS = 0, 1, 2, 3, slice(4, None)
_WAVES = np.arange(1, 9)
_NUDGE = 1e-3
# Standard deviations of the logarithms, where `accuracy.curve` is 20 %. K. Hama allows 30 % on the slope.
_SIZE, _RANGEABILITY, _UNKNOWN_LOSS, _CHOKING = 0.2, 0.6, 2.0, 0.25
_LEAST_LOSS = 0.1  # an unknown loss is first taken for this share of the valve's own drop


class Sensitive(NamedTuple):
    flow: Floats
    slopes: Floats  # (row, departure)


class Member:
    def __init__(self, samples: JointSamples, column: int) -> None:
        self.valve, self.role = samples.valves[column], samples.roles[column]
        self.signal = np.clip(samples.block.measured.inputs[self.role].value[:, column], 0, 1)
        self._units = FlowUnits([samples.unit])
        self._point = for_each_array(lambda part: part[:, [column]], samples.block.solved.point)
        self.is_open = (
            samples.is_used & (samples.flows[:, column] > 0) & ~samples.block.solved.is_shut[:, column]
        )
        self._plate = nameplate_shape(self.valve)
        self._usual_cv = float(self._plate(np.quantile(np.r_[self.signal[self.is_open], 0.5], [0.9]))[0])
        self.choking = choking_factor(self.valve)

    def leeway(self, bend: float) -> Floats:
        """The standard deviation of each departure before any reading. One of 0 stays as it is."""
        valve, line, trust = self.valve, self.valve.described_line, max(self.valve.accuracy.curve, 1) / 20
        loss = (
            _UNKNOWN_LOSS
            if line and line.unknown_side
            else has_losses_to_fit(valve) * valve.accuracy.loss / 196
        )
        has_curve = valve.body.characteristic != "on_off"
        others = _SIZE * trust, _RANGEABILITY * trust * has_curve, loss, _CHOKING * bool(self.choking)
        return floats(np.r_[others, bend * has_curve * np.r_[3, 2, 1 / _WAVES]])

    def cv(self, departures: Floats, travel: Floats) -> Floats:
        body, by = self.valve.body, departures[RANGEABILITY]
        if body.rangeability:
            other = replace(body, rangeability=1 + (body.rangeability - 1) * np.exp(by))
            plate = nameplate_shape(replace(self.valve, body=other))(travel)
        else:  # a table, whose slope changes as that of a curve with a rangeability of 50 would
            plate = body.rated_cv * (self._plate(travel) / body.rated_cv) ** np.exp(by / 4)
        return floats(plate * np.exp(departures[SIZE] + self._bends(travel) @ departures[BENDS]))

    def _bends(self, travel: Floats) -> Floats:
        """A power of the curve, a change near the seat, and waves."""
        power = np.log(np.maximum(self._plate(travel) / self.valve.rated_cv, 0.02))
        return np.column_stack([power, np.exp(-travel / 0.15), np.sin(np.pi * travel[:, None] * _WAVES)])

    def line_fit(self, departures: Floats) -> tuple[float, float | None]:
        """The factor on the described losses, and the Cv of an unknown one."""
        line, times = self.valve.described_line, float(np.exp(departures[LOSS]))
        if line and line.unknown_side:
            return 1.0, self._usual_cv / (_LEAST_LOSS * times) ** 0.5
        return float(np.clip(times, 0.05, 20)), None

    def choking_fit(self, departures: Floats) -> dict[str, float]:
        if not (self.choking and departures[CHOKING]):
            return {}
        key, stated = self.choking
        return {key: float(np.clip(stated * np.exp(departures[CHOKING]), LEAST_FACTOR[key], 1))}

    def fitted(self, departures: Floats) -> Valve:
        return with_choking(with_fit(self.valve, *self.line_fit(departures)), self.choking_fit(departures))

    def estimate(self, departures: Floats, travel: Floats) -> Estimate:
        valve, cv = self.fitted(departures), self.cv(departures, travel)
        is_off = (travel < 0.5) & (valve.body.characteristic == "on_off")
        capacity = Nameplate([valve.body]).seated(travel[:, None], (cv * ~is_off)[:, None], NO_DOUBT)
        return Model([valve]).solve(capacity, self._point._replace(travel=travel[:, None]))

    def flow(self, departures: Floats, travel: Floats) -> Floats:
        estimate = self.estimate(departures, travel)
        return self._units.from_mass(estimate.mass_flow, estimate)[:, 0]

    def sensitive(self, departures: Floats, travel: Floats, is_free: Floats) -> Sensitive:
        estimate, nudges = self.estimate(departures, travel), _NUDGE * np.eye(len(departures))
        flow = self._units.from_mass(estimate.mass_flow, estimate)[:, 0]
        by_cv = flow * np.nan_to_num(estimate.line.by_cv[:, 0], nan=1) * estimate.is_flowing[:, 0]
        slopes = np.zeros((len(flow), len(departures)))
        other = self.cv(departures + nudges[RANGEABILITY], travel) / self.cv(departures, travel)
        slopes[:, SIZE], slopes[:, RANGEABILITY] = by_cv, by_cv * np.log(other) / _NUDGE
        slopes[:, BENDS] = by_cv[:, None] * self._bends(travel)
        for each in (LOSS, CHOKING):
            if is_free[each]:
                slopes[:, each] = (flow - self.flow(departures - nudges[each], travel)) / _NUDGE
        return Sensitive(flow, slopes)


class KeptMember(Member):
    """One that keeps its calibration. It may be off by that one's band, which the others must allow for."""

    def __init__(self, samples: JointSamples, column: int) -> None:
        super().__init__(samples, column)
        self._flow, graded = samples.flows[:, column], samples.block.graded
        self._band = float(
            np.median(np.r_[(graded.band.flow[:, column] / graded.mass_flow[:, column])[self.is_open], 0.01])
        )

    def leeway(self, bend: float) -> Floats:
        return floats([self._band / 1.96])

    def flow(self, departures: Floats, travel: Floats) -> Floats:
        return floats(self._flow * np.exp(departures[SIZE]))

    def sensitive(self, departures: Floats, travel: Floats, is_free: Floats) -> Sensitive:
        return Sensitive(flow := self.flow(departures, travel), flow[:, None])
