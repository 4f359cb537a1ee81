"""A real `flowsoft run` on a short cycle, under seeded faults of its source and churn of its clients.

python benchmarks/soak.py [--minutes 20] [--seed 1]
"""

import argparse
import asyncio
import logging
import math
import random
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import aiohttp
import psutil

sys.path.insert(0, str(Path(__file__).parent.parent))

from benchmarks.running_service import RunningService, first_values, hang_up, node
from tests.support.dcs import Dcs

VALVES = [f"V{n}" for n in range(20)]
CYCLE = 0.1
DETECTION, RECOVERY = 10.0, 30.0  # s that flowsoft promises
FRESH = 2.0  # s; a value this young has been through the whole path again
# Each opening climbs a ladder and starts again, so a flow tells when it was last true.
LOWEST, RUNG, RUNGS, STEP = 20.0, 0.5, 150, 0.4  # %, %, count, s
ALLOWED_GROWTH = {"memory MB": 5, "tasks": 5, "sockets": 3, "open files": 3}


@dataclass
class Report:
    judged: int = 0
    wrong: list = field(default_factory=list)
    oldest_good: float = 0.0
    recoveries: dict = field(default_factory=lambda: defaultdict(list))
    clients: int = 0
    samples: list = field(default_factory=list)
    cycles: int = 0
    overruns: int = 0
    log: list = field(default_factory=list)

    def trend(self, name):
        """The median in each quarter of the run."""
        values, count = [sample[name] for sample in self.samples], len(self.samples)
        return [statistics.median(values[count * n // 4 : count * (n + 1) // 4] or values) for n in range(4)]

    def failures(self):
        slow = [
            f"{kind}: no recovery in {RECOVERY} s"
            for kind, all_ in self.recoveries.items()
            if max(all_) > RECOVERY
        ]
        # From the second quarter, since the first includes warming up.
        grown = [
            f"{name} grew"
            for name, most in ALLOWED_GROWTH.items()
            if self.trend(name)[3] - self.trend(name)[1] > most
        ]
        return self.wrong[:20] + slow + grown + [line for line in self.log if "Traceback" in line]


class Plant:
    """The process goes on whether or not its server can tell anyone."""

    def __init__(self, dcs):
        self.dcs, self.is_served, self.tells, self.broken = dcs, True, True, None
        self._last_true = {valve: {} for valve in VALVES}  # by rung, the time when it stopped being true
        self._rung = {}

    async def move(self):
        for tick in range(10**9):
            for offset, valve in enumerate(VALVES):
                if valve in self._rung:
                    self._last_true[valve][self._rung[valve]] = time.monotonic()
                self._rung[valve] = rung = (tick + 7 * offset) % RUNGS
                self._last_true[valve][rung] = math.inf
                self.dcs.tags[f"{valve}.MV"] = opening = LOWEST + RUNG * rung
                if self.is_served and valve == self.broken:
                    await self.dcs.set(f"{valve}.MV", 7.0, status="BadSensorFailure")
                elif self.is_served:
                    await self.dcs.set(f"{valve}.MV", opening, tell=self.tells)
            await asyncio.sleep(STEP)

    def age_of(self, valve, flow):
        """For how long this flow has been untrue; infinite if it never was true."""
        rung = round((flow - LOWEST) / RUNG)
        if not math.isclose(flow, LOWEST + RUNG * rung, rel_tol=1e-3):
            return math.inf
        return max(0.0, time.monotonic() - self._last_true[valve].get(rung, -math.inf))


class Faults:
    """Each returns when the source is well again."""

    def __init__(self, plant, service):
        self._plant, self._dcs, self._service = plant, plant.dcs, service

    async def restart(self, seconds):
        self._plant.is_served = False
        await self._dcs.stop()
        await asyncio.sleep(seconds)
        self._dcs.frozen = False
        self._dcs.namespaces = self._dcs.namespaces[::-1]  # renumbered
        await self._dcs.start()
        self._plant.is_served = True

    async def freeze(self, seconds):
        self._dcs.frozen = True
        await asyncio.sleep(seconds)
        self._dcs.frozen = False

    async def cut(self, _):
        self._dcs.cut()

    async def silence(self, seconds):
        """Reads work, but no change is sent."""
        self._plant.tells = False
        await asyncio.sleep(seconds)
        self._plant.tells = True

    async def bad_tag(self, seconds):
        self._plant.broken = VALVES[int(seconds * 100) % len(VALVES)]
        await asyncio.sleep(seconds)
        self._plant.broken = None

    async def freeze_reload_restart(self, seconds):
        self._dcs.frozen = True
        with self._service.config.open("a", encoding="utf-8") as file:
            file.write("# changed\n")
        await asyncio.sleep(seconds / 2)
        await self.restart(seconds / 2)


KINDS = ("restart", "freeze", "cut", "silence", "bad_tag", "freeze_reload_restart")


class Screen:
    """What a subscriber would be showing."""

    def __init__(self, plant):
        self._plant, self._values = plant, {}

    def datachange_notification(self, changed, _, data):
        self._values[changed.nodeid.Identifier.removesuffix(".Flow")] = data.monitored_item.Value

    def ages(self):
        """Of the values that are marked Good."""
        good = {valve: value for valve, value in self._values.items() if value.StatusCode.is_good()}
        return {valve: self._plant.age_of(valve, value.Value.Value) for valve, value in good.items()}

    async def judge(self, report):
        while True:
            for valve, age in self.ages().items():
                report.judged += 1
                report.oldest_good = max(report.oldest_good, age)
                if age > DETECTION:
                    report.wrong.append(f"{valve}: Good, but untrue for {age:.1f} s")
            await asyncio.sleep(CYCLE)

    async def time_to_recover(self):
        """Until every valve shows a Good value that came about after the call."""
        began = time.monotonic()
        while (waited := time.monotonic() - began) < 4 * RECOVERY:
            ages = self.ages()
            if len(ages) == len(VALVES) and max(ages.values()) < min(FRESH, waited - STEP):
                break
            await asyncio.sleep(0.05)
        return waited


async def subscribe(client, handler):
    subscription = await client.create_subscription(CYCLE * 1000, handler)
    await subscription.subscribe_data_change([node(client, f"{valve}.Flow") for valve in VALVES])


async def churn(service, plant, chance, report):
    """Clients that leave properly, that vanish, and that stop reading first."""
    while True:
        client = await service.connect(session_timeout=10)
        await subscribe(client, Screen(plant))
        manner, transport = chance.choice(("leave", "vanish", "stall")), client.uaclient.protocol.transport
        if manner == "stall":
            transport.pause_reading()
        try:
            await asyncio.sleep(chance.uniform(0.2, 3))
        finally:
            if manner != "leave":
                transport.abort()
                await asyncio.sleep(0)
            await hang_up(client)
        report.clients += 1


async def measure(service, report):
    async with aiohttp.ClientSession() as http:
        while True:
            await asyncio.sleep(1)
            async with http.get(f"{service.dashboard}metrics") as response:
                lines = (await response.text()).splitlines()
            metrics = {
                name: float(value)
                for name, value in (line.rsplit(" ", 1) for line in lines if line[0] != "#")
            }
            report.cycles = int(metrics["flowsoft_cycle_seconds_count"])
            report.overruns = int(metrics["flowsoft_overruns_total"])
            if not metrics["flowsoft_source_connected"]:
                continue  # a link has tasks of its own, and only like can be compared with like
            report.samples.append(
                {
                    "memory MB": metrics["process_resident_memory_bytes"] / 1e6,
                    "tasks": metrics["flowsoft_asyncio_tasks"],
                    "sockets": len(psutil.Process(service.process.pid).net_connections()),
                    "open files": metrics["process_open_fds"],
                }
            )


async def run(folder, seconds, seed, longest_fault=25.0):
    """Every kind of fault comes once in each round, and the first round is always finished."""
    chance, report = random.Random(seed), Report()
    async with Dcs(first_values(VALVES), namespaces=("urn:dcs", "urn:other")) as dcs:
        plant = Plant(dcs)
        with RunningService(folder, dcs.url, VALVES, CYCLE) as service:
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(plant.move())]
                service.start()
                client, screen, faults = await service.connect(), Screen(plant), Faults(plant, service)
                await subscribe(client, screen)
                await screen.time_to_recover()
                churning = churn(service, plant, random.Random(seed + 1), report)
                tasks += map(group.create_task, (screen.judge(report), measure(service, report), churning))
                end, waiting = time.monotonic() + seconds, []
                while time.monotonic() < end or len(report.recoveries) < len(KINDS):
                    waiting = waiting or chance.sample(KINDS, len(KINDS))
                    await getattr(faults, kind := waiting.pop())(chance.uniform(0.5, longest_fault))
                    report.recoveries[kind].append(recovery := await screen.time_to_recover())
                    print(f"{kind}: recovered in {recovery:.1f} s", file=sys.stderr)
                    await asyncio.sleep(chance.uniform(0, longest_fault / 3))
                for task in tasks:
                    task.cancel()
            await hang_up(client)
    report.log = service.log.read_text(encoding="utf-8").splitlines()
    return report


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    logging.disable(logging.CRITICAL)  # the peers' complaints about each fault
    with tempfile.TemporaryDirectory() as folder:
        report = asyncio.run(run(Path(folder), options.minutes * 60, options.seed))
    print(f"Good values judged: {report.judged}; wrong for over {DETECTION:g} s: {len(report.wrong)}")
    print(f"Longest that an untrue value stayed Good: {report.oldest_good:.1f} s")
    print(f"Clients: {report.clients}; log lines: {len(report.log)}")
    print(f"Cycles: {report.cycles}; overruns: {report.overruns}")
    print(f"\n{'Recovery, s':<24}{'count':>8}{'median':>8}{'worst':>8}")
    for kind in KINDS:
        times = report.recoveries[kind]
        print(f"{kind:<24}{len(times):>8}{statistics.median(times):>8.1f}{max(times):>8.1f}")
    print(f"\n{'Median in quarter':<24}{1:>8}{2:>8}{3:>8}{4:>8}")
    for name in ALLOWED_GROWTH:
        print(f"{name:<24}" + "".join(f"{value:>8.1f}" for value in report.trend(name)))
    print(f"\nFailures: {len(report.failures())}", *report.failures(), sep="\n  ")
    return bool(report.failures())


if __name__ == "__main__":
    sys.exit(main())
