"""A valve and its line, solved together for the flow W on which they agree.

The unknown is W^2, and the function is (what the valve passes at the pressures that W leaves it)^2 - W^2.
For a liquid that is nearly straight, even where the line takes almost the whole drop, so a few steps do.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from flowsoft.engine.estimate import LineEstimate, OperatingPoint
from flowsoft.engine.line import Sides, Walk, Walker
from flowsoft.physics.arrays import Codes, Floats, Mask, floats, for_each_array
from flowsoft.physics.doubt import doubt_where, gravest
from flowsoft.physics.fluids.state import FluidState
from flowsoft.physics.methods.method import Equation, Solution, Trim
from flowsoft.physics.regime import STILL_LIQUID
from flowsoft.physics.roots import falling_root
from flowsoft.plant.line import LineDoubt
from flowsoft.plant.valve import Valve

_NUDGE = 1e-6  # for derivatives
_VACUUM, _LOWEST_STEAM = 1.0, 1e3  # Pa
# A flashing liquid's loss may be this many times the liquid's own, as the vapour takes up room.
_TWO_PHASE = 20.0


_Valve = Callable[[float, Floats, Floats], Solution]  # for a factor on its Cv, and P1 and P2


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


class _Trial(NamedTuple):
    flow: Floats
    walks: tuple[Walk, Walk]
    inlet: Floats
    outlet: Floats
    solution: Solution
    passed: Floats  # W^2 by the valve


class _Balance:
    """The valve between two walks. Where the drive is below the noise, the outlet is lowered to give that."""

    def __init__(
        self, valve: _Valve, upstream: Walker, downstream: Walker, noise: Floats, floor: Floats
    ) -> None:
        self._valve, self._upstream, self._downstream, self._floor = valve, upstream, downstream, floor
        self.at_rest = upstream(0 * noise), downstream(0 * noise)
        inlet, outlet = self.at_rest[0].flange, np.maximum(self.at_rest[1].flange, floor)
        self.drive = inlet - outlet
        self._lowered = np.maximum(noise - self.drive, 0)
        self._harmless = _above_vacuum(inlet, outlet - self._lowered)
        self._most = valve(1, *self._harmless).mass_flow ** 2
        self._per_drop = self._most / np.maximum(self.drive + self._lowered, 1e-9)

    def flanges(self, flow: Floats) -> tuple[tuple[Walk, Walk], Floats, Floats]:
        walks = self._upstream(flow), self._downstream(flow)
        return walks, walks[0].flange, np.maximum(walks[1].flange, self._floor) - self._lowered

    def passes(self, inlet: Floats, outlet: Floats, cv_factor: float = 1) -> tuple[Solution, Floats]:
        """With W^2, which goes on below zero with the drop, so that a trial beyond the root points to it."""
        is_forward = inlet > outlet
        usable = (np.where(is_forward, *each) for each in zip((inlet, outlet), self._harmless, strict=True))
        solution = self._valve(cv_factor, *_above_vacuum(*usable))
        return solution, np.where(is_forward, solution.mass_flow**2, (inlet - outlet) * self._per_drop)

    def solved(self, near: Floats | None = None) -> _Trial:
        last: list[_Trial] = []

        def excess(square: Floats) -> Floats:
            walks, inlet, outlet = self.flanges(flow := np.sqrt(square))
            last[:] = [_Trial(flow, walks, inlet, outlet, *self.passes(inlet, outlet))]
            return last[0].passed - square

        root = falling_root(
            excess, *((0 * self._most, self._most) if near is None else (near**2, excess(near**2)))
        )
        return last[0]._replace(flow=np.sqrt(root))


def _above_vacuum(inlet: Floats, outlet: Floats) -> tuple[Floats, Floats]:
    inlet = np.maximum(inlet, _VACUUM)
    return inlet, np.clip(outlet, 0, inlet)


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
        fluid = first = state_at(at.p1)
        reference, p2 = at.p1, np.maximum(at.p2, _VACUUM)
        upstream = self._upstream.walker(at.p1, at.upstream_level, at.speed, first, at.p1)
        downstream = self._downstream.walker(p2, at.downstream_level, at.speed, first, at.p1)
        # A falling column of liquid parts at its vapour pressure, and so pulls no harder than that.
        floor = np.minimum(np.nan_to_num(first.vapor_pressure), at.p2)

        def state_for(inlet: Floats) -> FluidState:
            return fluid if self._is_liquid else fluid._replace(density=fluid.density * inlet / reference)

        def valve(cv_factor: float, inlet: Floats, outlet: Floats) -> Solution:
            return equation(trim._replace(cv=trim.cv * cv_factor), state_for(inlet), inlet, outlet)

        balance = _Balance(valve, upstream, downstream, noise, floor)
        found = balance.solved()
        if not self._is_liquid:
            inlet, outlet = _above_vacuum(np.where(np.isnan(found.flow), at.p1, found.inlet), found.outlet)
            if self._downstream.is_given.any():
                middle = np.fmin(np.maximum((outlet + p2) / 2, _LOWEST_STEAM), at.p1)
                downstream = self._downstream.walker(
                    p2, at.downstream_level, at.speed, state_at(middle), middle
                )
            if self._upstream.is_given.any():
                fluid, reference = state_at(inlet), inlet
                fluid = fluid._replace(doubt=gravest(fluid.doubt, first.doubt))
            balance = _Balance(valve, upstream, downstream, noise, floor)
            found = balance.solved(found.flow)

        walks, is_still = found.walks, (trim.cv == 0) | (balance.drive <= noise)
        if is_still.any():
            walks = (
                for_each_array(partial(np.where, is_still), balance.at_rest[0], walks[0]),
                for_each_array(partial(np.where, is_still), balance.at_rest[1], walks[1]),
            )
        inlet, outlet = np.maximum(walks[0].flange, 0), np.maximum(walks[1].flange, floor)
        solution = found.solution._replace(mass_flow=np.where(trim.cv == 0, 0.0, found.flow))
        worked = Working(trim, state_for(inlet), solution, inlet, outlet, balance.drive, noise, walks=walks)
        line = LineEstimate(walks[0].pump, *self._derivatives(balance, found), *self._doubts(worked, at))
        return worked._replace(line=line)

    def _derivatives(self, balance: _Balance, root: _Trial) -> tuple[Floats, Floats, Floats, Floats]:
        """As in LineEstimate. A change moves the root by its effect there, over the function's slope."""
        flow, walks, inlet, outlet, _, passed = root
        step = _NUDGE * (np.abs(inlet - outlet) + 1e-3 * np.abs(inlet))
        by_outlet = (passed - balance.passes(inlet, outlet - step)[1]) / step
        by_inlet = (balance.passes(inlet + step, outlet)[1] - passed) / step
        by_cv = (balance.passes(inlet, outlet, 1 + _NUDGE)[1] - passed) / _NUDGE
        _, *faster = balance.flanges(flow * (1 + _NUDGE))
        moves = (faster[0] - inlet) / _NUDGE, (faster[1] - outlet) / _NUDGE  # for ln W
        slope = 2 * flow**2 - by_inlet * moves[0] - by_outlet * moves[1]

        effects = []
        for walk, move, by_flange in zip(walks, moves, (by_inlet, by_outlet), strict=True):
            if self._is_liquid:
                by_known, by_loss = floats(1), walk.loss + walk.pipe
            else:  # its pressures scale with the known one and W together, and its losses with W^2
                by_known, by_loss = (walk.flange - move) / walk.known, move / 2
            effects.append((by_flange * by_known, by_flange * by_loss))
        (by_p1, upstream), (by_p2, downstream) = effects
        losses = np.hypot(upstream, downstream)
        per_slope = np.where(flow == 0, 0.0, 1 / slope)
        return by_cv * per_slope, by_p1 * per_slope, by_p2 * per_slope, losses * per_slope

    def _doubts(self, worked: Working, at: OperatingPoint) -> tuple[Codes, Mask]:
        """About the flow; and where only the pressures at the flanges are in doubt."""
        is_open, is_driven = worked.trim.cv > 0, worked.drive > worked.noise
        is_unknown = self._upstream.is_unknown | self._downstream.is_unknown
        doubt, is_rough = doubt_where(is_unknown, LineDoubt.UNKNOWN_LOSS), at.is_stopped
        if not self._is_liquid:
            return doubt * (is_open & is_driven), is_rough

        (upstream, downstream), fluid, flow = worked.walks, worked.fluid, worked.solution.mass_flow
        boiling = np.nan_to_num(fluid.vapor_pressure)
        boils = (worked.p1 <= boiling) | (STILL_LIQUID * upstream.known < boiling)
        flashes = self._downstream.is_given & (np.minimum(downstream.known, downstream.flange) < boiling)
        # Vapour makes the column lighter and the losses larger. Above the vapour pressure it is liquid again.
        static, losses = (
            downstream.known + np.maximum(downstream.height, 0),
            downstream.loss + downstream.pipe,
        )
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
