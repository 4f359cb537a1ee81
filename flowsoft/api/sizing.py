"""The opening, or the drop, that gives a flow: found by bisection on the code that computes flow."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowsoft.api.point import Point, opening_input
from flowsoft.api.steady import Answer, Steady
from flowsoft.engine.capacity import Capacity
from flowsoft.engine.model import Model, OperatingPoint
from flowsoft.physics.arrays import UNKNOWN, Floats, Mask, bisect, floats
from flowsoft.physics.constants import KV_PER_CV
from flowsoft.physics.doubt import NO_DOUBT
from flowsoft.plant.outputs import Quality
from flowsoft.plant.units import FlowUnit
from flowsoft.plant.valve import Valve
from flowsoft.wording import figure

_CLOSE_ENOUGH = 1e-3  # so that a wide-open or choked flow, rounded and typed back, is within reach
_CV_DECADES = -9.0, 8.0
# What only a reachable point has. A valve of another size would have its own regime.
_OF_THE_POINT = ("opening", "mv", "p2", "dp", "cv", "sigma", "cavitation_margin", "regime")


@np.errstate(all="ignore")
def size(valve: Valve, flow: Floats, unit: FlowUnit, point: Point) -> Answer:
    """`values` gains `kv`, `mv`, `dp`, `reachable` and `max_flow`. Flows are in `unit`."""
    valve = replace(valve, flow_unit=unit)
    answer = _opening_for(valve, flow, point) if "p2" in point else _drop_for(valve, flow, point)
    answer.values["kv"] = answer.values["cv"] * KV_PER_CV
    return answer


def _opening_for(valve: Valve, flow: Floats, point: Point) -> Answer:
    role, _ = opening_input(valve)
    steady = Steady(valve, [*point, role])
    shut, wide_open = np.zeros(flow.shape), np.ones(flow.shape)
    travel = bisect(lambda travel: ~(steady(point | {role: travel}).values["flow"] < flow), shut, wide_open)
    if valve.body.characteristic == "on_off":
        travel = wide_open
    travel = np.where(flow == 0, shut, travel)
    found, most = steady(point | {role: travel}), steady(point | {role: wide_open})
    cv = np.where(_is_reached(found, flow), found.values["cv"], _cv_for(steady.valve, flow, travel, point))

    def why_not(index: tuple[int, ...]) -> str:
        passed = f"{figure(found.values['flow'][index])} {valve.flow_unit.name}"
        if found.values["flow"][index] > flow[index]:
            return f"the flow is too small for this valve, which passes {passed} at the least"
        if found.values["flow"][index] == 0:
            return "there is no forward pressure drop"
        limit = "it chokes at" if found.values["choked"][index] else "it passes"
        larger = "; no valve of this bore passes the flow" if np.isnan(cv[index]) else ""
        return f"the flow is out of reach: wide open, {limit} {passed}{larger}"

    return _concluded(valve, found, most, flow, {"cv": cv}, ("p2", "dp", "sigma"), why_not)


def _drop_for(valve: Valve, flow: Floats, point: Point) -> Answer:
    steady, p1 = Steady(valve, point), point["p1"]
    drop = bisect(lambda drop: ~(steady(point | {"p2": p1 - drop}).values["flow"] < flow), 0 * p1, p1)
    found, most = steady(point | {"p2": p1 - np.where(flow == 0, 0, drop)}), steady(point | {"p2": 0 * p1})

    def why_not(index: tuple[int, ...]) -> str:
        passed = f"{figure(found.values['flow'][index])} {valve.flow_unit.name}"
        if found.values["flow"][index] > flow[index]:
            return f"the flow is too small to tell: a drop within the transmitters' noise passes {passed}"
        if found.values["cv"][index] == 0:
            return "the valve is shut"
        if found.values["choked"][index]:
            return f"the flow is out of reach: the valve chokes at {passed}, however low P2 falls"
        return f"the flow is out of reach: even into a vacuum the valve passes {passed}"

    return _concluded(valve, found, most, flow, {}, ("opening", "mv", "cv"), why_not)


def _is_reached(found: Answer, flow: Floats) -> Mask:
    return _is_close(found.values["flow"], flow)


def _is_close(passed: Floats, wanted: Floats) -> Mask:
    return np.isfinite(wanted) & (np.abs(passed - wanted) <= _CLOSE_ENOUGH * wanted)


def _cv_for(valve: Valve, flow: Floats, travel: Floats, point: Point) -> Floats:
    """For a flow that no opening gives: the Cv of another valve with this one's factors and bore."""
    model = Model([valve])
    given = {"travel": travel} | {str(role): values for role, values in point.items()}
    at = OperatingPoint._make(
        np.broadcast_to(given.get(name, UNKNOWN), flow.shape).reshape(-1, 1)
        for name in OperatingPoint._fields
    )

    def flow_at(decade: Floats) -> Floats:
        cv = floats(10**decade).reshape(-1, 1)
        estimate = model.solve(Capacity(cv, cv < 0, NO_DOUBT), at)
        return model.in_flow_unit(estimate.mass_flow, estimate).reshape(flow.shape)

    low, high = (np.full(flow.shape, decade) for decade in _CV_DECADES)
    decade = bisect(lambda decade: ~(flow_at(decade) < flow), low, high)
    return np.where(_is_close(flow_at(decade), flow), 10**decade, np.nan)


def _concluded(
    valve: Valve,
    found: Answer,
    most: Answer,
    flow: Floats,
    solved: dict[str, Floats],
    given: tuple[str, ...],
    why_not: Callable[[tuple[int, ...]], str],
) -> Answer:
    is_reached = _is_reached(found, flow)
    _, signal = opening_input(valve)
    values = found.values | {
        "mv": (found.values["opening"] / 100 - signal.offset) / signal.scale,
        "dp": found.values["p1"] - found.values["p2"],
    }
    values |= {key: np.where(is_reached, values[key], np.nan) for key in _OF_THE_POINT if key not in given}
    is_known = ~np.isnan(found.values["flow"] + flow)
    values |= {key: np.where(is_known, value, np.nan) for key, value in solved.items()}
    values |= {"reachable": floats(is_reached), "max_flow": most.values["flow"], "flow": flow}
    reason: NDArray[Any] = found.reason.copy()
    for index in map(tuple, np.argwhere(is_known & ~is_reached)):
        reason[index] = "; ".join(filter(None, (why_not(index), reason[index])))
    reason[np.isnan(flow)] = "flow is not a number"
    return Answer(found.valve, values, np.where(is_reached, found.quality, np.uint8(Quality.BAD)), reason)
