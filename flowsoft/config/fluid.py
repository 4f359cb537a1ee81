"""A valve's `fluid`: a built-in name, a name under [fluids], or an inline table."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, SkipValidation

from flowsoft.config.fields import Number, Section, number
from flowsoft.config.inputs import POSSIBLE, DensityEntry, InputEntry, ratio_input
from flowsoft.config.problems import Problems
from flowsoft.errors import InputError
from flowsoft.physics.constants import AIR_MOLAR_MASS, WATER_DENSITY
from flowsoft.physics.curves import Curve, CurveTable
from flowsoft.physics.fluids.coolprop import CoolPropFluid
from flowsoft.physics.fluids.gas import NAMED_GASES, Gas
from flowsoft.physics.fluids.liquid import Liquid
from flowsoft.physics.fluids.state import Fluid
from flowsoft.physics.fluids.water import STEAM, WATER
from flowsoft.plant import units
from flowsoft.plant.inputs import Input, Role
from flowsoft.wording import nearest, quoted

LIQUID_KEYS = {"density", "vapor_pressure", "critical_pressure", "specific_heat", "latent_heat"}
GAS_KEYS = {"gamma", "z"}
PROPERTY_KEYS = LIQUID_KEYS | GAS_KEYS | {"specific_gravity", "molar_mass", "viscosity"}


@dataclass(frozen=True)
class NamedFluid:
    name: str
    fluid: Fluid
    inputs: Mapping[Role, Input] = field(default_factory=dict)  # properties that tags measure
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


BUILT_IN = {"water": NamedFluid("water", WATER), "steam": NamedFluid("steam", STEAM)} | {
    name: NamedFluid(name, gas, {}, (f"gamma = {gas.gamma} ({name} at 20 degC); z from P1 and temperature",))
    for name, gas in NAMED_GASES.items()
}


class FluidEntry(Section):
    """A property takes several forms, so `_Reader` checks those."""

    phase: Literal["liquid", "gas"] | None = None
    coolprop: str | None = None
    density: Any = None
    specific_gravity: Any = None
    molar_mass: Any = None
    vapor_pressure: Any = None
    critical_pressure: Any = None
    viscosity: Any = None
    specific_heat: Annotated[float, BeforeValidator(units.SPECIFIC_HEAT.parse), Field(gt=0)] | None = None
    latent_heat: Annotated[float, BeforeValidator(units.LATENT_HEAT.parse), Field(gt=0)] | None = None
    gamma: Any = None
    z: Any = None


_Kelvin = Annotated[float, BeforeValidator(units.TEMPERATURE.parse), Field(gt=0)]


class AntoineEntry(Section):
    """log10 Pv = A - B / (t + C), in the stated units and within `range`."""

    antoine: tuple[Number, Number, Number]
    unit: Annotated[SkipValidation[units.Unit], BeforeValidator(lambda text: units.PRESSURE.unit(str(text)))]
    temperature_unit: Annotated[
        SkipValidation[units.Unit], BeforeValidator(lambda text: units.TEMPERATURE.unit(str(text)))
    ]
    range: tuple[_Kelvin, _Kelvin]

    def table(self) -> CurveTable:
        """Sampled finely enough that interpolation adds under 0.01 %."""
        a, b, c = self.antoine
        kelvin = np.linspace(min(self.range), max(self.range), 33)
        shifted = (kelvin - self.temperature_unit.offset) / self.temperature_unit.scale + c
        with np.errstate(all="ignore"):
            pressure = 10 ** (a - b / shifted) * self.unit.scale
        if self.unit.gauge or not (shifted[0] > 0 and pressure[0] > 0 and pressure[-1] < 1e9):
            raise ValueError(
                "these constants give no sensible pressure. They must be for log10 Pv = A - B / (t + C), "
                "in an absolute `unit` and in `temperature_unit`."
            )
        return CurveTable(tuple(kelvin.tolist()), tuple(pressure.tolist()))


class _Reader:
    def __init__(self, entry: FluidEntry, problems: Problems, atmosphere: float) -> None:
        self._entry, self._problems, self._atmosphere = entry, problems, atmosphere
        self.inputs: dict[Role, Input] = {}
        self.assumptions: list[str] = []
        self.warnings: list[str] = []

    def _pressure(self, text: object) -> float:
        return units.PRESSURE.parse(text, self._atmosphere)

    def _curve(
        self, key: str, parse: Callable[[object], float], low: float, high: float, tabled: bool = True
    ) -> Curve:
        """A constant, or rows of [temperature, value]."""

        def checked(typed: object) -> float:
            if not low <= (value := parse(typed)) <= high:
                raise ValueError(f"{quoted(typed)} is not a possible value here. Check it and its unit.")
            return value

        typed = getattr(self._entry, key)
        try:
            if not (tabled and isinstance(typed, list)):
                return None if typed is None else checked(typed)
            if len(typed) < 2 or not all(isinstance(row, list) and len(row) == 2 for row in typed):
                raise ValueError(
                    'a table needs two rows or more, like [["20 degC", VALUE], ["80 degC", VALUE]].'
                )
            rows = sorted((units.TEMPERATURE.parse(t), checked(y)) for t, y in typed)
            kelvin, values = zip(*rows, strict=True)
            if kelvin[0] < 1 or min(values) <= 0 or any(b - a < 1e-6 for a, b in pairwise(kelvin)):
                raise ValueError("each row needs its own temperature, and a value above zero.")
            return CurveTable(kelvin, values)
        except ValueError as error:
            self._problems.add(str(error), key)
            return None

    def _constant(self, key: str, parse: Callable[[object], float], low: float, high: float) -> float | None:
        value = self._curve(key, parse, low, high, tabled=False)
        return None if isinstance(value, CurveTable) else value

    def _weight(self, role: Role, per_gravity: float) -> tuple[str, float] | None:
        """Which key gives the density or molar mass, and its scale; None if a tag does, or nothing."""
        given = [key for key in (role, "specific_gravity") if getattr(self._entry, key) is not None]
        if len(given) != 1:
            self._problems.add(f"give either `{role}` or `specific_gravity`.", role)
            return None
        key = given[0]
        scale = per_gravity if key == "specific_gravity" else 1.0
        if not isinstance(typed := getattr(self._entry, key), dict):
            return key, scale
        if live := self._problems.at(key).validate(DensityEntry if key == "density" else InputEntry, typed):
            self.inputs[role] = live.resolve(0) if key == "density" else ratio_input(live, role, scale)
        return None

    def _vapor_pressure(self) -> Curve:
        typed = self._entry.vapor_pressure
        curve: Curve = None
        try:
            if not isinstance(typed, dict):
                curve = self._curve("vapor_pressure", self._pressure, 0, 1e8)
            elif antoine := self._problems.at("vapor_pressure").validate(AntoineEntry, typed):
                curve = antoine.table()
            if isinstance(curve, CurveTable) and any(math.log(b / a) < 1e-9 for a, b in pairwise(curve.y)):
                raise ValueError("must rise with temperature. Check the values.")
        except ValueError as error:
            self._problems.add(str(error), "vapor_pressure")
        return curve

    def _viscosity(self) -> tuple[Curve, bool]:
        """And whether it is kinematic."""
        kinds: set[bool] = set()

        def viscosity(typed: object) -> float:
            kinds.add(units.is_kinematic(units.split_quantity(typed, "0.31 cP")[1]))
            if len(kinds) > 1:
                raise ValueError("mixes dynamic (cP) and kinematic (cSt) values. Write one kind.")
            return units.VISCOSITY.parse(typed)

        return self._curve("viscosity", viscosity, 1e-9, 1e6), any(kinds)

    def _gas_viscosity(self) -> tuple[Curve, bool]:
        """Files of release 1.0 may hold anything here, so a mistake is only a warning."""
        problems = Problems("")
        viscosity = _Reader(self._entry, problems.at("fluid"), self._atmosphere)._viscosity()
        try:
            problems.raise_any()
        except InputError as error:
            self.warnings.append(f"{error} Until then it is not used")
        return viscosity

    def liquid(self) -> Liquid:
        density: Curve = None
        if weight := self._weight("density", WATER_DENSITY):
            key, scale = weight
            parse = units.DENSITY.parse if key == "density" else lambda typed: number(typed) * scale
            density = self._curve(key, parse, *POSSIBLE["density"])
        return Liquid(
            density,
            self._vapor_pressure(),
            *self._viscosity(),
            self._constant("critical_pressure", self._pressure, 1e5, 1e9),
            self._entry.specific_heat,
            self._entry.latent_heat,
            self._constant("molar_mass", number, *POSSIBLE["molar_mass"]),
        )

    def gas(self) -> Gas:
        molar_mass = None
        if weight := self._weight("molar_mass", AIR_MOLAR_MASS):
            key, scale = weight
            molar_mass = self._constant(key, lambda typed: number(typed) * scale, *POSSIBLE["molar_mass"])
        if self._entry.z is None:
            self.assumptions.append("fluid.z = 1 (an ideal gas)")
        gamma, z = self._curve("gamma", number, 1, 3), self._curve("z", number, 0.1, 3) or 1.0
        viscosity, is_kinematic = self._gas_viscosity()
        return Gas(molar_mass, gamma, z, viscosity=viscosity, viscosity_is_kinematic=is_kinematic)


def _coolprop(name: str, phase: Literal["liquid", "gas"], problems: Problems) -> Fluid:
    fluid = CoolPropFluid(name, phase)
    try:
        if not fluid.is_known():
            problems.add(f"CoolProp knows no {phase} {quoted(name)}. See its list of fluids.", "coolprop")
    except ImportError:
        problems.add(
            "needs CoolProp, which is not installed. Install flowsoft with its `coolprop` extra.", "coolprop"
        )
    return fluid


def read_fluid(
    name: str, table: Mapping[str, Any], problems: Problems, atmosphere: float
) -> NamedFluid | None:
    entry, faulty = problems.salvage(FluidEntry, table)
    if entry.phase is None:
        if "phase" not in faulty:
            problems.add('is missing. Write "liquid" or "gas"; for steam, write fluid = "steam".', "phase")
        return None
    misplaced = GAS_KEYS if entry.phase == "liquid" else LIQUID_KEYS
    if entry.coolprop is not None:
        misplaced = PROPERTY_KEYS
    for key in sorted(entry.model_fields_set & misplaced):
        kind = "CoolProp fluid" if entry.coolprop else entry.phase
        problems.add(f"is not used for a {kind}. Remove it.", key)
    reader = _Reader(entry, problems, atmosphere)
    fluid: Fluid
    if entry.coolprop is not None:
        fluid = _coolprop(entry.coolprop, entry.phase, problems)
    else:
        fluid = reader.liquid() if entry.phase == "liquid" else reader.gas()
    if problems.any:
        return None
    notes = tuple(reader.assumptions), tuple(reader.warnings)
    return NamedFluid(name or entry.coolprop or entry.phase, fluid, reader.inputs, *notes)


def find_fluid(
    typed: object, known: Mapping[str, NamedFluid | None], problems: Problems, atmosphere: float
) -> NamedFluid | None:
    if isinstance(typed, dict):
        return read_fluid("", typed, problems, atmosphere)
    if isinstance(typed, str) and typed in known:
        return known[typed]
    problems.add(f"{quoted(typed)} is not a built-in fluid, nor one under [fluids]. {nearest(typed, known)}")
    return None
