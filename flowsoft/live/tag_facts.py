"""What the source says about its tags, held against what the configuration takes them for."""

from collections.abc import Mapping, Sequence

import numpy as np

from flowsoft.physics.arrays import Codes, Floats
from flowsoft.plant.inputs import Input, Signal, SignalState, TagFacts, is_usable
from flowsoft.plant.stated_units import agrees
from flowsoft.plant.valve import Valve


def _has_changed(facts: TagFacts, source: Input) -> bool:
    """To a unit that is wrong, or from the right one to one that flowsoft does not know."""
    now = agrees(facts.unit, source)
    return facts.unit != facts.first_unit and (
        now is False or (not now and bool(agrees(facts.first_unit, source)))
    )


class FactCheck:
    """A unit that differs from the start may be a wrong label. One that changes is a change of meaning."""

    def __init__(self, valves: Sequence[Valve], signals: Sequence[Signal]) -> None:
        self._valves, self._columns = valves, {signal: column for column, signal in enumerate(signals)}
        self._facts: Mapping[str, TagFacts] = {}
        self._changed, self._other, self._float_positions = (np.zeros(len(signals), bool) for _ in range(3))

    def __call__(self, values: Floats, states: Codes, facts: Mapping[str, TagFacts]) -> None:
        """Changes `states`, which like `values` follows the signals."""
        if facts is not self._facts and (facts or self._facts):
            self._compare(facts)
        is_good = states == SignalState.GOOD
        states[is_good & self._float_positions & (values == 1)] = SignalState.ONE_OR_TRUE
        states[is_good & self._other] = SignalState.OTHER_UNIT
        states[is_usable(states) & self._changed] = SignalState.UNIT_CHANGED

    def _compare(self, facts: Mapping[str, TagFacts]) -> None:
        self._facts = facts
        self._changed[:] = self._other[:] = self._float_positions[:] = False
        for valve in self._valves:
            for role, source in valve.inputs.items():
                if source.signal and (known := facts.get(source.label)):
                    column = self._columns[source.signal]
                    if known.unit and source.unit:
                        self._changed[column] |= _has_changed(known, source)
                        self._other[column] |= agrees(known.unit, source) is False
                    if role == "position" and source.true_value != 1 and known.is_float:
                        self._float_positions[column] = True
