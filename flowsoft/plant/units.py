"""Units as engineers write them, and their values in SI."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

from flowsoft.physics.constants import ATMOSPHERE, GAS_CONSTANT, ZERO_CELSIUS
from flowsoft.wording import quoted

_NUMBER_AND_UNIT = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*(.*)", re.DOTALL)
_POUND = 0.45359237
_FOOT = 0.3048
_GALLON = 3.785411784e-3


class Unit(NamedTuple):
    """si = value * scale + offset, plus the atmosphere if `gauge`."""

    scale: float
    offset: float = 0.0
    gauge: bool = False
    name: str = ""  # in the standard spelling, once it has been read


@lru_cache(maxsize=1024)  # a large plant spells the same few units a million times
def _plain(unit: str) -> str:
    """Without the marks that vary: full-width letters, superscripts, spaces, dots and brackets."""
    return re.sub(r"[\s・·⋅._*^()\[\]-]", "", unicodedata.normalize("NFKC", unit.replace("º", "°")))


def _find(unit: str, names: Mapping[str, object]) -> str | None:
    """The name that `unit` spells. Letter case is free, except where it tells milli from mega."""
    plain = _plain(unit)
    for name in names:
        if _plain(name).lower() == plain.lower():
            is_prefixed = name.startswith(("MPa", "mPa", "mbar"))
            # A DCS that has only capitals writes "MBAR". A small m is never mega.
            if is_prefixed and plain[0] != name[0] and not plain.isupper():
                return None
            return name
    return None


def split_quantity(text: object, example: str) -> tuple[float, str]:
    """("680 kPaA") -> (680.0, "kPaA")."""
    match = None
    # Normalising would turn 10⁵ into 105.
    if isinstance(text, str) and not re.search(r"\d[⁰¹²³⁴-⁹]", text):
        match = _NUMBER_AND_UNIT.fullmatch(
            unicodedata.normalize("NFKC", text.replace("º", "°")).replace("−", "-").strip()
        )
    if match and re.match(r",[0-9]", match[2]):
        raise ValueError(f"{quoted(text)} has a comma. Write a decimal point and no thousands separator.")
    if match is None or not match[2] or not math.isfinite(float(match[1])):
        raise ValueError(f'{quoted(text)} is not a number with a unit. Write it like "{example}".')
    return float(match[1]), match[2]


@dataclass(frozen=True)
class Dimension:
    name: str
    example: str
    units: Mapping[str, Unit]
    aliases: Mapping[str, str]

    def unit(self, text: str) -> Unit:
        found = _find(text, {**self.units, **self.aliases})
        if found is None:
            raise ValueError(
                f"{quoted(text)} is not a unit of {self.name}. Write one of {', '.join(self.units)}."
            )
        name = self.aliases.get(found, found)
        return self.units[name]._replace(name=name)

    def parse(self, text: object, atmosphere: float = ATMOSPHERE) -> float:
        value, spelling = split_quantity(text, self.example)
        unit = self.unit(spelling)
        return value * unit.scale + unit.offset + atmosphere * unit.gauge


def _scales(scales: Mapping[str, float]) -> dict[str, Unit]:
    return {name: Unit(scale) for name, scale in scales.items()}


DROP = Dimension(
    "pressure difference",
    "50 kPa",
    _scales(
        {
            "Pa": 1.0,
            "kPa": 1e3,
            "MPa": 1e6,
            "bar": 1e5,
            "mbar": 100.0,
            "psi": 6894.757293168,
            "kgf/cm2": 98066.5,
            "mmH2O": 9.80665,
            "mmHg": 133.322387415,
            "inH2O": 249.08891,
        }
    ),
    {"kg/cm2": "kgf/cm2", "psid": "psi", "mmAq": "mmH2O", "mmWC": "mmH2O"},
)


class _Level(Dimension):
    """A unit of pressure with a mark for gauge or absolute."""

    def unit(self, text: str) -> Unit:
        plain, names = _plain(text), {**self.units, **self.aliases}
        if (found := _find(plain, names)) is not None:
            name = self.aliases.get(found, found)
            raise ValueError(f'{quoted(text)} does not say gauge or absolute. Write "{name}G" or "{name}A".')
        for mark in ("gauge", "gage", "g", "absolute", "abs", "a"):
            if plain.lower().endswith(mark) and (found := _find(plain[: -len(mark)], names)):
                name = self.aliases.get(found, found)
                return Unit(self.units[name].scale, gauge=mark[0] == "g", name=name + mark[0].upper())
        raise ValueError(
            f"{quoted(text)} is not a unit of pressure. Write one of {', '.join(self.units)}, "
            'followed by G (gauge) or A (absolute), such as "kPaG".'
        )


PRESSURE = _Level("pressure", "680 kPaA", DROP.units, DROP.aliases)
TEMPERATURE = Dimension(
    "temperature",
    "20 degC",
    {"degC": Unit(1.0, ZERO_CELSIUS), "degF": Unit(5 / 9, ZERO_CELSIUS - 32 * 5 / 9), "K": Unit(1.0)},
    {"°C": "degC", "C": "degC", "°F": "degF", "F": "degF", "degK": "K"},
)
DURATION = Dimension(
    "time",
    "10 s",
    _scales({"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}),
    {"sec": "s", "seconds": "s", "minutes": "min", "hr": "h", "hours": "h", "day": "d", "days": "d"},
)
LENGTH = Dimension(
    "length",
    "100 mm",
    _scales({"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "in": 0.0254, "ft": _FOOT}),
    {"inch": "in", '"': "in", "feet": "ft"},
)
VOLUME = Dimension(
    "volume",
    "50 m3",
    _scales(
        {"m3": 1.0, "L": 1e-3, "hL": 0.1, "kL": 1.0, "gal": _GALLON, "ft3": _FOOT**3, "bbl": 42 * _GALLON}
    ),
    {"litres": "L", "liters": "L"},
)
BYTES = Dimension(
    "size", "20 GB", _scales({"MB": 1e6, "GB": 1e9, "TB": 1e12, "MiB": 2**20, "GiB": 2**30}), {}
)
DENSITY = Dimension(
    "density",
    "998 kg/m3",
    _scales({"kg/m3": 1.0, "g/cm3": 1e3, "kg/L": 1e3, "lb/ft3": _POUND / _FOOT**3}),
    {"g/mL": "g/cm3", "t/m3": "kg/L"},
)
DYNAMIC_VISCOSITY = Dimension("viscosity", "0.31 cP", _scales({"cP": 1e-3, "mPa s": 1e-3, "Pa s": 1.0}), {})
KINEMATIC_VISCOSITY = Dimension("viscosity", "32 cSt", _scales({"cSt": 1e-6, "mm2/s": 1e-6, "m2/s": 1.0}), {})
VISCOSITY = Dimension("viscosity", "0.31 cP", {**DYNAMIC_VISCOSITY.units, **KINEMATIC_VISCOSITY.units}, {})
SPECIFIC_HEAT = Dimension(
    "specific heat",
    "2.5 kJ/(kg K)",
    _scales({"kJ/(kg K)": 1e3, "J/(kg K)": 1.0, "kcal/(kg K)": 4186.8}),
    {"kJ/kg/K": "kJ/(kg K)", "J/kg/K": "J/(kg K)"},
)
LATENT_HEAT = Dimension(
    "latent heat", "350 kJ/kg", _scales({"kJ/kg": 1e3, "J/kg": 1.0, "kcal/kg": 4186.8, "Btu/lb": 2326.0}), {}
)


def is_kinematic(unit: str) -> bool:
    return _find(unit, KINEMATIC_VISCOSITY.units) is not None


# What a flow unit counts: kg, m3 at the inlet, or kmol (a volume of ideal gas at stated conditions).
Basis = Literal["mass", "volume", "amount"]
BASES: tuple[Basis, ...] = ("mass", "volume", "amount")


class FlowUnit(NamedTuple):
    name: str
    basis: Basis
    total_name: str
    size: float  # of one `total_name`, in kg, m3 or kmol
    period: float  # seconds

    @property
    def scale(self) -> float:
        """kg/s, m3/s or kmol/s for each one of this unit."""
        return self.size / self.period


def _kmol(volume: float, temperature: float, pressure: float = ATMOSPHERE) -> float:
    return pressure * volume / (GAS_CONSTANT * temperature)


_STANDARD_CUBIC_FOOT = _kmol(_FOOT**3, ZERO_CELSIUS + (60 - 32) * 5 / 9)
FLOW_UNITS = {
    unit.name: unit
    for unit in (
        FlowUnit("m3/h", "volume", "m3", 1.0, 3600),
        FlowUnit("L/min", "volume", "L", 1e-3, 60),
        FlowUnit("L/s", "volume", "L", 1e-3, 1),
        FlowUnit("gpm", "volume", "gal", _GALLON, 60),
        FlowUnit("kg/h", "mass", "kg", 1.0, 3600),
        FlowUnit("kg/s", "mass", "kg", 1.0, 1),
        FlowUnit("t/h", "mass", "t", 1e3, 3600),
        FlowUnit("lb/h", "mass", "lb", _POUND, 3600),
        FlowUnit("Nm3/h", "amount", "Nm3", _kmol(1, ZERO_CELSIUS), 3600),
        FlowUnit("Sm3/h", "amount", "Sm3", _kmol(1, ZERO_CELSIUS + 15), 3600),
        FlowUnit("scfh", "amount", "scf", _STANDARD_CUBIC_FOOT, 3600),
        FlowUnit("scfm", "amount", "scf", _STANDARD_CUBIC_FOOT, 60),
        FlowUnit("L/min(ANR)", "amount", "L(ANR)", _kmol(1e-3, ZERO_CELSIUS + 20, 1e5), 60),
    )
}


def flow_unit(text: object) -> FlowUnit:
    found = _find(re.sub(r"(?i)/hr\b", "/h", text), FLOW_UNITS) if isinstance(text, str) else None
    if found is None:
        raise ValueError(f"{quoted(text)} is not a unit of flow. Write one of {', '.join(FLOW_UNITS)}.")
    return FLOW_UNITS[found]


def unsuitable(unit: FlowUnit, phase: str) -> str | None:
    """Why a fluid of this phase cannot be measured in this unit."""

    def suits(candidate: FlowUnit) -> bool:
        return phase == "gas" if candidate.basis == "amount" else phase == "liquid" or candidate.name != "gpm"

    if suits(unit):
        return None
    suitable = ", ".join(name for name, candidate in FLOW_UNITS.items() if suits(candidate))
    return f'"{unit.name}" does not suit {phase}. Write one of {suitable}.'
