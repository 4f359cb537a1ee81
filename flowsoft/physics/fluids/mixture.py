"""A mixture of CoolProp's fluids. CoolProp takes milliseconds for a point of one, so tables stand in."""

import atexit
import gc
import math
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np

from flowsoft.physics.arrays import Floats, Mask, floats
from flowsoft.physics.constants import GAS_CONSTANT
from flowsoft.physics.doubt import Doubt, doubt_where, gravest
from flowsoft.physics.fluids.pointwise import each_point
from flowsoft.physics.fluids.saturation import BUBBLE, DEW, FAILURES, Lookup, trace
from flowsoft.physics.fluids.state import FluidState, Inlet, Phase, Properties
from flowsoft.physics.fluids.surface import Surface
from flowsoft.physics.fluids.viscosity import Component, GasViscosities

# The sides of the largest patch: in ln T, in a gas's ln P, and in a liquid's Pa above its bubble point.
_TEMPERATURE_SIDE, _GAS_SIDE, _LIQUID_SIDE = 0.05, 0.5, 4e6
_NEGLIGIBLE_PRESSURE = 10.0  # Pa


@dataclass(frozen=True)
class Mixture:
    backend: str
    components: tuple[str, ...]
    fractions: tuple[float, ...]  # by mole, and summing to 1
    phase: Phase

    needs_temperature: ClassVar[bool] = True

    @property
    def family(self) -> tuple[str, Phase]:
        return "mixture", self.phase

    @property
    def has_vapor_pressure(self) -> bool:
        return self.phase == "liquid" and _liquid_tables(self).has_line

    @property
    def has_boiling_curve(self) -> bool:
        return self.has_vapor_pressure

    def is_known(self) -> bool:
        try:
            self.new_state()
        except FAILURES:
            return False
        return True

    def properties(self, family: Sequence[Self]) -> Properties:
        return _Liquids(family) if self.phase == "liquid" else _Gases(family)

    def new_state(self, order: Sequence[int] | None = None) -> Any:
        from CoolProp.CoolProp import AbstractState

        order = order or range(len(self.components))
        state = AbstractState(self.backend, "&".join(self.components[each] for each in order))
        state.set_mole_fractions([self.fractions[each] for each in order])
        return state


def _log_of(output: Callable[[], float]) -> float:
    try:
        return math.log(value) if 0 < (value := output()) < math.inf else math.nan
    except FAILURES:
        return math.nan


class _Tables:
    """One for each mixture in a process. An evaluator holds none, and so stays small when it is pickled."""

    def __init__(self, mixture: Mixture) -> None:
        from CoolProp import CoolProp

        self._library, self._lock = CoolProp, threading.Lock()
        self._state = state = mixture.new_state()
        keys = CoolProp.imolar_mass, CoolProp.iT_critical, CoolProp.iP_critical, CoolProp.iacentric_factor
        rows = ([state.get_fluid_constant(n, key) for key in keys] for n in range(len(mixture.components)))
        self.components = [Component(mass * 1e3, *rest) for mass, *rest in rows]
        self.molar_mass: float = state.molar_mass() * 1e3
        self.limits: tuple[float, float, float] = state.Tmin(), state.Tmax(), state.pmax()
        # CoolProp takes the last fraction as what the others leave, so it must not be a mere trace: that is
        # the heaviest component in the first drop, and the lightest in the first bubble.
        self._lightest_first = np.argsort([each.critical_temperature for each in self.components]).tolist()
        self._dew = trace(mixture.new_state(self._lightest_first), DEW)

    def _logs(self, phases: Sequence[int], pressure: float, kelvin: float, *outputs: Any) -> list[float]:
        """In the first phase that has a root. To be told the phase is what makes CoolProp fast."""
        with self._lock:
            for phase in phases:
                with suppress(*FAILURES):
                    self._state.specify_phase(phase)
                    self._state.update(self._library.PT_INPUTS, pressure, kelvin)
                    return [_log_of(output) for output in outputs]
        return [math.nan] * len(outputs)


class _GasTables(_Tables):
    def __init__(self, mixture: Mixture) -> None:
        super().__init__(mixture)
        self._dew_coldness = Lookup(self._dew.log_pressure, self._dew.coldness)
        self._top = float(self._dew.log_pressure[-1]) - 1e-9
        self._surface = Surface(self._exact)

    def _exact(self, x: float, y: float) -> list[float]:
        state, phases = self._state, (self._library.iphase_gas, self._library.iphase_liquid)
        pressure, kelvin = np.exp([x * _GAS_SIDE, y * _TEMPERATURE_SIDE])
        return self._logs(phases, pressure, kelvin, state.rhomass, state.speed_sound)

    def at(self, pressure: float, kelvin: float) -> tuple[float, ...]:
        """The dew point, the temperature that is used, and the logarithms of density and speed of sound."""
        # Above the highest pressure at which it condenses, a gas is liquid-like when colder than there.
        log_pressure = math.log(pressure)
        dew_point = -1 / self._dew_coldness(min(log_pressure, self._top))
        if kelvin < dew_point + 0.01:  # as with steam, the declared phase is kept through saturation
            kelvin = dew_point + 0.01
        logs = self._surface(log_pressure / _GAS_SIDE, math.log(kelvin) / _TEMPERATURE_SIDE)
        return dew_point, kelvin, *logs


def _lowest_pressure(vapor_pressure: float) -> float:
    return _NEGLIGIBLE_PRESSURE if math.isnan(vapor_pressure) else vapor_pressure


