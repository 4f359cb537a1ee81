"""From a history to a calibration, with the evidence for it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from flowsoft.calibration.fitting import Fitted, fit_recording, fit_spots
from flowsoft.calibration.samples import FEWEST_IN_A_RECORDING, Samples, gather
from flowsoft.calibration.scoring import Score, score_later, score_spots
from flowsoft.calibration.table import stored
from flowsoft.engine.readings import Readings
from flowsoft.errors import InputError
from flowsoft.physics.arrays import Indexes
from flowsoft.physics.constants import KPA
from flowsoft.plant.calibration import Calibration, Fit
from flowsoft.plant.inputs import Role
from flowsoft.plant.valve import Valve

MOST_ROWS = 5_000_000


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


def require_meter(valve: Valve, where: str) -> None:
    if "reference" not in valve.inputs or valve.inputs["reference"].signal is None:
        raise InputError(
            f"{where}: {valve.name} has no meter to be fitted to. Name its tag or column, like "
            'reference = { column = "FI101", unit = "t/h" }.'
        )


@np.errstate(all="ignore")
def calibrate_valve(
    valve: Valve, readings: Readings, max_gap: float, on_progress: Callable[[str], object] = lambda _: None
) -> Outcome:
    """An earlier calibration plays no part."""
    samples = gather(replace(valve, calibration=None), readings, max_gap)
    usable = {role: samples.usable(role) for role in samples.signals}
    most = max(map(len, usable.values()))
    if most == 0:
        causes = "; ".join(f"in {count:,} {cause}" for cause, count in samples.left_out.items())
        raise InputError(
            f"{valve.name}: none of the history's {len(readings.time):,} rows can be fitted: {causes}. "
            "Choose a period in which the valve and the meter both work, and check the inputs' units. "
            'For a small drop, state the transmitters\' real `accuracy`, like { p1 = "2 kPa", p2 = "2 kPa" }.'
        )
    signals = {}
    for role, rows in usable.items():
        # A signal that was nearly always Bad is better off with the other's curve than with its own.
        if len(rows) >= min(FEWEST_IN_A_RECORDING, most / 2):
            on_progress(f"Fitting {role}")
            signals[role] = _fit_signal(samples, role)
    drops = (samples.at.p1 - samples.at.p2)[~np.isnan(samples.cv), 0]
    low, high = (float(f"{drop / KPA:.4g}") * KPA for drop in np.quantile(drops, [0.01, 0.99]))
    fits = {role: outcome.fit for role, outcome in signals.items()}
    calibration = Calibration("", valve.method, (low, high), fits.get("position"), fits.get("mv"))
    return Outcome(samples, signals, calibration)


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


def _fit_signal(samples: Samples, role: Role) -> SignalOutcome:
    rows = samples.usable(role)
    _refuse_reversed(samples, role, rows)
    if len(rows) < FEWEST_IN_A_RECORDING:
        fitted = fit_spots(samples, role, rows)
        return SignalOutcome(fitted, stored(samples.valve, fitted), score_spots(samples, fitted))
    earlier, later = np.split(rows, [2 * len(rows) // 3])
    trial = fit_recording(samples, role, earlier)
    score = score_later(samples, trial, stored(samples.valve, trial), later)
    fitted = fit_recording(samples, role, rows)
    return SignalOutcome(fitted, stored(samples.valve, fitted), score)
