"""A history as evidence about a valve's Cv: what the meter implies at each row that can be believed."""

from dataclasses import dataclass, replace

import numpy as np

from flowsoft.calibration.meter import at_end_of_range, repeats
from flowsoft.engine.capacity import Nameplate
from flowsoft.engine.characteristic import OPENINGS
from flowsoft.engine.engine import Engine
from flowsoft.engine.estimate import Estimate, FlowUnits, OperatingPoint
from flowsoft.engine.model import Model
from flowsoft.engine.readings import Readings
from flowsoft.engine.timing import Steps
from flowsoft.errors import InputError
from flowsoft.physics.arrays import Codes, Floats, Indexes, Mask, floats
from flowsoft.physics.doubt import NO_DOUBT
from flowsoft.plant.inputs import Role, SignalState
from flowsoft.plant.line import LINE_ROLES
from flowsoft.plant.reasons import LINE, MODEL
from flowsoft.plant.valve import Valve

FEWEST_IN_A_RECORDING = 100  # fewer readings are spot measurements
_TOLERANCE = 1e-6
_MOST_PASSES = 25
_LEAST_RESPONSE, _WIDE_OPEN = 0.25, 0.01  # of the flow to Cv


@dataclass(frozen=True)
class Samples:
    """Arrays run over every row of the history, because a lag needs the rows in between too."""

    valve: Valve
    uncalibrated: Valve  # the same, but with its line and its factors as described
    steps: Steps
    signals: dict[Role, Floats]  # travel from 0 to 1; NaN unless Good
    at: OperatingPoint
    drive: Floats
    meter: Floats  # in the valve's flow unit
    cv: Floats  # that the meter implies; NaN where the row is left out
    left_out: dict[str, int]  # rows, by cause

    @property
    def time(self) -> Floats:
        return self.steps.time[:, 0]

    def usable(self, role: Role) -> Indexes:
        is_open = self.signals[role] > self.valve.body.shutoff
        if self.valve.body.characteristic == "on_off":
            is_open &= self.signals[role] >= 0.5
        return np.flatnonzero(is_open & ~np.isnan(self.cv))

    def flow(self, cv: Floats, rows: Indexes, travel: Floats) -> Floats:
        """Through the valve's own shut-off, method, fluid and line, in its flow unit."""
        estimate = self.estimate(cv, rows, travel)
        with np.errstate(all="ignore"):
            return FlowUnits([self.valve.flow_unit]).from_mass(estimate.mass_flow, estimate)[:, 0]

    def estimate(self, cv: Floats, rows: Indexes, travel: Floats) -> Estimate:
        seated = Nameplate([self.valve.body]).seated(travel[:, None], cv[:, None], NO_DOUBT)
        return _solve(Model([self.valve]), seated.cv[:, 0], self.at, rows)

    def response(self, cv: Floats, rows: Indexes, travel: Floats) -> Floats:
        """The share of an error in Cv that shows in the flow, but no less than can be measured."""
        if self.valve.line is None:
            return floats(1)
        return np.fmax(self.estimate(cv, rows, travel).line.by_cv[:, 0], _LEAST_RESPONSE)


class _AsOneValve(Samples):
    """A valve and its line as one flatter valve, whose errors in Cv are those in the flow."""

    def flow(self, cv: Floats, rows: Indexes, travel: Floats) -> Floats:
        return floats(
            np.where(travel > self.valve.body.shutoff, cv * np.sqrt(np.maximum(self.drive[rows], 0)), 0)
        )


def for_timing(samples: Samples) -> Samples:
    if samples.valve.line is None:
        return samples
    cv = np.where(np.isnan(samples.cv), np.nan, samples.meter / np.sqrt(samples.drive))
    return _AsOneValve(**vars(replace(samples, cv=cv)))


class Sieve:
    def __init__(self, count: int) -> None:
        self.kept = np.ones(count, dtype=bool)
        self.left_out: dict[str, int] = {}

    def drop(self, cause: str, where: Mask) -> None:
        if count := int(np.count_nonzero(where & self.kept)):
            self.left_out[cause] = self.left_out.get(cause, 0) + count
            self.kept &= ~where


def refusal(name: str, rows: int, left_out: dict[str, int]) -> InputError:
    causes = "; ".join(f"in {count:,} {cause}" for cause, count in left_out.items())
    return InputError(
        f"{name}: none of the history's {rows:,} rows can be fitted: {causes}. "
        "Choose a period in which the valve and the meter both work, and check the inputs' units. "
        'For a small drop, state the transmitters\' real `accuracy`, like { p1 = "2 kPa", p2 = "2 kPa" }.'
    )


