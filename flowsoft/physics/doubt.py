"""The ways in which a model can stop applying."""

from enum import IntEnum

import numpy as np

from flowsoft.physics.arrays import Codes, Mask


class Doubt(IntEnum):
    """In rising order of gravity, so the greater of two is the one to report."""

    NONE = 0
    # The number stands, as Uncertain.
    OUTSIDE_CALIBRATION = 1
    OUTSIDE_CV_TABLE = 2
    OUTSIDE_FLUID_DATA = 3
    NO_CRITICAL_PRESSURE = 4
    NOT_TURBULENT = 5
    LAMINAR_PART_OPEN = 6
    TOO_VISCOUS = 7
    DROP_TOO_LARGE = 8
    NO_FLASH_DATA = 9
    NOT_SATURATED = 10
    DENSITY_IGNORED = 11
    NOT_IDEAL = 12
    NOT_VAPOR = 13
    BOILING = 14
    REVERSE = 15
    # There is no number.
    NOT_LIQUID = 16
    EXPANDER = 17
    NO_PROPERTIES = 18
    NO_RESULT = 19


FIRST_FATAL = Doubt.NOT_LIQUID
NO_DOUBT: Codes = np.array(Doubt.NONE, dtype=np.uint8)


def doubt_where(condition: Mask, doubt: Doubt) -> Codes:
    return np.asarray(condition) * np.uint8(doubt)


def gravest(first: Codes, *others: Codes) -> Codes:
    for other in others:
        first = np.maximum(first, other)
    return first
