"""What the readings leave open about each valve, and what would settle it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowsoft.calibration.joint.problem import JointFit, Problem
from flowsoft.calibration.joint.windows import Windows, idle_stream
from flowsoft.physics.arrays import Floats, floats

_PERIODS = 5
_SMOOTH, _PASSES = 0.02, 5
_PLAIN = 3  # standard deviations
_NEGLIGIBLE = 0.005  # of the usual flow
_TRIED_OPENINGS = (0.1, 1.0, 0.0)
_HELD_FOR = 5  # a move is taken to give as much as this many independent windows
_LIKE_SHUTTING = 1.5  # a move that leaves no more than this times the band is preferred to shutting a valve


class Stream(NamedTuple):
    """A steady flow that the reference sees and the valves do not pass."""

    flow: float  # 0 unless there is a sign of one
    share: float  # of the usual flow
    was_idle: bool  # the history shows the reference with every valve shut


class Posterior(NamedTuple):
    covariance: Floats  # of the departures
    shift: Floats  # to where they would lie under wider priors


class Move(NamedTuple):
    member: int  # that is moved while the others stay
    travel: float
    band: float  # that the widest of the undetermined ones would then have, as a fraction


def hidden_stream(problem: Problem, windows: Windows, found: JointFit) -> Stream:
    usual = float(np.median(found.at.flow))
    if idle := idle_stream(problem.samples, usual):
        flow, error = idle
    else:
        flow, error = _fitted_stream(problem, windows, found)
    flow *= abs(flow) > max(_PLAIN * error, _NEGLIGIBLE * usual)
    return Stream(float(flow), abs(flow) / usual, idle is not None)


def _fitted_stream(problem: Problem, windows: Windows, found: JointFit) -> tuple[float, float]:
    """With its standard error. It shows where smooth curves with it do better than bent ones without."""
    at, flow, usual = found.at, 0.0, float(np.median(found.at.flow))
    leeway = np.r_[problem.leeway(_SMOOTH) * (found.leeway > 0), usual]
    for _ in range(_PASSES):
        departures, covariance, cost = at.with_stream().solved(leeway, found.variance)
        flow += departures[-1]
        at = problem.linearised(
            windows._replace(reference=windows.reference - flow), departures[:-1], found.leeway
        )
        at = replace(at, weights=found.at.weights)
    bent = found.at.solved(found.leeway, found.variance)[2]
    return flow, covariance[-1, -1] ** 0.5 if cost < bent - _PLAIN**2 else np.inf


def posterior_of(problem: Problem, found: JointFit) -> Posterior:
    """The posterior, plus the jackknife of whole periods: errors that last do not average out."""
    at, leeway = found.at, problem.wide_leeway(found)
    departures, covariance, _ = at.solved(leeway, found.variance)
    periods = np.arange(len(at.flow)) * _PERIODS // len(at.flow)
    moved = floats([at.without(periods == it).solved(leeway, found.variance)[0] for it in np.unique(periods)])
    moved -= moved.mean(axis=0)
    covariance = covariance + moved.T @ moved * (1 - 1 / len(moved))
    return Posterior(covariance, departures - found.departures)


def band_of(slopes: Floats, posterior: Posterior, part: slice) -> Floats:
    """For each row of slopes of a logarithm, the 95 % band as a fraction."""
    variance = np.einsum("ij,jk,ik->i", slopes, posterior.covariance[part, part], slopes, optimize=True)
    return floats(
        np.expm1(np.minimum(np.hypot(1.96 * np.sqrt(np.abs(variance)), slopes @ posterior.shift[part]), 3))
    )


def mean_slopes(problem: Problem, found: JointFit) -> Floats:
    """(member, departure): of the logarithm of all that each one passed."""
    slopes = np.zeros((len(problem.members), len(found.departures)))
    for index, (member, part) in enumerate(zip(problem.members, problem.parts, strict=True)):
        flow, own = problem.sensitive(index, found.departures, found.leeway)
        slopes[index, part] = np.nansum(own[member.is_open], axis=0) / max(
            np.nansum(flow[member.is_open]), 1e-300
        )
    return slopes


def best_move(
    problem: Problem, found: JointFit, posterior: Posterior, undetermined: Sequence[int]
) -> Move | None:
    """One valve is taken to another opening while the others stay, and the meter is read before and after."""
    rows, wanted = problem.samples.is_used, mean_slopes(problem, found)[list(undetermined)]

    def usual(index: int, travel: Floats) -> Floats:
        """The member's mean flow, and then that one's slopes."""
        part, whole = problem.parts[index], np.zeros(1 + len(found.departures))
        flow, slopes = problem.members[index].sensitive(found.departures[part], travel, found.leeway[part])
        whole[0], whole[1:][part] = np.nanmean(flow[rows]), np.nanmean(slopes[rows], axis=0)
        return whole

    now = [usual(index, travel) for index, travel in enumerate(problem.travels)]
    total, moves = floats(sum(now)), []
    for index in undetermined:
        member = problem.members[index]
        for travel in _TRIED_OPENINGS if member.valve.inputs[member.role].signal else ():
            seen = np.nan_to_num(total - now[index] + usual(index, np.full(len(rows), travel)))[1:] / total[0]
            gain = posterior.covariance @ seen
            after = posterior.covariance - np.outer(gain, gain) / (
                seen @ gain + found.variance / found.at.repeats / _HELD_FOR
            )
            bands = band_of(wanted, Posterior(after, 0 * gain), slice(None))
            moves.append(
                (
                    float(bands.mean()) * (_LIKE_SHUTTING if travel == 0 else 1),
                    Move(index, travel, float(bands.max())),
                )
            )
    return min(moves)[1] if moves else None
