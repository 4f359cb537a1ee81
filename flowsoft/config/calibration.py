"""A [calibrations.NAME] table, as `flowsoft calibrate` writes it.

It holds finished tables over the whole travel, so a file means the same whatever later releases fit.
"""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from flowsoft.config.fields import Duration, Number, Section
from flowsoft.plant import units

LONGEST_DELAY = 600.0  # s; the service keeps this much of a signal in memory
LONGEST_LAG = 3600.0
WIDEST_BAND = 1000.0  # %

Lagged = Literal["opening", "flow"]
_Percent = Annotated[Number, Field(ge=0, le=100)]
_Drop = Annotated[float, BeforeValidator(units.DROP.parse), Field(gt=0)]


class Fit(Section):
    """From one signal of the opening to Cv."""

    delay: Annotated[Duration, Field(le=LONGEST_DELAY)] = 0.0
    lag: Annotated[Duration, Field(le=LONGEST_LAG)] = 0.0
    applies_to: Lagged = "opening"  # what is delayed and lagged
    range: tuple[_Percent, _Percent]  # % open; outside it Flow is Uncertain
    travel: tuple[_Percent, ...]
    cv: tuple[Annotated[Number, Field(ge=0, le=1e9)], ...]
    band: tuple[Annotated[Number, Field(gt=0, le=WIDEST_BAND)], ...]  # % of the flow, at 95 %

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if not len(self.travel) == len(self.cv) == len(self.band) > 1:
            raise ValueError(
                "`travel`, `cv` and `band` must be equally long. Run `flowsoft calibrate` again."
            )
        if (self.travel[0], self.travel[-1]) != (0, 100) or any(
            b - a < 1e-6 for a, b in pairwise(self.travel)
        ):
            raise ValueError("`travel` must rise from 0 to 100. Run `flowsoft calibrate` again.")
        if any(b < a for a, b in pairwise(self.cv)) or self.cv[-1] == 0:
            raise ValueError("Cv must not fall as travel rises. Run `flowsoft calibrate` again.")
        if self.range[0] > self.range[1]:
            raise ValueError("`range` runs backwards. Write the lower opening first.")
        return self


class Calibration(Section):
    note: str = ""  # where it came from, for people
    method: str
    drop: tuple[_Drop, _Drop]  # Pa: the least and the greatest that it was fitted on
    position: Fit | None = None
    mv: Fit | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.position is None and self.mv is None:
            raise ValueError("has neither a `position` nor an `mv` table. Run `flowsoft calibrate` again.")
        if self.drop[0] > self.drop[1]:
            raise ValueError("`drop` runs backwards. Write the smaller drop first.")
        return self