@np.errstate(all="ignore")
def gather(valve: Valve, readings: Readings, max_gap: float) -> Samples:
    block = Engine([valve], max_gap).assess(readings)
    steps, inputs, solved = block.steps, block.measured.inputs, block.solved
    at, capacity, estimate = solved.point, solved.capacity, solved.estimate
    reading = inputs["reference"].value[:, 0]

    sieve = Sieve(len(readings.time))
    sieve.drop("the meter has no Good reading", inputs["reference"].state[:, 0] != SignalState.GOOD)
    sieve.drop("the opening is not Good", block.measured.opening.quality[:, 0] > 0)
    for role in ("p1", "p2", "dp", "temperature", "density", "molar_mass", "running", *LINE_ROLES):
        if role != "temperature" or valve.fluid.needs_temperature:
            sieve.drop(f"{role} is not Good", inputs[role].state[:, 0] != SignalState.GOOD)
    sieve.drop("the valve is shut", capacity.is_closed[:, 0])
    sieve.drop("the line is not running", at.is_stopped[:, 0])
    drop_error = np.maximum(block.graded.band.drop, estimate.noise)
    has_drop = (estimate.drive > drop_error)[:, 0]
    sieve.drop("the drop is reversed, or within the transmitters' accuracy", ~has_drop)
    sieve.drop("the meter shows no flow", ~(reading > 0))
    expected = np.where(sieve.kept, estimate.mass_flow[:, 0], np.nan)
    sieve.drop("the meter is at the end of its range", at_end_of_range(reading, expected, capacity.cv[:, 0]))
    if len(reading) >= FEWEST_IN_A_RECORDING:  # in a short list of spots, equal readings are still two
        sieve.drop("the meter only repeats its last reading", repeats(reading, steps.restarts[:, 0]))

    rows = np.flatnonzero(sieve.kept)
    cv, doubts = _implied_cv(Model([valve]), at, block.reference.mass_flow[:, 0], capacity.cv[:, 0], rows)
    for reason, codes in zip((LINE, MODEL), doubts, strict=True):
        for code in np.unique(codes[codes > 0]):
            sieve.drop(reason.text(valve, code), codes == code)
    sieve.drop("no Cv passes the meter's flow", np.isnan(cv))
    signals = {}
    for role in OPENINGS:
        if role in valve.inputs:
            is_good = inputs[role].state[:, 0] == SignalState.GOOD
            signals[role] = np.where(is_good, np.clip(inputs[role].value[:, 0], 0, 1), np.nan)
    cv = np.where(sieve.kept, cv, np.nan)
    return Samples(
        valve, valve, steps, signals, at, estimate.drive[:, 0], block.reference.flow[:, 0], cv, sieve.left_out
    )


def _solve(model: Model, cv: Floats, at: OperatingPoint, rows: Indexes) -> Estimate:
    return model.at_cv(cv[:, None], OperatingPoint._make(part[rows] for part in at))


def _implied_cv(
    model: Model, at: OperatingPoint, meter: Floats, guess: Floats, rows: Indexes
) -> tuple[Floats, Codes]:
    """By the secant method on logarithms: one step, unless something bends flow against Cv.

    Noise may lift a reading above all that the line can pass. To drop it would leave only the low ones, so it
    gets a Cv at which the valve hardly matters. The doubts are the line's and the model's.
    """
    cv, doubts = np.full(meter.shape, np.nan), np.zeros((2, len(meter)), np.uint8)
    trial = np.log(guess[rows])
    step = last_miss = np.full(len(rows), np.nan)
    for _ in range(_MOST_PASSES):
        if not len(rows):
            break
        estimate = _solve(model, np.exp(trial), at, rows)
        miss = np.log(estimate.mass_flow[:, 0] / meter[rows])
        by_cv = estimate.line.by_cv[:, 0]
        doubts[:, rows] = estimate.line.doubt[:, 0], estimate.doubt[:, 0]
        is_found = (np.abs(miss) < _TOLERANCE) | ((miss < 0) & (by_cv < _WIDE_OPEN))
        cv[rows[is_found]] = np.exp(trial[is_found])
        slope = np.clip(np.nan_to_num((miss - last_miss) / step, nan=1.0), 0.1, 2)
        slope = np.where(np.isnan(by_cv), slope, np.maximum(by_cv, -miss))
        goes_on = np.isfinite(miss) & ~is_found
        step = np.clip(-miss / slope, -3, 3)[goes_on]
        rows, trial, last_miss = rows[goes_on], trial[goes_on] + step, miss[goes_on]
    return cv, doubts
