"""What the source says about its tags, held against what the configuration takes them for."""

from collections.abc import Mapping, Sequence

import numpy as np

from flowsoft.physics.arrays import Codes, Floats
from flowsoft.plant.asset import Asset
from flowsoft.plant.inputs import Signal, SignalState, TagFacts, is_usable
from flowsoft.plant.stated_units import unit_state


class FactCheck:
    def __init__(self, assets: Sequence[Asset], signals: Sequence[Signal]) -> None:
        self._assets, self._columns = assets, {signal: column for column, signal in enumerate(signals)}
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
        for asset in self._assets:
            for role, source in asset.inputs.items():
                if source.signal and (known := facts.get(source.label)):
                    column = self._columns[source.signal]
                    if known.unit and source.instrument:
                        state = unit_state(known, source)
                        self._changed[column] |= state == SignalState.UNIT_CHANGED
                        self._other[column] |= state == SignalState.OTHER_UNIT
                    if role == "position" and source.true_value != 1 and known.is_float:
                        self._float_positions[column] = True
