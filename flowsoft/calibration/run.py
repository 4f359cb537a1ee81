"""From a history to a calibration, with the evidence for it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from flowsoft.calibration.choking import choking_factor, fit_choking, with_choking
from flowsoft.calibration.fitting import Fitted, fit_recording, fit_spots, nameplate_shape
from flowsoft.calibration.loss import fit_line, has_losses_to_fit, with_fit
from flowsoft.calibration.response import Timing, find_timing
from flowsoft.calibration.samples import FEWEST_IN_A_RECORDING, Samples, gather, refusal
from flowsoft.calibration.scoring import Score, score_later, score_spots
from flowsoft.calibration.table import new_calibration, stored
from flowsoft.engine.readings import Readings
from flowsoft.errors import InputError
from flowsoft.physics.arrays import Indexes
from flowsoft.plant.calibration import Calibration, Fit, FittedLine
from flowsoft.plant.inputs import Role
from flowsoft.plant.valve import Valve


@dataclass(frozen=True)
class SignalOutcome:
    fitted: Fitted  # on all of the readings
    fit: Fit
    score: Score | None


@dataclass(frozen=True)
class Outcome:
    samples: Samples
    signals: dict[Role, SignalOutcome]  # position first
    calibration: Calibration


@np.errstate(all="ignore")
def calibrate_valve(
    valve: Valve, readings: Readings, max_gap: float, on_progress: Callable[[str], object] = lambda _: None
) -> Outcome:
    """An earlier calibration plays no part."""
    samples = gather(with_fit(valve), readings, max_gap)
    usable = {role: samples.usable(role) for role in samples.signals}
    most = max(map(len, usable.values()))
    if most == 0:
        raise refusal(valve.name, len(readings.time), samples.left_out)
    # A signal that was nearly always Bad is better off with the other's curve than with its own.
    roles = [role for role, rows in usable.items() if len(rows) >= min(FEWEST_IN_A_RECORDING, most / 2)]
    for role in roles:
        _refuse_reversed(samples, role, usable[role])
    if has_losses_to_fit(valve) or choking_factor(valve):
        on_progress("Fitting the line and the factors")
    (line, choking, samples), for_trials = _with_fitted_model(samples, roles[0], readings, max_gap)

    signals = {}
    for role in roles:
        on_progress(f"Fitting {role}")
        signals[role] = _fit_signal(samples, for_trials, role)
    fits = {role: outcome.fit for role, outcome in signals.items()}
    drops = samples.drive[~np.isnan(samples.cv)]
    return Outcome(samples, signals, new_calibration(valve, fits, drops, line, choking))


class _FittedModel(NamedTuple):
    line: FittedLine | None
    choking: dict[str, float]
    samples: Samples  # with those two


def _with_fitted_model(
    samples: Samples, role: Role, readings: Readings, max_gap: float
) -> tuple[_FittedModel, Samples]:
    """What is fitted ahead of the curve; and the samples with such a fit that has not seen the last third."""
    rows, valve = samples.usable(role), samples.valve
    is_recording = len(rows) >= FEWEST_IN_A_RECORDING

    @cache
    def timing() -> Timing:
        is_timed = is_recording and valve.body.characteristic != "on_off"
        return find_timing(samples, role, rows, nameplate_shape(valve)) if is_timed else Timing()

    def gathered(changed: Valve) -> Samples:
        found = gather(changed, readings, max_gap)
        if not len(found.usable(role)):
            causes = "; ".join(found.left_out)
            raise InputError(f"{valve.name}: with the loss that fits, no row can be used: {causes}.")
        return replace(found, uncalibrated=valve)

    def fitted(own: Indexes) -> _FittedModel:
        line, found = FittedLine(valve.described_line.figures()) if valve.described_line else None, samples
        if has_losses_to_fit(valve):
            line = fit_line(samples, role, own, timing())
            found = gathered(with_fit(valve, line.factor, line.unknown_cv))
        own = np.intersect1d(own, found.usable(role))
        choking = fit_choking(found, role, own, timing)
        return _FittedModel(line, choking, gathered(with_choking(found.valve, choking)) if choking else found)

    whole = fitted(rows)
    return whole, fitted(_thirds(rows)[0]).samples if is_recording else whole.samples


def _thirds(rows: Indexes) -> list[Indexes]:
    """The first two, and the last."""
    return np.split(rows, [2 * len(rows) // 3])


def _refuse_reversed(samples: Samples, role: Role, rows: Indexes) -> None:
    """With a long enough lag, a rising curve can be fitted even to a signal that runs the wrong way."""
    travel, cv = samples.signals[role][rows], samples.cv[rows]
    low, high = np.quantile(travel, [0.25, 0.75])
    if (
        len(rows) >= 4
        and high - low > 0.05
        and np.quantile(cv[travel >= high], 0.75) < 0.9 * np.quantile(cv[travel <= low], 0.25)
    ):
        raise InputError(
            f"{samples.valve.name}: Cv falls as {role} opens the valve, so the signal runs the other way. "
            f"Swap `closed` and `open` in `{role}`; for a signal in % closed, write closed = 100, open = 0."
        )


def _fit_signal(samples: Samples, for_trial: Samples, role: Role) -> SignalOutcome:
    rows = samples.usable(role)
    if len(rows) < FEWEST_IN_A_RECORDING:
        fitted = fit_spots(samples, role, rows)
        return SignalOutcome(fitted, stored(samples.valve, fitted), score_spots(samples, fitted))
    if len(for_trial.usable(role)) < FEWEST_IN_A_RECORDING:
        for_trial = samples
    earlier, later = _thirds(for_trial.usable(role))
    trial = fit_recording(for_trial, role, earlier)
    score = score_later(for_trial, trial, stored(samples.valve, trial), later)
    fitted = fit_recording(samples, role, rows)
    return SignalOutcome(fitted, stored(samples.valve, fitted), score)
