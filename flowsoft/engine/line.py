"""One side of the line of many valves: the pressure at the flange, for any flow."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from flowsoft.engine.estimate import FlowUnits
from flowsoft.physics import piping
from flowsoft.physics.arrays import Floats, Mask, floats
from flowsoft.physics.constants import GRAVITY, HOUR, KPA, KV_PER_CV, WATER_DENSITY
from flowsoft.physics.fluids.state import FluidState
from flowsoft.physics.pump import Pumps
from flowsoft.plant.line import USUAL_VISCOSITY, USUAL_XT, Pipe, RatedLoss, Restriction, Side, UnknownLoss
from flowsoft.plant.units import FLOW_UNITS

# W = Cv x this x sqrt(rho dP) is IEC 60534's equation, so a loss and a valve of one Cv take equal drops.
AREA_PER_CV = 0.1 * KV_PER_CV / HOUR * (WATER_DENSITY / KPA) ** 0.5
_NO_PIPE, _NO_RESTRICTION = Pipe(0, 1, 0, 0), Restriction(np.inf, USUAL_XT)
_NO_RATED_LOSS = RatedLoss(0, 1, FLOW_UNITS["kg/s"], None)
_HIGHEST_CHOKING_RATIO = 0.9
_TINY = 1e-30


class Walk(NamedTuple):
    """From the known point to the valve: the pressure there, and what each part adds to it, in Pa."""

    known: Floats
    height: Floats
    pump: Floats
    loss: Floats
    pipe: Floats

    @property
    def flange(self) -> Floats:
        return self.known + self.height + self.pump + self.loss + self.pipe


Walker = Callable[[Floats], Walk]  # for a mass flow


class Sides:
    def __init__(self, sides: Sequence[Side], is_upstream: bool, is_liquid: bool) -> None:
        self._is_upstream, self._is_liquid = is_upstream, is_liquid
        self._sign = -1 if is_upstream else 1  # of a loss, on the way to the valve
        self._elevation = floats([side.elevation or 0 for side in sides])
        self.is_given = np.array([not side.is_empty for side in sides])
        self.is_unknown = np.array([isinstance(side.loss, UnknownLoss) for side in sides])
        self.has_pump = np.array([side.pump is not None for side in sides])
        self._pumps = (
            Pumps([side.pump and side.pump.curve for side in sides]) if self.has_pump.any() else None
        )
        self._pump_units = FlowUnits([side.pump.unit if side.pump else _NO_RATED_LOSS.unit for side in sides])

        rated = [side.loss if isinstance(side.loss, RatedLoss) else _NO_RATED_LOSS for side in sides]
        self._drop, self._at, self._rated_density = floats([(it.drop, it.at, it.density) for it in rated]).T
        self._rated_units = FlowUnits([each.unit for each in rated])
        cv, self._xt = floats(
            [s.loss if isinstance(s.loss, Restriction) else _NO_RESTRICTION for s in sides]
        ).T
        self._area, self._is_restricted = cv * AREA_PER_CV, np.isfinite(cv)

        length, self._bore, roughness, self._k = floats([side.pipe or _NO_PIPE for side in sides]).T
        self._has_pipe = length + self._k > 0
        self._diameters, self._relative_roughness = length / self._bore, roughness / self._bore
        self._pipe_area = np.pi / 4 * self._bore**2

    def walker(self, known: Floats, level: Floats, speed: Floats, fluid: FluidState, at: Floats) -> Walker:
        """`fluid` is the state at the pressure `at`. A gas's density goes with the pressure from there."""
        if not self._is_liquid:
            fluid = fluid._replace(density=fluid.density * known / at, viscosity=fluid.viscosity * at / known)
        weight, nothing = fluid.density * GRAVITY, floats(0)
        height = weight * (self._elevation + level)
        usual = USUAL_VISCOSITY["liquid" if self._is_liquid else "gas"]
        viscosity = np.where(np.isnan(fluid.viscosity), usual, fluid.viscosity * fluid.density)
        per_flow = self._bore / (self._pipe_area * viscosity)  # the Reynolds number of 1 kg/s
        rated_density = np.where(np.isnan(self._rated_density), fluid.density, self._rated_density)
        rated_flow = self._at * self._rated_units.scale
        rated_flow = rated_flow * self._rated_units.kg_per_basis(fluid._replace(density=rated_density))
        rated = self._drop * rated_density / fluid.density / rated_flow**2  # Pa for each (kg/s)^2
        if not self._is_liquid:
            return self._gas_walker(known, height, fluid, per_flow, rated)

        loss = self._sign * (rated + 1 / (self._area**2 * fluid.density))
        dynamic = self._sign / (2 * fluid.density * self._pipe_area**2)
        per_kg, has_pipes = self._pump_flow(floats(1), fluid), self._has_pipe.any()

        def walk(flow: Floats) -> Walk:
            square = flow * flow
            pump = nothing if self._pumps is None else weight * self._pumps.head(flow * per_kg, speed)
            pipe = (
                dynamic * square * self._resistance(flow * per_flow) if has_pipes and flow.any() else nothing
            )
            return Walk(known, height, pump, loss * square, pipe)

        return walk

    def is_outside_pump_curve(self, flow: Floats, speed: Floats, fluid: FluidState) -> Mask:
        if self._pumps is None:
            return self.has_pump
        return self._pumps.is_outside(self._pump_flow(flow, fluid), speed)

    def _pump_flow(self, flow: Floats, fluid: FluidState) -> Floats:
        return flow / (self._pump_units.scale * self._pump_units.kg_per_basis(fluid))

    def _resistance(self, reynolds: Floats) -> Floats:
        """f L / D + k"""
        return floats(piping.friction_factor(reynolds, self._relative_roughness) * self._diameters + self._k)

    def _gas_walker(
        self, known: Floats, height: Floats, fluid: FluidState, per_flow: Floats, rated: Floats
    ) -> Walker:
        """Here the order matters: the loss lies at the known point, and the pipe next to the valve."""
        start, sonic_speed = known + height, np.sqrt(known / fluid.density)
        choking = np.minimum(np.nan_to_num(fluid.gamma, nan=1.4) / 1.4 * self._xt, _HIGHEST_CHOKING_RATIO)
        # With the mean density in W^2 / rho, it is the square of the pressure that changes.
        shift = np.where(np.isnan(self._rated_density), self._sign * np.minimum(self._drop, known), 0)
        squares = self._sign * rated * (2 * known + shift)
        restriction = piping.restriction_outlet if self._is_upstream else piping.restriction_inlet
        pipe = piping.pipe_outlet if self._is_upstream else piping.pipe_inlet
        has_restrictions, has_pipes = self._is_restricted.any(), self._has_pipe.any()

        def walk(flow: Floats) -> Walk:
            flange = middle = np.sqrt(np.maximum(start**2 + squares * flow**2, 0))
            if has_restrictions and flow.any():
                restricted = restriction(start, flow * sonic_speed / self._area, choking)
                flange = middle = np.where(self._is_restricted, restricted, middle)
            if has_pipes and flow.any():
                sonic = flow * sonic_speed / self._pipe_area
                piped = pipe(middle, np.maximum(sonic, _TINY), self._resistance(flow * per_flow))
                flange = np.where(self._has_pipe & (flow != 0), piped, middle)
            return Walk(known, height, floats(0), middle - start, flange - middle)

        return walk
