"""Which regime a valve is in, and how far a liquid is from cavitating."""

from enum import IntEnum

# Onset is the line xF = Kc. A live signal never sits on a line, so `incipient` is this much wider.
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
