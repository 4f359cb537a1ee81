"""An analogue input's `range`, `raw` and `max_step`, as the limits that its readings are held to."""

import math
from typing import Annotated

from pydantic import BeforeValidator

from flowsoft.config.fields import Number
from flowsoft.plant.inputs import LEAST_JUMP, Instrument
from flowsoft.wording import quoted

# NAMUR NE 43: a 4 to 20 mA transmitter measures from 3.8 to 20.5 mA. These are fractions of its span.
_NE43 = (3.8 - 4) / 16, (20.5 - 4) / 16
_RESOLUTION = 1e-4  # of the span, for single precision and a converter's last counts


def _two(typed: object) -> object:
    if not isinstance(typed, list | tuple) or len(typed) != 2:
        raise ValueError(f"{quoted(typed)} is not two numbers. Write the two ends, such as [0, 10].")
    return typed


Span = Annotated[tuple[Number, Number], BeforeValidator(_two)]


def described(
    ends: Span | None, raw: Span | None, max_step: float | None, saturates: bool, zero_is_failure: bool
) -> Instrument:
    max_step = max_step or math.inf
    if ends is None:
        if raw is not None:
            raise ValueError("`raw` needs `range` beside it, such as range = [0, 10], raw = [4, 20].")
        return Instrument(max_step=max_step, drop_to_zero=max_step if zero_is_failure else math.inf)
    (bottom, top), (at_bottom, at_top) = ends, raw or ends
    span = top - bottom
    if not 0 < span < math.inf:
        raise ValueError("`range` must rise. Write its low end first, such as [0, 10].")
    if not 1e-9 < abs(at_top - at_bottom) / span < 1e12:
        raise ValueError("`raw` needs the tag's values at the two ends of `range`, such as [4, 20].")
    gain = span / (at_top - at_bottom)

    # A transmitter that acts in reverse has its 4 mA at the top.
    lowest, highest = _NE43 if gain > 0 else (1 - _NE43[1], 1 - _NE43[0])
    # An end at zero, the top of a vacuum gauge included, is a state of rest: it saturates only further out.
    floor = lowest if bottom == 0 and not zero_is_failure else 0
    ceiling = highest if top == 0 and not zero_is_failure else 1
    measuring = bottom + span * (floor + _RESOLUTION), bottom + span * (ceiling - _RESOLUTION)
    return Instrument(
        range=ends,
        gain=gain,
        bias=bottom - at_bottom * gain,
        counts=(min(raw), max(raw)) if raw else None,
        valid=(bottom + span * (lowest - _RESOLUTION), bottom + span * (highest + _RESOLUTION)),
        measuring=measuring if saturates else (-math.inf, math.inf),
        max_step=max_step,
        drop_to_zero=min(max_step, LEAST_JUMP * span) if zero_is_failure else math.inf,
    )
