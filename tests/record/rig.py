"""The real engine and the real record, with the frames' clock in the test's hands.

The numbers can be checked by hand. Kv is the flow of water in m3/h at a drop of 1 bar, so Kv 36 passes
0.01 m3 a second at NORMAL. P1 is 1000 kPa above the vapour pressure, so sigma is 1000 / drop, and with
Kc 0.5 and FL 0.9 cavitation starts at a drop of 500 kPa and is full at 810.
"""

import sqlite3
from contextlib import asynccontextmanager, closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from flowsoft.config.load import load_config
from flowsoft.engine.monitors.totals import TOTAL
from flowsoft.frame import Link
from flowsoft.live.cycle import Cycle
from flowsoft.plant.inputs import SignalState
from flowsoft.store.record import Record
from tests.support.plant import WATER_TEMPLATE

NORMAL, INCIPIENT, DEVELOPED, FULL, FLASHING = 902.0, 492.0, 402.0, 102.0, 1.0  # P2 in kPaA
AT_ONCE = 'alarm = { on_delay = "0 s", off_delay = "0 s" }'


class Rig:
    def __init__(self, folder, valves=None, head="", areas=()):
        """`valves` maps each name to further lines of its table."""
        self.path, self.state_dir = folder / "plant.toml", folder / "state"
        self.file = self.state_dir / "record.sqlite"
        self.head, self.areas, self.valves = head, areas, valves or {"FV-1": AT_ONCE}
        self.time, self.clock = datetime.now(UTC), 1000.0
        self.inputs, self.bad, self.connected = {}, set(), True
        self.is_stale, self.events = False, []

    def configure(self):
        tables = (f'[valves."{name}"]\ntemplate = "water"\n{lines}\n' for name, lines in self.valves.items())
        self.path.write_text(self.head + WATER_TEMPLATE + "".join(tables), encoding="utf-8")
        self.config = load_config(self.path, self.areas)
        self.cycle = Cycle(self.config)
        self._tags = [tag.partition(";s=")[2] for tag in self.cycle.tags]

    @asynccontextmanager
    async def running(self):
        self.configure()
        self.record = Record(self.config, lambda: self.cycle.engine)
        self.alarms, self.events = self.record.alarms, []
        self.alarms.listen(self.events.extend)
        async with self.record:
            yield self

    def reload(self, valves):
        self.valves, old = valves, self.cycle.engine
        self.configure()
        self.cycle.engine.take_over(old)
        self.record.reconfigure(self.config)

    def step(self, seconds=1.0):
        self.time += timedelta(seconds=seconds)
        self.clock += seconds
        values = [self.inputs.get(tag, 100.0 if tag.endswith("MV") else NORMAL) for tag in self._tags]
        states = [
            SignalState.BAD * (tag in self.bad) if self.connected else SignalState.NO_LINK
            for tag in self._tags
        ]
        link = Link(
            self.connected,
            detail="" if self.connected else "the connection was refused",
            is_stale=self.is_stale,
        )
        frame = self.cycle.compute(
            np.array(values), np.array(states, np.uint8), link, self.clock, 0, self.record.stored()
        )
        self.frame = replace(frame, time=self.time)
        self.record.publish(self.frame)
        return self.frame

    async def run(self, cycles=1, p2=None):
        """Cycles of one second, with P2 set on every valve if given; all is stored afterwards."""
        if p2 is not None:
            self.inputs |= {f"{name}.P2": p2 for name in self.valves}
        for _ in range(cycles):
            self.step()
        await self.record.flush()

    async def skip(self, seconds):
        """One long cycle, for what only waits for the clock."""
        self.step(seconds)
        await self.record.flush()

    async def total(self, index=0):
        """As published, once all that has been counted is stored."""
        await self.record.flush()
        return self.step(0).results.value(TOTAL)[index]

    def alarm(self, kind="cavitation", valve="FV-1"):
        return self.alarms.state(valve, kind)

    def changes(self):
        """Since the last call."""
        changes = [(event.kind, event.change) for event in self.events]
        self.events.clear()
        return changes

    def sql(self, statement, *parameters):
        with closing(sqlite3.connect(self.file)) as connection, connection:
            return connection.execute(statement, parameters).fetchall()

    def restore(self, dump):
        self.state_dir.mkdir()
        with closing(sqlite3.connect(self.file)) as connection:
            connection.executescript((Path(__file__).parent / dump).read_text(encoding="utf-8"))

    def crash_copy(self, folder):
        """A rig on the files as they are now, as if the process had been killed."""
        other = Rig(folder, self.valves, self.head, self.areas)
        other.state_dir.mkdir(parents=True)
        with closing(sqlite3.connect(self.file)) as live, closing(sqlite3.connect(other.file)) as copy:
            live.backup(copy)
        other.inputs = dict(self.inputs)
        return other
