"""A liquid at its boiling point, as it leaves a drum, a deaerator or a reboiler."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import numpy as np

from flowsoft.physics.fluids.state import Fluid, FluidState, Inlet, Phase, Properties


@dataclass(frozen=True)
class SaturatedLiquid:
    liquid: Fluid

    phase: ClassVar[Phase] = "liquid"
    needs_temperature: ClassVar[bool] = False
    has_vapor_pressure: ClassVar[bool] = True
    has_boiling_curve: ClassVar[bool] = False

    @property
    def family(self) -> Hashable:
        return "saturated", self.liquid.family

    def properties(self, family: Sequence[Self]) -> Properties:
        return partial(_boiling, self.liquid.properties([each.liquid for each in family]))


def _boiling(properties: Properties, inlet: Inlet) -> FluidState:
    unknown = properties(inlet._replace(temperature=np.full(inlet.pressure.shape, np.nan)))
    state = properties(inlet._replace(temperature=unknown.boiling_point(inlet.pressure)))
    # The vapour pressure is not worked back from the temperature, whose rounding would make results flicker.
    return state._replace(
        vapor_pressure=inlet.pressure,
        density=np.where(inlet.pressure >= state.critical_pressure, np.nan, state.density),
    )
