"""A valve's `accuracy` table: what each part may be off by, 95 times in 100."""

from collections.abc import Collection
from typing import Annotated, NamedTuple

from pydantic import BeforeValidator, SkipValidation

from flowsoft.config.fields import Section, number
from flowsoft.plant import units
from flowsoft.wording import quoted

_IDEAL_CURVE, _TABULATED_CURVE = 20.0, 10.0


class Tolerance(NamedTuple):
    percent: float = 0.0  # of the reading
    pressure: float = 0.0  # Pa


def _percent(typed: object) -> float:
    value = number(typed.strip().removesuffix("%") if isinstance(typed, str) else typed)
    if not 0 <= value <= 100:
        raise ValueError(f"{quoted(typed)} is out of range. Write a percentage from 0 to 100.")
    return value


def _tolerance(typed: object) -> Tolerance:
    if isinstance(typed, str) and typed.strip().endswith("%"):
        return Tolerance(percent=_percent(typed))
    try:
        pressure = units.DROP.parse(typed)
    except ValueError:
        pressure = -1.0
    if pressure < 0:
        raise ValueError(
            f'{quoted(typed)} is not an accuracy. Write a pressure such as "2 kPa", '
            'or a share of the reading such as "0.5 %".'
        )
    return Tolerance(pressure=pressure)


_Percent = Annotated[float, BeforeValidator(_percent)]
_Tolerance = Annotated[SkipValidation[Tolerance], BeforeValidator(_tolerance)]


class Accuracy(Section):
    p1: _Tolerance = Tolerance(0.5)
    p2: _Tolerance = Tolerance(0.5)
    dp: _Tolerance = Tolerance(1.0)
    position: _Percent = 1.0  # of the travel
    mv: _Percent = 2.0
    curve: _Percent | None = None  # of Cv

    def of_curve(self, is_table: bool) -> float:
        if self.curve is not None:
            return self.curve
        return _TABULATED_CURVE if is_table else _IDEAL_CURVE

    def assumed(self, roles: Collection[str], is_table: bool, is_calibrated: bool) -> list[str]:
        """The defaults that the band of a valve with these inputs rests on."""
        values = {key: f"{getattr(self, key).percent:g} % of reading" for key in ("p1", "p2", "dp")}
        if not is_calibrated:
            values |= {key: f"{getattr(self, key):g} % of travel" for key in ("position", "mv")}
            values["curve"] = f"{self.of_curve(is_table):g} % of Cv"
        return [
            f"accuracy.{key} = {value} (default)"
            for key, value in values.items()
            if key in (*roles, "curve") and key not in self.model_fields_set
        ]
