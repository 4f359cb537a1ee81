"""One cycle's arithmetic: from the source's latest values to a Frame."""

from collections.abc import Mapping
from datetime import UTC, datetime

import numpy as np

from flowsoft.config.config import Config
from flowsoft.engine.engine import Engine
from flowsoft.engine.readings import Readings, Stored
from flowsoft.engine.reasons import explain
from flowsoft.engine.timing import usual_max_gap
from flowsoft.frame import Frame, Link
from flowsoft.live.tag_facts import FactCheck
from flowsoft.physics.arrays import Codes, Floats, floats, for_each_array
from flowsoft.plant.inputs import is_usable
from flowsoft.plant.reasons import Reason


class Cycle:
    def __init__(self, config: Config) -> None:
        self.engine = Engine(config.assets, usual_max_gap(config.cycle))
        wanted = [str(signal.tag) for signal in self.engine.signals]
        places = {tag: place for place, tag in enumerate(dict.fromkeys(wanted))}
        self.tags = tuple(places)
        self.bad_inputs = 0
        self._places = np.array([places[tag] for tag in wanted], dtype=np.intp)
        self._fact_check = FactCheck(config.assets, self.engine.signals)
        self._codes: Mapping[Reason, Codes] = {}
        self._reasons = [""] * len(config.assets)

    def compute(
        self,
        values: Floats,
        states: Codes,
        link: Link,
        clock: float,
        heartbeat: int,
        stored: Stored | None = None,
    ) -> Frame:
        """`values` and `states` follow `tags`."""
        self.bad_inputs = int(np.count_nonzero(~is_usable(states)))
        values, states = values[self._places], states[self._places]
        self._fact_check(values, states, link.facts)
        readings = Readings(floats([clock]), values[None], states[None])
        results = for_each_array(lambda rows: rows[0], self.engine.step(readings, stored))
        assets, codes, before = self.engine.assets, results.reasons, self._codes
        differences = [codes.get(reason, 0) != before.get(reason, 0) for reason in {*codes, *before}]
        if changed := np.flatnonzero(np.any(differences, axis=0)).tolist():
            self._codes, self._reasons = codes, self._reasons.copy()
            for column in changed:
                self._reasons[column] = explain(assets[column], codes, column)
        now, signals = datetime.now(UTC), self.engine.signals
        return Frame(assets, now, clock, heartbeat, link, results, self._reasons, signals, values, states)