class _LiquidTables(_Tables):
    def __init__(self, mixture: Mixture) -> None:
        super().__init__(mixture)
        bubble = trace(mixture.new_state(self._lightest_first[::-1]), BUBBLE)
        self.has_line, self.critical_point = bubble.coldness.size > 1, bubble.critical_point
        self._log_pressure = Lookup(bubble.coldness, bubble.log_pressure)
        self._boiling_coldness = Lookup(bubble.log_pressure, bubble.coldness)
        self._enthalpy = Lookup(bubble.coldness, bubble.enthalpy)
        self._vapor_enthalpy = Lookup(self._dew.coldness, self._dew.enthalpy)
        # Where the line starts at next to no pressure, that holds for any colder liquid too.
        is_whole = bubble.log_pressure[0] < math.log(_NEGLIGIBLE_PRESSURE)
        self._held_below = float(bubble.coldness[0]) if is_whole else -math.inf
        self._surface = Surface(self._exact)

    def _vapor_pressure(self, kelvin: float) -> float:
        return math.exp(self._log_pressure(max(-1 / kelvin, self._held_below)))

    def _exact(self, x: float, y: float) -> list[float]:
        state, kelvin = self._state, float(np.exp(y * _TEMPERATURE_SIDE))
        pressure = x * _LIQUID_SIDE + _lowest_pressure(self._vapor_pressure(kelvin))
        phases = [self._library.iphase_liquid]
        return self._logs(phases, pressure, kelvin, state.rhomass, state.cpmass, state.viscosity)

    def at(self, pressure: float, kelvin: float) -> tuple[float, ...]:
        """Vapour pressure, latent heat, and the logarithms of density, specific heat and viscosity."""
        vapor_pressure = self._vapor_pressure(kelvin)
        above = max(pressure - _lowest_pressure(vapor_pressure), 0)
        logs = self._surface(above / _LIQUID_SIDE, math.log(kelvin) / _TEMPERATURE_SIDE)
        return vapor_pressure, self._vapor_enthalpy(-1 / kelvin) - self._enthalpy(-1 / kelvin), *logs

    def boiling_point(self, pressure: float) -> tuple[float]:
        return (-1 / self._boiling_coldness(math.log(pressure)),)


_gas_tables, _liquid_tables = cache(_GasTables), cache(_LiquidTables)


@atexit.register
def forget_tables() -> None:
    """CoolProp prints a page of warnings about any of its objects that outlives the interpreter."""
    if _gas_tables.cache_info().currsize or _liquid_tables.cache_info().currsize:
        _gas_tables.cache_clear()
        _liquid_tables.cache_clear()
        gc.collect()


class _Mixtures:
    def __init__(self, mixtures: Sequence[Mixture], tables: Sequence[_Tables]) -> None:
        self._mixtures = mixtures
        self._molar_mass = floats([each.molar_mass for each in tables])
        self._coldest, self._hottest, self._highest = floats([each.limits for each in tables]).T

    def _is_outside(self, inlet: Inlet) -> Mask:
        kelvin = inlet.temperature
        return np.asarray(
            (kelvin < self._coldest) | (kelvin > self._hottest) | (inlet.pressure > self._highest)
        )


class _Gases(_Mixtures):
    def __init__(self, mixtures: Sequence[Mixture]) -> None:
        super().__init__(mixtures, [_gas_tables(each) for each in mixtures])
        self._viscosity = GasViscosities(
            [(each.fractions, _gas_tables(each).components) for each in mixtures]
        )

    def __call__(self, inlet: Inlet) -> FluidState:
        pressure = inlet.pressure
        functions = [_gas_tables(each).at for each in self._mixtures]
        dew_point, temperature, *logs = each_point(functions, 4, pressure, inlet.temperature)
        density, speed_of_sound = np.exp(logs)
        return FluidState(
            density=density,
            temperature=temperature,
            molar_mass=self._molar_mass,
            viscosity=self._viscosity(temperature, density),
            gamma=speed_of_sound**2 * density / pressure,
            z=pressure * self._molar_mass / (density * GAS_CONSTANT * temperature),
            doubt=gravest(
                doubt_where(self._is_outside(inlet), Doubt.OUTSIDE_FLUID_DATA),
                doubt_where(inlet.temperature < dew_point - 1, Doubt.NOT_VAPOR),
            ),
        )


class _Liquids(_Mixtures):
    def __init__(self, mixtures: Sequence[Mixture]) -> None:
        tables = [_liquid_tables(each) for each in mixtures]
        super().__init__(mixtures, tables)
        self._critical_temperature, self._critical_pressure = floats([t.critical_point for t in tables]).T

    def __call__(self, inlet: Inlet) -> FluidState:
        functions = [_liquid_tables(each).at for each in self._mixtures]
        vapor_pressure, latent_heat, *logs = each_point(functions, 5, inlet.pressure, inlet.temperature)
        density, specific_heat, viscosity = np.exp(logs)
        return FluidState(
            density=density,
            temperature=inlet.temperature,
            molar_mass=self._molar_mass,
            vapor_pressure=vapor_pressure,
            critical_pressure=self._critical_pressure,
            viscosity=viscosity / density,
            specific_heat=specific_heat,
            latent_heat=latent_heat,
            boiling_point=self._boiling_point,
            doubt=gravest(
                doubt_where(np.isnan(vapor_pressure), Doubt.NO_BUBBLE_POINT),
                doubt_where(self._is_outside(inlet), Doubt.OUTSIDE_FLUID_DATA),
                doubt_where(inlet.temperature >= self._critical_temperature, Doubt.NOT_LIQUID),
            ),
        )

    def _boiling_point(self, pressure: Floats) -> Floats:
        functions = [_liquid_tables(each).boiling_point for each in self._mixtures]
        return floats(each_point(functions, 1, pressure)[0])
