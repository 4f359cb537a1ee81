"""What a fault has to work with."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import dataclass

from benchmarks.soak.plant import Plant
from benchmarks.soak.report import Report
from benchmarks.soak.station import AREA, Station
from tests.source.heartbeat_rig import BAD, GOOD

WORDS = ("Good", "Uncertain", "Bad")


def restarts(fault):
    fault.restarts = True
    return fault


@dataclass
class Scene:
    plant: Plant
    station: Station
    report: Report
    valve: str  # any plain one
    seconds: float  # how long the fault is to last

    @property
    def dcs(self):
        return self.plant.dcs

    async def wait(self):
        await asyncio.sleep(self.seconds)

    async def shows(self, valves, quality, reason=""):
        """Their Flow must take this quality for this reason, and be no better while the fault lasts."""
        screen = self.station.screen

        def is_shown(valve):
            return screen.quality(valve) == quality and reason in (screen.value(f"{valve}.Reason") or "")

        with self.plant.spoiling(valves, quality):
            words = f"{valves[0]} {WORDS[quality]} {reason}"
            await self.station.expect("quality", words, lambda: all(map(is_shown, valves)))
            for _ in range(round(self.seconds / 0.05)):
                await asyncio.sleep(0.05)
                if better := [valve for valve in valves if (screen.quality(valve) or GOOD) < quality]:
                    self.report.fail("quality", f"{better[0]} did not stay {WORDS[quality]}")

    @asynccontextmanager
    async def reading(self, values, status="Good"):
        """Within the block, these tags show these values, whatever the plant does."""
        self.plant.stuck |= values.keys()
        for name, value in values.items():
            await self.dcs.set(name, value, status)
        yield
        self.plant.stuck -= values.keys()
        for name in values:
            await self.dcs.set(name, self.dcs.tags[name])

    async def leave_out(self, valve):
        """For a valve that the service no longer has: wait, and put it back."""
        with self.plant.spoiling([valve], BAD):
            await self.wait()
        self.station.listed[valve] = AREA
        await self.station.reload()
        await self.station.watch()
