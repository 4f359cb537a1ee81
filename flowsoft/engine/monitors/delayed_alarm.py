"""A Boolean alarm. The deadband comes first and the delays act on its result, as ISA-18.2 has it."""

from typing import NamedTuple

import numpy as np

from flowsoft.engine.memory import Memory
from flowsoft.engine.timing import Steps, Stopwatch, latch
from flowsoft.physics.arrays import Floats, Mask


class Evidence(NamedTuple):
    is_beyond: Mask  # past the threshold
    is_within: Mask  # back past the deadband
    is_silenced: Mask  # the alarm goes at once, without its delay
    is_known: Mask  # else the alarm holds, and its delays start again
    may_raise: Mask | bool = True


class DelayedAlarm:
    def __init__(self, memory: Memory) -> None:
        self._abnormal, self._active = memory.keep("abnormal", False), memory.keep("active", False)
        self._abnormal_for, self._normal_for = Stopwatch(memory.part("on")), Stopwatch(memory.part("off"))

    def resume(self, column: int) -> None:
        self._abnormal.value[column] = self._active.value[column] = True
        self._normal_for.stop(column)

    def __call__(self, evidence: Evidence, on_delay: Floats, off_delay: Floats, steps: Steps) -> Mask:
        is_beyond, is_within, is_silenced, is_known, may_raise = evidence
        if not (is_beyond.any() or self._abnormal.value.any() or self._active.value.any()):
            self._normal_for.stop()
            return np.zeros(is_known.shape, dtype=bool)  # the usual case, at a fraction of the cost
        abnormal = latch(is_known & is_beyond, is_known & (is_within | is_silenced), self._abnormal)
        raises = may_raise & is_beyond & (self._abnormal_for(is_known & abnormal, steps) >= on_delay)
        clears = (self._normal_for(is_known & ~abnormal, steps) >= off_delay) | (is_known & is_silenced)
        return latch(raises, clears, self._active)
