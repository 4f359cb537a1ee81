"""The keys of `fills` and `drains`."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from flowsoft.config.fields import Section
from flowsoft.config.line_entry import SHARES_OF_SPAN, LevelEntry
from flowsoft.plant import units
from flowsoft.plant.inputs import Input


class TankLevelEntry(LevelEntry):
    example = '{ tag = "ns=2;s=LI204.PV", unit = "%" }'

    @classmethod
    def _constant(cls, typed: object) -> dict[str, Any]:
        raise ValueError(f"needs a tag. Write it like {cls.example}.")

    def resolve(self, atmosphere: float) -> Input:
        """As a share of the tank's `volume`."""
        if self.value is not None:
            self._constant(self.value)
        if self.unit == "%":
            return self._input(unit="%", scale=0.01, possible=SHARES_OF_SPAN)
        if self.span is None:
            raise ValueError(
                f'a level in {self.unit} needs its `span`, the height that holds `volume`, such as "4 m".'
            )
        scale = units.LENGTH.unit(self.unit).scale / self.span
        return self._input(unit=self.unit, scale=scale, possible=SHARES_OF_SPAN)


class TankEntry(Section):
    level: TankLevelEntry
    volume: Annotated[float, BeforeValidator(units.VOLUME.parse), Field(ge=1e-6, le=1e9)]
