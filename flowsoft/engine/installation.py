"""Valves with lines: their flow, the pressures at their flanges, and the doubts about both."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from flowsoft.engine.balance import VACUUM, Balance, Passage, above_vacuum
from flowsoft.engine.estimate import LineEstimate, OperatingPoint
from flowsoft.engine.line import Sides, Walk
from flowsoft.physics.arrays import Codes, Floats, Mask, floats, for_each_array
from flowsoft.physics.doubt import doubt_where, gravest
from flowsoft.physics.fluids.state import FluidState
from flowsoft.physics.methods.method import Equation, Solution, Trim
from flowsoft.physics.regime import STILL_LIQUID
from flowsoft.plant.line import LineDoubt
from flowsoft.plant.valve import Valve

_LOWEST_STEAM = 1e3  # Pa
_LARGEST_ERROR_BY_Z = 0.03  # of the flow
# A flashing liquid's loss may be this many times the liquid's own, as the vapour takes up room.
_TWO_PHASE = 20.0


class Working(NamedTuple):
    trim: Trim
    fluid: FluidState  # at the inlet
    solution: Solution
    p1: Floats  # at the flanges
    p2: Floats
    drive: Floats
    noise: Floats
    line: LineEstimate = LineEstimate()
    walks: tuple[Walk, ...] = ()  # upstream and downstream


class Installation:
    """For valves of one family."""

    def __init__(self, valves: Sequence[Valve]) -> None:
        self._is_liquid = valves[0].phase == "liquid"
        lines = [valve.line for valve in valves if valve.line]
        self._upstream = Sides([line.upstream for line in lines], True, self._is_liquid)
        self._downstream = Sides([line.downstream for line in lines], False, self._is_liquid)

    def work(
        self,
        equation: Equation,
        trim: Trim,
        state_at: Callable[[Floats], FluidState],
        at: OperatingPoint,
        noise: Floats,
    ) -> Working:
        """A liquid keeps its properties at p1. A gas is solved again, with those at the pressures found."""
        fluid, p2 = state_at(at.p1), np.maximum(at.p2, VACUUM)
        upstream = self._upstream.walker(at.p1, at.upstream_level, at.speed, fluid, at.p1)
        downstream = partial(self._downstream.walker, p2, at.downstream_level, at.speed)
        # A falling column of liquid parts at its vapour pressure, and so pulls no harder than that.
        floor = np.minimum(np.nan_to_num(fluid.vapor_pressure), at.p2)

        def passage(state: FluidState, reference: Floats) -> Passage:
            def valve(cv_factor: float, inlet: Floats, outlet: Floats) -> Solution:
                scaled = (
                    state if self._is_liquid else state._replace(density=state.density * inlet / reference)
                )
                return equation(trim._replace(cv=trim.cv * cv_factor), scaled, inlet, outlet)

            return valve

        balance = Balance(passage(fluid, at.p1), upstream, downstream(fluid, at.p1), noise, floor)
        found, reference, z_change = balance.solved(), at.p1, floats(0)
        if not self._is_liquid:
            reference, outlet = above_vacuum(np.where(np.isnan(found.flow), at.p1, found.inlet), found.outlet)
            middle = np.fmin(np.maximum((outlet + p2) / 2, _LOWEST_STEAM), at.p1)
            beyond = state_at(middle) if self._downstream.is_given.any() else fluid
            entering = state_at(reference) if self._upstream.is_given.any() else fluid
            # Upstream Z is that of one end, and downstream that of the middle, which errs far less.
            z_change = np.maximum(
                np.abs(reference / at.p1 * fluid.density / entering.density - 1),
                np.abs(middle / at.p1 * fluid.density / beyond.density - 1) / 4 * self._downstream.is_given,
            )
            fluid = entering._replace(doubt=gravest(entering.doubt, fluid.doubt))
            balance = Balance(passage(fluid, reference), upstream, downstream(beyond, middle), noise, floor)
            found = balance.solved(found.flow)

        at_rest_if_still = partial(
            for_each_array, partial(np.where, (trim.cv == 0) | (balance.drive <= noise))
        )
        walks = tuple(map(at_rest_if_still, balance.at_rest, found.walks))
        inlet, outlet = np.maximum(walks[0].flange, 0), np.maximum(walks[1].flange, floor)
        if not self._is_liquid:
            fluid = fluid._replace(density=fluid.density * inlet / reference)
        solution = found.solution._replace(mass_flow=np.where(trim.cv == 0, 0.0, found.flow))
        worked = Working(trim, fluid, solution, inlet, outlet, balance.drive, noise, walks=walks)
        line = LineEstimate(walks[0].pump, *balance.derivatives(found, self._is_liquid))
        doubt, is_rough = self._doubts(worked, at, line.by_losses * z_change / 2)
        return worked._replace(line=line._replace(doubt=doubt, are_pressures_rough=is_rough))

    def _doubts(self, worked: Working, at: OperatingPoint, error_by_z: Floats) -> tuple[Codes, Mask]:
        """About the flow; and where only the pressures at the flanges are in doubt."""
        is_open, is_driven = worked.trim.cv > 0, worked.drive > worked.noise
        is_unknown = self._upstream.is_unknown | self._downstream.is_unknown
        doubt, is_rough = doubt_where(is_unknown, LineDoubt.UNKNOWN_LOSS), at.is_stopped
        if not self._is_liquid:
            doubt = gravest(doubt, doubt_where(error_by_z > _LARGEST_ERROR_BY_Z, LineDoubt.DENSE_GAS))
            return doubt * (is_open & is_driven), is_rough

        (upstream, downstream), fluid, flow = worked.walks, worked.fluid, worked.solution.mass_flow
        boiling = np.nan_to_num(fluid.vapor_pressure)
        boils = (worked.p1 <= boiling) | (STILL_LIQUID * upstream.known < boiling)
        flashes = self._downstream.is_given & (np.minimum(downstream.known, downstream.flange) < boiling)
        # Vapour makes the column lighter and the losses larger. Above the vapour pressure it is liquid again.
        static = downstream.known + np.maximum(downstream.height, 0)
        losses = downstream.loss + downstream.pipe
        highest = np.minimum(static + _TWO_PHASE * losses, np.maximum(static, boiling) + losses)
        stays_choked = worked.p1 - highest >= worked.solution.limiting_drop
        is_outside = self._upstream.is_outside_pump_curve(flow * is_driven, at.speed, fluid)
        doubt = gravest(
            doubt,
            doubt_where(is_outside, LineDoubt.OUTSIDE_PUMP_CURVE),
            doubt_where(flashes & ~stays_choked, LineDoubt.FLASHES_DOWNSTREAM),
            doubt_where(boils & self._upstream.is_given, LineDoubt.BOILS_UPSTREAM),
        )
        stalled = doubt_where(self._upstream.has_pump, LineDoubt.PUMP_CANNOT_LIFT)
        return np.where(is_driven, doubt, stalled) * is_open, is_rough | flashes | is_outside
