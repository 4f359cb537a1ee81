"""The bubble and dew lines of a CoolProp mixture, traced once.

Asked for one point of them, CoolProp takes milliseconds, fails at scattered pressures, and near the critical
point gives senseless answers; its search for that point can take a minute. Started from the point before, it
does none of this.
"""

import math
from bisect import bisect
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from flowsoft.physics.arrays import Floats, floats

BUBBLE, DEW = 0, 1  # the vapour's share
FAILURES = ValueError, RuntimeError  # what CoolProp raises

# A point is an array of these, and then of the logarithms of the first bubble's or drop's mole fractions.
_COLDNESS, _LOG_PRESSURE, _LOG_LIQUID_DENSITY, _LOG_VAPOR_DENSITY, _ENTHALPY, _FRACTIONS = range(6)
_KELVIN = 300.0  # coldness is -_KELVIN / T, over which ln P is nearly straight
_STARTING_PRESSURES, _STARTING_TEMPERATURES = (1e5, 5e5, 2e6, 2e4), (300.0, 400.0, 200.0)
_LOWEST_TOP = 2e6  # Pa; a dew line that ends below it may have broken off
_PRESSURES = 0.1, 1e8
_FIRST_STEP, _LEAST_STEP, _MOST_STEPS = 0.002, 2e-5, 400
_LARGEST_BEND = 0.03  # how far a point may lie from the straight line through the two before it
_ONE_PHASE, _NEARLY_CRITICAL = 0.02, 0.4  # logarithms of the ratio of the two densities
_ROWS_PER_STEP = 32


class Lookup:
    """y(x) by straight lines, along the longest stretch of the rows in which x rises. NaN beyond it."""

    def __init__(self, x: Floats, y: Floats) -> None:
        rows = max(np.split(np.arange(x.size), np.flatnonzero(np.diff(x) <= 0) + 1), key=len)
        self._x: list[float] = x[rows].tolist()
        self._y: list[float] = y[rows].tolist()

    def __call__(self, x: float) -> float:
        xs, ys = self._x, self._y
        if not 0 < (row := bisect(xs, x)) < len(xs):
            return math.nan
        return ys[row - 1] + (ys[row] - ys[row - 1]) * (x - xs[row - 1]) / (xs[row] - xs[row - 1])


class PhaseLine(NamedTuple):
    """From the cold end, in rows close enough for a Lookup. One row of NaN where CoolProp finds no line."""

    coldness: Floats  # -1 / T
    log_pressure: Floats
    enthalpy: Floats
    critical_point: tuple[float, float] = math.nan, math.nan  # K and Pa, if the line comes near it


def _density_ratio(point: Floats) -> float:
    return float(point[_LOG_LIQUID_DENSITY] - point[_LOG_VAPOR_DENSITY])


