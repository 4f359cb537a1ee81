"""Units that an export states, in a heading or in a row below it, against those of the configuration."""

import math
import re
from contextlib import suppress

from flowsoft.history.layout import Layout
from flowsoft.plant import units
from flowsoft.plant.inputs import Input, Role

_IN_BRACKETS = re.compile(r"[(\[](.{1,20})[)\]]$")
_WORD = re.compile(r"[^\d.+-].{0,19}")
_ROWS_BELOW = 3
_PRESSURES = (units.PRESSURE, units.DROP)
_DIMENSIONS: dict[Role, tuple[units.Dimension, ...]] = {
    "p1": _PRESSURES,
    "p2": _PRESSURES,
    "dp": (units.DROP,),
    "temperature": (units.TEMPERATURE,),
    "density": (units.DENSITY,),
}


def stated_units(layout: Layout, column: int) -> list[str]:
    """Texts that may be the unit of a wide table's column."""
    below = layout.table.head[layout.start : layout.start + _ROWS_BELOW]
    cells = [row[column] for row in below if column < len(row) and _WORD.fullmatch(row[column])]
    return [*_IN_BRACKETS.findall(layout.headings[column][:200]), *cells]


def contradicts(stated: str, role: Role, source: Input) -> bool:
    """A text that is no unit contradicts nothing, and "kPa" contradicts neither "kPaG" nor "kPaA"."""
    if role == "reference":
        with suppress(ValueError):
            return not math.isclose(units.flow_unit(stated.strip("[]")).scale, source.scale)
    for dimension in _DIMENSIONS.get(role, ()):
        with suppress(ValueError):
            unit = dimension.unit(stated)
            if dimension is units.PRESSURE:
                return (unit.scale, unit.gauge) != (source.scale, source.unit.endswith("G"))
            return unit.scale != source.scale or (
                dimension is not units.DROP and unit.offset != source.offset
            )
    return False
