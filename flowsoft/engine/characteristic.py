"""From the signals of the opening to Cv and how well it is known: by a calibration, else by the nameplate."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flowsoft.config.calibration import WIDEST_BAND, Fit, Lagged
from flowsoft.engine.capacity import Capacity, Nameplate
from flowsoft.engine.inputs import Measured, Opening
from flowsoft.engine.lag import Response
from flowsoft.engine.timing import Steps
from flowsoft.physics.arrays import Codes, Floats, Mask, floats
from flowsoft.physics.curves import Curves, CurveTable
from flowsoft.physics.doubt import Doubt, doubt_where
from flowsoft.plant.inputs import Role
from flowsoft.plant.valve import Valve

SIGNALS: tuple[Role, ...] = ("position", "mv")
# Real curves part from the ideal most near the seat, so this share of the rated Cv is uncertain too.
_NEAR_THE_SEAT = 0.1


class Passage(NamedTuple):
    travel: Floats  # after any delay and lag
    capacity: Capacity
    spread: Floats  # the 95 % band of Cv, as a fraction of it


def fit_for(valve: Valve, role: Role) -> Fit | None:
    """A signal that was not fitted borrows the other's curve, with its own accuracy added to the band."""
    if valve.calibration is None:
        return None
    fit: Fit | None = getattr(valve.calibration, role)
    if fit is not None:
        return fit
    other = valve.calibration.position or valve.calibration.mv
    assert other is not None
    cv = floats(other.cv)
    slip = np.interp(floats(other.travel) + getattr(valve.accuracy, role), other.travel, cv) - cv
    band = np.minimum(np.hypot(other.band, 100 * slip / np.maximum(cv, 1e-12)), WIDEST_BAND)
    # A meter's damping is the same for both signals; an actuator's lag is not.
    timing = {"delay": 0.0, "lag": 0.0} if other.applies_to == "opening" else {}
    return other.model_copy(update={**timing, "band": tuple(band.tolist())})


def response_of(fits: Sequence[Fit], what: Lagged) -> Response:
    applies = floats([fit.applies_to == what for fit in fits])
    return Response(
        applies * floats([fit.delay for fit in fits]), applies * floats([fit.lag for fit in fits])
    )


class Fits:
    """One signal's fit for each of some valves."""

    def __init__(self, fits: Sequence[Fit]) -> None:
        travels = [tuple(travel / 100 for travel in fit.travel) for fit in fits]
        self.cv = Curves([CurveTable(travel, fit.cv) for travel, fit in zip(travels, fits, strict=True)])
        self.band = Curves([CurveTable(travel, fit.band) for travel, fit in zip(travels, fits, strict=True)])
        self.response = response_of(fits, "opening")
        self._low, self._high = floats([fit.range for fit in fits]).T / 100

    def doubt(self, travel: Floats) -> Codes:
        return doubt_where(
            (travel < self._low - 1e-9) | (travel > self._high + 1e-9), Doubt.OUTSIDE_CALIBRATION
        )


class Characteristic:
    def __init__(self, valves: Sequence[Valve], nameplate: Nameplate) -> None:
        self._nameplate = nameplate
        self._curve = (
            floats([v.accuracy.of_curve(isinstance(v.body.characteristic, CurveTable)) for v in valves]) / 100
        )
        self._at_least = self._curve * _NEAR_THE_SEAT * floats([valve.rated_cv for valve in valves])
        self._position, self._mv = floats([(v.accuracy.position, v.accuracy.mv) for v in valves]).T / 100
        self._calibrated = np.flatnonzero([valve.calibration is not None for valve in valves])
        self._fits = {
            role: Fits([fit for valve in valves if (fit := fit_for(valve, role))])
            for role in SIGNALS
            if self._calibrated.size
        }

    def __call__(self, inputs: Mapping[Role, Measured], opening: Opening, steps: Steps) -> Passage:
        _, capacity, spread = self.by_nameplate(opening.travel, opening.by_position)
        if not self._fits:
            return Passage(opening.travel, capacity, spread)

        columns, travel, cv, doubt = self._calibrated, opening.travel.copy(), capacity.cv, capacity.doubt
        for role, fits in self._fits.items():
            # The signal that is not in use is followed too, so that it can take over at any moment.
            seen = np.clip(fits.response(np.clip(inputs[role].value[:, columns], 0, 1), steps), 0, 1)
            is_used = opening.by_position[:, columns] == (role == "position")
            if is_used.any():
                parts = (
                    (travel, seen),
                    (cv, fits.cv(seen)),
                    (spread, fits.band(seen) / 100),
                    (doubt, fits.doubt(seen)),
                )
                for whole, fitted in parts:
                    whole[:, columns] = np.where(is_used, fitted, whole[:, columns])
        seated = self._nameplate.seated(travel, cv, doubt)
        # No calibration measures the leakage.
        return Passage(travel, seated, np.where(seated.is_closed, self._curve, spread))

    def by_nameplate(self, travel: Floats, by_position: Mask) -> Passage:
        capacity = self._nameplate(travel)
        slip = np.where(by_position, self._position, self._mv)
        nearby = travel + np.where(travel + slip > 1, -slip, slip)
        moved = self._nameplate(nearby).cv - capacity.cv
        spread = np.sqrt(self._curve**2 + (self._at_least**2 + moved**2) / capacity.cv**2)
        return Passage(travel, capacity, np.where(capacity.is_closed, self._curve, spread))
