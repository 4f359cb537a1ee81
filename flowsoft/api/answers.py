"""What the API gives back: Python scalars for a single point, and NumPy arrays for many."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from flowsoft.engine.outputs import Quality
from flowsoft.engine.steady import Answer
from flowsoft.physics.regime import Regime

_QUALITIES = np.array([quality.word for quality in Quality], dtype=object)
_REGIMES = np.array([*(regime.word for regime in Regime), None], dtype=object)


@dataclass(frozen=True)
class _Answer:
    flow: Any
    flow_unit: str
    cv: Any
    opening: Any  # % open
    regime: Any  # a word, or None where it is not known
    choked: Any
    sigma: Any
    cavitation_margin: Any  # kPa
    quality: Any  # "good", "uncertain" or "bad"; a Bad number is NaN
    reason: Any

    @classmethod
    def _of(cls, answer: Answer, flow_unit: str) -> Self:
        values: dict[str, Any] = {
            **answer.values,
            **{key: answer.values[key] == 1 for key in ("choked", "reachable") if key in answer.values},
            "regime": _REGIMES[np.nan_to_num(answer.values["regime"], nan=-1).astype(int)],
            "quality": _QUALITIES[answer.quality],
            "reason": answer.reason,
            "flow_unit": flow_unit,
        }
        return cls(**{field.name: _plain(values[field.name]) for field in fields(cls)})


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray | np.generic) and value.ndim == 0 else value


@dataclass(frozen=True)
class Result(_Answer):
    """The flow at an operating point."""

    mass_flow: Any  # kg/h
    flow_uncertainty: Any  # half-width of the 95 % band, in `flow_unit`


@dataclass(frozen=True)
class Sizing(_Answer):
    """What a flow takes. `cv` is the required one even where this valve cannot give it."""

    reachable: Any
    kv: Any
    mv: Any  # the signal that gives `opening`
    dp: Any  # kPa
    p2: Any  # kPa absolute
    max_flow: Any  # wide open at these pressures, or at this opening with any drop
