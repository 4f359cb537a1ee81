"""Numbers as people read them."""

import math


def figure(value: float, digits: int = 4) -> str:
    """To about `digits` significant figures, with an exponent only for the very large or small."""
    if not math.isfinite(value):
        return "-"
    if value == 0:
        return "0"
    magnitude = math.floor(math.log10(abs(value)))
    if not -5 <= magnitude < 12:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{max(digits - 1 - magnitude, 0)}f}"
