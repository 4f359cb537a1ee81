"""What waits to be sent: of each asset its newest result, and no more, however long the broker is away."""

import math
import time
from collections.abc import Collection, Iterator
from datetime import UTC, datetime

import numpy as np

from flowsoft.frame import Frame, longest_age
from flowsoft.mqtt.names import Names
from flowsoft.physics.arrays import Codes
from flowsoft.plant.outputs import FLOW, Health, Quality
from flowsoft.web.documents import as_json, valve_document

Message = tuple[str, str]  # its topic and its payload

_LASTING = ("name", "description", "area", "flow_unit", "total_unit", "valves")


class Outbox:
    """The service's thread calls `put`, and the publisher's all else."""

    def __init__(self, names: Names, interval: float) -> None:
        self._names, self._interval = names, interval
        self._newest: Frame | None = None
        self._fresh_until = -math.inf
        self._told: Frame | None = None  # the one that the last round began with
        self._qualities: Codes = np.empty(0, np.uint8)  # as last sent
        self._all_due = -math.inf

    def put(self, frame: Frame, cycle: float) -> None:
        self._newest, self._fresh_until = frame, frame.clock + longest_age(cycle)

    @property
    def is_live(self) -> bool:
        """False while the cycle does not run, and so the newest frame no longer tells the truth."""
        return time.monotonic() < self._fresh_until

    def start_again(self) -> None:
        """Nothing that was sent so far can be counted on to have arrived."""
        self._all_due = -math.inf

    def news(self) -> Iterator[Message]:
        """One round. Each message is made as it is taken, from the frame that is the newest by then."""
        frame, told = self._newest, self._told
        if frame is None or (frame is told and self._all_due > -math.inf):
            return
        if told is None or frame.assets is not told.assets:
            kept = set(map(self._names.topic, frame.assets))
            yield from self.farewells("It was removed, renamed or moved to another area.", kept)
            self._qualities = frame.results.quality[FLOW].copy()
            self.start_again()
        self._told = frame
        is_due = frame.results.quality[FLOW] != self._qualities
        if frame.clock >= self._all_due:
            is_due[:] = True
            self._all_due = frame.clock + 0.95 * self._interval  # a cycle that comes a hair early counts
        for index in np.flatnonzero(is_due).tolist():
            newest = self._newest
            if newest is None or newest.assets is not frame.assets or not self.is_live:
                return
            self._qualities[index] = newest.results.quality[FLOW][index]
            yield self._names.topic(frame.assets[index]), as_json(valve_document(newest, index))

    def farewells(self, reason: str, kept: Collection[str] = ()) -> Iterator[Message]:
        """A Bad message to each topic that falls silent, for subscribers that show the last one they got."""
        if (frame := self._told) is None:
            return
        for index, topic in enumerate(map(self._names.topic, frame.assets)):
            if topic not in kept:
                last = valve_document(frame, index)
                document = {key: last[key] if key in _LASTING else None for key in last} | {
                    "time": datetime.now(UTC),
                    "quality": Quality.BAD.word,
                    "health": Health.FAILURE.word,
                    "reason": reason,
                    "qualities": dict.fromkeys(last["qualities"], Quality.BAD.word),
                }
                yield topic, as_json(document)
