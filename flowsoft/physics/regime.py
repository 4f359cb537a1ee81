"""Which regime a valve is in, and how far a liquid is from cavitating."""

from enum import IntEnum

import numpy as np

from flowsoft.physics.arrays import Floats

# The textbook has `incipient` at exactly xF = Kc, which a noisy signal would skip. This gives it a width.
DEVELOPED_OVER_ONSET = 1.05


class Regime(IntEnum):
    NO_FLOW = 0
    NORMAL = 1
    INCIPIENT = 2
    DEVELOPED = 3
    FULL = 4
    FLASHING = 5
    CHOKED = 6
    REVERSE = 7

    @property
    def word(self) -> str:
        return self.name.lower()


def liquid_regime(p1: Floats, p2: Floats, vapor_pressure: Floats, onset: Floats, full: Floats) -> Floats:
    """The regime of a liquid that flows forward, or NaN where it cannot be told.

    It compares xF = (P1 - P2) / (P1 - Pv) with `onset` (Kc) and `full` (FL squared).
    Source: Process_Eng_textbook 2.2.1 (hikaruyaku).

    >>> Regime(liquid_regime(680e3, 220e3, 70.1e3, 0.648, 0.81)).word
    'developed'
    """
    ratio = drop_ratio(p1, p2, vapor_pressure)
    conditions = {
        Regime.FLASHING: p2 < vapor_pressure,
        Regime.FULL: ratio >= full,
        Regime.DEVELOPED: ratio >= DEVELOPED_OVER_ONSET * onset,
        Regime.INCIPIENT: ratio >= onset,
        Regime.NORMAL: ratio < onset,
    }
    return np.select(list(conditions.values()), [float(regime) for regime in conditions], np.nan)[()]


def drop_ratio(p1: Floats, p2: Floats, vapor_pressure: Floats) -> Floats:
    """xF, the inverse of the cavitation index sigma."""
    return (p1 - p2) / (p1 - vapor_pressure)


def cavitation_margin(p1: Floats, p2: Floats, vapor_pressure: Floats, onset: Floats) -> Floats:
    """How much more drop the valve takes before cavitation starts; negative once it has."""
    return onset * (p1 - vapor_pressure) - (p1 - p2)
