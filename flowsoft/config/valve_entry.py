"""The keys of a [valves.NAME] table, each checked on its own."""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from flowsoft.config.accuracy import AccuracyEntry
from flowsoft.config.asset_entry import AssetEntry
from flowsoft.config.fields import Number, Percent, Section
from flowsoft.config.inputs import DropEntry, PressureEntry, TemperatureEntry, TravelEntry
from flowsoft.config.line_entry import RunningEntry, SideEntry
from flowsoft.physics.methods import METHODS
from flowsoft.physics.styles import STYLES
from flowsoft.plant import units
from flowsoft.plant.inputs import Role
from flowsoft.wording import nearest, quoted

DIFFERENTIAL_NOISE = 10.0  # Pa; a differential transmitter has far less than two separate ones
TYPED_ROLES: tuple[Role, ...] = ("mv", "position", "p1", "p2", "dp", "temperature")

Capacity = Annotated[Number, Field(gt=0, le=1e7)]
Factor = Annotated[Number, Field(ge=0.01, le=1)]
Length = Annotated[float, BeforeValidator(units.LENGTH.parse), Field(ge=1e-4, le=20)]


def _one_of(choices: dict[str, Any]) -> AfterValidator:
    def check(word: str) -> str:
        if word not in choices:
            raise ValueError(f"{quoted(word)} is not known. {nearest(word, choices)}")
        return word

    return AfterValidator(check)


class TableEntry(Section):
    """A maker's or a measured characteristic."""

    travel: tuple[Percent, ...]
    cv: tuple[Annotated[Number, Field(ge=0, le=1e7)], ...] | None = None
    kv: tuple[Annotated[Number, Field(ge=0, le=1e7)], ...] | None = None
    fl: tuple[Factor, ...] | None = None
    xt: tuple[Factor, ...] | None = None

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        capacity = self.cv or self.kv
        if capacity is None or (self.cv and self.kv):
            raise ValueError("needs either a `cv` or a `kv` list beside `travel`.")
        columns = [column for column in (capacity, self.fl, self.xt) if column]
        if len(self.travel) < 2 or any(len(column) != len(self.travel) for column in columns):
            raise ValueError("its lists must be equally long, with two points or more.")
        if any(b - a < 1e-6 for a, b in pairwise(self.travel)):
            raise ValueError(
                "`travel` must rise from each point to the next. Sort the points; average repeats."
            )
        if self.travel[-1] <= 1:
            raise ValueError("`travel` is in %. Write 100 for fully open, not 1.")
        if any(b < a for a, b in pairwise(capacity)) or capacity[-1] < 1e-12:
            raise ValueError(
                "Cv must not fall as travel rises. For air-to-close, set `closed` and `open` in `mv`."
            )
        return self


class ValveEntry(AssetEntry):
    method: Annotated[str, _one_of(METHODS)] = "iec"

    cv: Capacity | None = None
    kv: Capacity | None = None
    av: Capacity | None = None
    sonic_conductance: Capacity | None = None
    effective_area: Capacity | None = None
    critical_ratio: Annotated[Number, Field(ge=0, lt=1)] | None = None
    characteristic: Any = None  # a word or a TableEntry
    rangeability: Annotated[Number, Field(gt=1, le=1e4)] | None = None
    shutoff: Annotated[Number, Field(ge=0, lt=100)] = 0.5
    leakage: Percent = 0.0

    style: Annotated[str, _one_of(STYLES)] | None = None
    fl: Factor | None = None
    xt: Factor | None = None
    fd: Factor | None = None
    kc: Factor | None = None
    diameter: Length | None = None
    inlet_pipe: Length | None = None
    outlet_pipe: Length | None = None

    fluid: Any = None  # a name or a FluidEntry

    mv: TravelEntry | None = None
    position: TravelEntry | None = None
    p1: PressureEntry | None = None
    p2: PressureEntry | None = None
    dp: DropEntry | None = None
    dp_noise: Annotated[float, BeforeValidator(units.DROP.parse), Field(ge=0)] | None = None
    temperature: TemperatureEntry | None = None

    upstream: SideEntry = SideEntry()
    downstream: SideEntry = SideEntry()
    running: RunningEntry | None = None

    accuracy: AccuracyEntry = AccuracyEntry()
