"""The keys of a fluid's table, and the forms that each property may take."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, SkipValidation

from flowsoft.config.fields import Number, Section, number
from flowsoft.config.inputs import POSSIBLE, DensityEntry, InputEntry, ratio_input
from flowsoft.config.mixture import read_coolprop
from flowsoft.config.problems import Problems
from flowsoft.errors import InputError
from flowsoft.physics.constants import AIR_MOLAR_MASS, WATER_DENSITY
from flowsoft.physics.curves import Curve, CurveTable
from flowsoft.physics.fluids.gas import Gas
from flowsoft.physics.fluids.liquid import Liquid
from flowsoft.physics.fluids.state import Fluid, Phase
from flowsoft.physics.fluids.vapor import AmendedLiquid
from flowsoft.plant import units
from flowsoft.plant.inputs import Input, Role
from flowsoft.wording import quoted

BESIDE_COOLPROP = {"vapor_pressure", "critical_pressure"}  # it has neither for a glycol or a brine


class FluidEntry(Section):
    """A property takes several forms, so `FluidReader` checks those."""

    phase: Literal["liquid", "gas"] | None = None
    coolprop: str | None = None
    composition: Any = None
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


class FluidReader:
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

    def _critical_pressure(self) -> float | None:
        return self._constant("critical_pressure", self._pressure, 1e5, 1e9)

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
        viscosity = FluidReader(self._entry, problems.at("fluid"), self._atmosphere)._viscosity()
        try:
            problems.raise_any()
        except InputError as error:
            self.warnings.append(f"{error} Until then it is not used")
        return viscosity

    def coolprop(self, name: str, phase: Phase) -> Fluid | None:
        fluid = read_coolprop(name, phase, self._problems.at("coolprop"), self.assumptions)
        if phase != "liquid" or not self._entry.model_fields_set & BESIDE_COOLPROP:
            return fluid
        amendments = self._vapor_pressure(), self._critical_pressure()
        return fluid and AmendedLiquid(fluid, *amendments)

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
            self._critical_pressure(),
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
