"""A history as evidence about a valve's Cv: what the meter implies at each row that can be believed."""

from dataclasses import dataclass

import numpy as np

from flowsoft.calibration.meter import at_end_of_range, repeats
from flowsoft.engine.capacity import Nameplate
from flowsoft.engine.characteristic import OPENINGS
from flowsoft.engine.engine import Engine
from flowsoft.engine.estimate import Estimate, OperatingPoint
from flowsoft.engine.model import Model
from flowsoft.engine.readings import Readings
from flowsoft.engine.timing import Steps
from flowsoft.physics.arrays import Floats, Indexes, Mask
from flowsoft.physics.doubt import NO_DOUBT, Doubt
from flowsoft.plant.inputs import Role, SignalState
from flowsoft.plant.reasons import OF_THE_MODEL
from flowsoft.plant.valve import Valve

FEWEST_IN_A_RECORDING = 100  # fewer readings are spot measurements
_TOLERANCE = 1e-6
_MOST_PASSES = 25


@dataclass(frozen=True)
class Samples:
    """Arrays run over every row of the history, because a lag needs the rows in between too."""

    valve: Valve
    steps: Steps
    signals: dict[Role, Floats]  # travel from 0 to 1; NaN unless Good
    at: OperatingPoint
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

    @np.errstate(all="ignore")
    def flow(self, cv: Floats, rows: Indexes, travel: Floats) -> Floats:
        """Through the valve's own shut-off, method and fluid, in its flow unit."""
        model = Model([self.valve])
        seated = Nameplate([self.valve.body]).seated(travel[:, None], cv[:, None], NO_DOUBT)
        estimate = _solve(model, seated.cv[:, 0], self.at, rows)
        return model.flow_units.from_mass(estimate.mass_flow, estimate)[:, 0]


class _Sieve:
    def __init__(self, count: int) -> None:
        self.kept = np.ones(count, dtype=bool)
        self.left_out: dict[str, int] = {}

    def drop(self, cause: str, where: Mask) -> None:
        if count := int(np.count_nonzero(where & self.kept)):
            self.left_out[cause] = self.left_out.get(cause, 0) + count
            self.kept &= ~where


@np.errstate(all="ignore")
def gather(valve: Valve, readings: Readings, max_gap: float) -> Samples:
    block = Engine([valve], max_gap).assess(readings)
    steps, inputs, solved = block.steps, block.measured.inputs, block.solved
    at, capacity, estimate = solved.point, solved.capacity, solved.estimate
    reading = inputs["reference"].value[:, 0]

    sieve = _Sieve(len(readings.time))
    sieve.drop("the meter has no Good reading", inputs["reference"].state[:, 0] != SignalState.GOOD)
    sieve.drop("the opening is not Good", block.measured.opening.quality[:, 0] > 0)
    for role in ("p1", "p2", "dp", "temperature", "density", "molar_mass"):
        if role != "temperature" or valve.fluid.needs_temperature:
            sieve.drop(f"{role} is not Good", inputs[role].state[:, 0] != SignalState.GOOD)
    sieve.drop("the valve is shut", capacity.is_closed[:, 0])
    drop_error = np.maximum(block.graded.band.drop, estimate.noise)
    has_drop = (estimate.drop > drop_error)[:, 0]
    sieve.drop("the drop is reversed, or within the transmitters' accuracy", ~has_drop)
    sieve.drop("the meter shows no flow", ~(reading > 0))
    expected = np.where(sieve.kept, estimate.mass_flow[:, 0], np.nan)
    sieve.drop("the meter is at the end of its range", at_end_of_range(reading, expected, capacity.cv[:, 0]))
    if len(reading) >= FEWEST_IN_A_RECORDING:  # in a short list of spots, equal readings are still two
        sieve.drop("the meter only repeats its last reading", repeats(reading, steps.restarts[:, 0]))

    rows = np.flatnonzero(sieve.kept)
    cv, doubt = _implied_cv(Model([valve]), at, solved.meter[:, 0], capacity.cv[:, 0], rows)
    for code in np.unique(doubt[doubt > 0]):
        sieve.drop(OF_THE_MODEL[Doubt(code)], doubt == code)
    sieve.drop("no Cv passes the meter's flow", np.isnan(cv))
    signals = {}
    for role in OPENINGS:
        if role in valve.inputs:
            is_good = inputs[role].state[:, 0] == SignalState.GOOD
            signals[role] = np.where(is_good, np.clip(inputs[role].value[:, 0], 0, 1), np.nan)
    cv = np.where(sieve.kept, cv, np.nan)
    return Samples(valve, steps, signals, at, solved.reference[:, 0], cv, sieve.left_out)


def _solve(model: Model, cv: Floats, at: OperatingPoint, rows: Indexes) -> Estimate:
    return model.at_cv(cv[:, None], OperatingPoint._make(part[rows] for part in at))


def _implied_cv(
    model: Model, at: OperatingPoint, meter: Floats, guess: Floats, rows: Indexes
) -> tuple[Floats, Floats]:
    """By the secant method on logarithms: one step, unless reducers or viscosity bend flow against Cv."""
    cv, doubt = np.full(meter.shape, np.nan), np.zeros(meter.shape)
    trial = np.log(guess[rows])
    step = last_miss = np.full(len(rows), np.nan)
    for _ in range(_MOST_PASSES):
        if not len(rows):
            break
        estimate = _solve(model, np.exp(trial), at, rows)
        miss = np.log(estimate.mass_flow[:, 0] / meter[rows])
        doubt[rows] = estimate.doubt[:, 0]
        is_found = np.abs(miss) < _TOLERANCE
        cv[rows[is_found]] = np.exp(trial[is_found])
        slope = np.clip(np.nan_to_num((miss - last_miss) / step, nan=1.0), 0.1, 2)
        goes_on = np.isfinite(miss) & ~is_found
        step = np.clip(-miss / slope, -3, 3)[goes_on]
        rows, trial, last_miss = rows[goes_on], trial[goes_on] + step, miss[goes_on]
    return cv, doubt
