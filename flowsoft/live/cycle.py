"""One cycle's arithmetic: from the source's latest values to a Frame."""

from datetime import UTC, datetime

import numpy as np

from flowsoft.config.config import Config
from flowsoft.engine.engine import Engine
from flowsoft.engine.readings import Readings, SignalState
from flowsoft.engine.timing import usual_max_gap
from flowsoft.frame import Frame, Link
from flowsoft.physics.arrays import Codes, Floats, floats


class Cycle:
    def __init__(self, config: Config) -> None:
        self.engine = Engine(config.valves, usual_max_gap(config.cycle))
        wanted = [str(signal.tag) for signal in self.engine.signals]
        places = {tag: place for place, tag in enumerate(dict.fromkeys(wanted))}
        self.tags = tuple(places)
        self.bad_inputs = 0
        self._places = np.array([places[tag] for tag in wanted], dtype=np.intp)
        self._codes = np.zeros(len(config.valves), dtype=np.uint64)
        self._reasons = [""] * len(config.valves)

    def compute(self, values: Floats, states: Codes, link: Link, clock: float, heartbeat: int) -> Frame:
        """`values` and `states` follow `tags`."""
        self.bad_inputs = int(np.count_nonzero(states >= SignalState.BAD))
        results = self.engine.step(
            Readings(floats([clock]), values[None, self._places], states[None, self._places])
        )
        codes = results.reason[0]
        if changed := np.flatnonzero(codes != self._codes).tolist():
            self._codes, self._reasons = codes, self._reasons.copy()
            for column in changed:
                self._reasons[column] = self.engine.explain(column, codes[column])
        return Frame(
            valves=self.engine.valves,
            time=datetime.now(UTC),
            clock=clock,
            heartbeat=heartbeat,
            link=link,
            values={key: rows[0] for key, rows in results.values.items()},
            quality={key: rows[0] for key, rows in results.quality.items()},
            reasons=self._reasons,
        )