class _Tracer:
    """A bubble line is followed by temperature and a dew line by pressure, since each turns in the other."""

    def __init__(self, state: Any, quality: int) -> None:
        from CoolProp import CoolProp

        self._library, self._state, self._quality = CoolProp, state, quality
        self.axis = _COLDNESS if quality == BUBBLE else _LOG_PRESSURE
        self._coldest = -_KELVIN / (0.9 * state.Tmin())

    def _found(self) -> Floats | None:
        state, density = self._state, self._library.iDmolar
        fractions = state.mole_fractions_vapor() if self._quality == BUBBLE else state.mole_fractions_liquid()
        densities = state.saturated_liquid_keyed_output(density), state.saturated_vapor_keyed_output(density)
        logs = np.log([state.p(), *densities])
        point = floats([-_KELVIN / state.T(), *logs, state.hmass(), *np.log(fractions)])
        is_sound = np.isfinite(point).all() and state.T() > 0 and _density_ratio(point) > _ONE_PHASE
        return point if is_sound else None

    def _flash(self, point: Floats, guesses: Any = None) -> Floats | None:
        """At this point's place along the line."""
        library, state = self._library, self._state
        if self._quality == BUBBLE:
            inputs = library.QT_INPUTS, BUBBLE, -_KELVIN / point[_COLDNESS]
        else:
            inputs = library.PQ_INPUTS, np.exp(point[_LOG_PRESSURE]), DEW
        try:
            if guesses is None:
                state.update(*inputs)
            else:
                state.update_with_guesses(*inputs, guesses)
            return self._found()
        except FAILURES:
            return None

    def starts(self) -> Iterator[Floats]:
        library = self._library
        by_pressure = [(library.PQ_INPUTS, pressure, self._quality) for pressure in _STARTING_PRESSURES]
        by_temperature = [(library.QT_INPUTS, self._quality, kelvin) for kelvin in _STARTING_TEMPERATURES]
        for inputs in by_pressure + by_temperature:
            with suppress(*FAILURES):
                self._state.update(*inputs)
                if (point := self._found()) is not None:
                    yield point

    def _near(self, guess: Floats) -> Floats | None:
        guesses, fractions = self._library.PyGuessesStructure(), np.exp(guess[_FRACTIONS:])
        guesses.T = -_KELVIN / guess[_COLDNESS]
        guesses.p, guesses.rhomolar_liq, guesses.rhomolar_vap = np.exp(guess[_LOG_PRESSURE:_ENTHALPY])
        whole, first = list(self._state.get_mole_fractions()), (fractions / fractions.sum()).tolist()
        guesses.x, guesses.y = (whole, first) if self._quality == BUBBLE else (first, whole)
        point = self._flash(guess, guesses)
        # Where a component is a mere trace in one phase, CoolProp may give up, or hand back the guess.
        if point is None or np.abs(point - guess)[: _LOG_PRESSURE + 1].max() < 1e-6:
            return self._flash(guess)
        return point

    def follow(self, start: Floats, direction: int) -> list[Floats]:
        """The points after `start`. Steps shorten where the line bends, and it ends where none succeeds."""
        points, step = [start], _FIRST_STEP
        slope = direction * np.eye(start.size)[self.axis]
        for _ in range(_MOST_STEPS):
            last = points[-1]
            is_inside = _PRESSURES[0] < np.exp(last[_LOG_PRESSURE]) < _PRESSURES[1]
            if step < _LEAST_STEP or not is_inside or (direction < 0 and last[_COLDNESS] < self._coldest):
                break
            guess = last + step * slope
            point = self._near(guess)
            bend = np.inf if point is None else self._bend(point, guess)
            if point is None or bend > _LARGEST_BEND or abs(point - guess)[self.axis] > step / 100:
                step /= 2
                continue
            points.append(point)
            slope = (point - last) / step
            step *= min(3, 0.8 * np.sqrt(_LARGEST_BEND / max(bend, 1e-9)))
        return points[1:]

    def _bend(self, point: Floats, guess: Floats) -> float:
        # A share of the temperature weighs as much as ten times that share of a pressure or density.
        off = np.abs(point - guess)
        return float(max(10 * off[_COLDNESS] / -point[_COLDNESS], *off[_LOG_PRESSURE:_ENTHALPY]))


def _critical_point(points: Floats) -> tuple[float, float]:
    """Where the two densities would meet, a little beyond the last point."""
    last, gap = points[-1], _density_ratio(points[-1])
    earlier = [point for point in points if _density_ratio(point) > 1.5 * gap]
    if gap > _NEARLY_CRITICAL or not earlier:
        return math.nan, math.nan
    critical = last + (last - earlier[-1]) * gap / (_density_ratio(earlier[-1]) - gap)
    return -_KELVIN / critical[_COLDNESS], math.exp(critical[_LOG_PRESSURE])


@np.errstate(all="ignore")
def trace(state: Any, quality: int) -> PhaseLine:
    """`state` is a CoolProp AbstractState with no phase imposed."""
    from scipy.interpolate import CubicSpline  # slow to import

    tracer, lines = _Tracer(state, quality), []
    for start in tracer.starts():
        points = floats([*reversed(tracer.follow(start, -1)), start, *tracer.follow(start, 1)])
        if len(points) > 3:
            lines.append(points)
            ends_critical = _density_ratio(points[-1]) < _NEARLY_CRITICAL
            if ends_critical or (quality == DEW and points[-1, _LOG_PRESSURE] > np.log(_LOWEST_TOP)):
                break
    else:  # none is whole, so the longest piece must do
        lines.sort(key=lambda line: np.ptp(line[:, tracer.axis]))
    if not lines:
        unknown = floats([np.nan])
        return PhaseLine(unknown, unknown, unknown)
    points = lines[-1]
    along = points[:, tracer.axis]
    rows = np.linspace(0, len(along) - 1, _ROWS_PER_STEP * (len(along) - 1) + 1)
    fine = CubicSpline(along, points)(np.interp(rows, np.arange(len(along)), along)).T.copy()
    return PhaseLine(fine[_COLDNESS] / _KELVIN, fine[_LOG_PRESSURE], fine[_ENTHALPY], _critical_point(points))
