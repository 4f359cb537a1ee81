"""The flow W on which a valve and its line agree, and how that flow answers a change.

The unknown is W^2, and the function is (what the valve passes at the pressures that W leaves it)^2 - W^2.
For a liquid that is nearly straight, even where the line takes almost the whole drop, so a few steps do.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowsoft.engine.line import Walk, Walker
from flowsoft.physics.arrays import Floats, floats
from flowsoft.physics.methods.method import Solution
from flowsoft.physics.roots import falling_root

VACUUM = 1.0  # Pa
_NUDGE = 1e-6  # for derivatives

Passage = Callable[[float, Floats, Floats], Solution]  # the valve, for a factor on its Cv, and P1 and P2


class Trial(NamedTuple):
    flow: Floats
    walks: tuple[Walk, Walk]
    inlet: Floats
    outlet: Floats
    solution: Solution
    passed: Floats  # W^2 by the valve


def above_vacuum(inlet: Floats, outlet: Floats) -> tuple[Floats, Floats]:
    inlet = np.maximum(inlet, VACUUM)
    return inlet, np.clip(outlet, 0, inlet)


class Balance:
    """The outlet does not fall below `floor`. A drive below `noise` is raised to that by lowering it."""

    def __init__(
        self, valve: Passage, upstream: Walker, downstream: Walker, noise: Floats, floor: Floats
    ) -> None:
        self._valve, self._upstream, self._downstream, self._floor = valve, upstream, downstream, floor
        self.at_rest = upstream(0 * noise), downstream(0 * noise)
        inlet, outlet = self.at_rest[0].flange, np.maximum(self.at_rest[1].flange, floor)
        self.drive = inlet - outlet
        self._lowered = np.maximum(noise - self.drive, 0)
        self._harmless = above_vacuum(inlet, outlet - self._lowered)
        self._most = valve(1, *self._harmless).mass_flow ** 2
        self._per_drop = self._most / np.maximum(self.drive + self._lowered, 1e-9)

    def solved(self, near: Floats | None = None) -> Trial:
        last: list[Trial] = []

        def excess(square: Floats) -> Floats:
            walks, inlet, outlet = self._flanges(flow := np.sqrt(square))
            last[:] = [Trial(flow, walks, inlet, outlet, *self._passes(inlet, outlet))]
            return last[0].passed - square

        start, at_start = (0 * self._most, self._most) if near is None else (near**2, excess(near**2))
        root = falling_root(excess, start, at_start)
        return last[0]._replace(flow=np.sqrt(root))

    def derivatives(self, root: Trial, is_liquid: bool) -> tuple[Floats, Floats, Floats, Floats]:
        """As in LineEstimate. A change moves the root by its effect there, over the function's slope."""
        flow, walks, inlet, outlet, _, passed = root
        step = _NUDGE * (np.abs(inlet - outlet) + 1e-3 * np.abs(inlet))
        by_inlet = (self._passes(inlet + step, outlet)[1] - passed) / step
        by_outlet = (passed - self._passes(inlet, outlet - step)[1]) / step
        by_cv = (self._passes(inlet, outlet, 1 + _NUDGE)[1] - passed) / _NUDGE
        _, *faster = self._flanges(flow * (1 + _NUDGE))
        moves = (faster[0] - inlet) / _NUDGE, (faster[1] - outlet) / _NUDGE  # for ln W
        per_slope = np.where(flow == 0, 0.0, 1 / (2 * flow**2 - by_inlet * moves[0] - by_outlet * moves[1]))

        effects = []
        for walk, move, by_flange in zip(walks, moves, (by_inlet, by_outlet), strict=True):
            if is_liquid:
                by_known, by_loss = floats(1), walk.loss + walk.pipe
            else:  # its pressures scale with the known one and W together, and its losses with W^2
                by_known, by_loss = (walk.flange - move) / walk.known, move / 2
            effects.append((by_flange * by_known * per_slope, by_flange * by_loss * per_slope))
        (by_p1, upstream), (by_p2, downstream) = effects
        return by_cv * per_slope, by_p1, by_p2, np.hypot(upstream, downstream)

    def _flanges(self, flow: Floats) -> tuple[tuple[Walk, Walk], Floats, Floats]:
        walks = self._upstream(flow), self._downstream(flow)
        return walks, walks[0].flange, np.maximum(walks[1].flange, self._floor) - self._lowered

    def _passes(self, inlet: Floats, outlet: Floats, cv_factor: float = 1) -> tuple[Solution, Floats]:
        """With W^2, which goes on below zero with the drop, so that a trial beyond the root points to it."""
        is_forward = inlet > outlet
        usable = (np.where(is_forward, *each) for each in zip((inlet, outlet), self._harmless, strict=True))
        solution = self._valve(cv_factor, *above_vacuum(*usable))
        return solution, np.where(is_forward, solution.mass_flow**2, (inlet - outlet) * self._per_drop)
