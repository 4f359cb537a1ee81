"""Kills a real `flowsoft run` at seeded random moments, and checks what an OPC UA client finds afterwards.

python benchmarks/crash.py [--kills 100] [--seed 1]
"""

import argparse
import asyncio
import csv
import logging
import random
import sqlite3
import sys
import tempfile
import time
from collections import Counter
from contextlib import asynccontextmanager, closing, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path

from asyncua import ua

sys.path.insert(0, str(Path(__file__).parent.parent))

from benchmarks.running_service import CAVITATING, NORMAL, RunningService, first_values, hang_up, node
from tests.support.dcs import Dcs
from tests.support.processes import flowsoft

# These are shut during each restart, so that new flow cannot hide a loss. With over 40 valves, the record
# stores most cycles in its short form.
METERED = [f"M{n}" for n in range(40)]
STEADY = [f"S{n}" for n in range(3)]  # cavitate throughout: one episode each
BUSY = [f"B{n}" for n in range(5)]  # raised, acknowledged and cleared as fast as the client can follow
VALVES = METERED + STEADY + BUSY
ACKNOWLEDGE = ua.NodeId(ua.ObjectIds.AcknowledgeableConditionType_Acknowledge)


@dataclass
class Report:
    kills: int = 0
    kills_while_starting: int = 0
    totals_compared: int = 0
    acknowledgements: int = 0
    episodes: int = 0
    faults: list = field(default_factory=list)


class Operator:
    """The client, and the hand on the plant. It remembers all that the service has ever told it."""

    def __init__(self, dcs, report):
        self._dcs, self._report = dcs, report
        self.totals = dict.fromkeys(VALVES, 0.0)
        self.confirmed = []  # the comment of each acknowledgement that was answered Good
        self.upsets = Counter(STEADY)  # how often each valve was driven into cavitation
        self._held = set()  # steady valves whose acknowledgement is confirmed

    async def set_flow(self, opening):
        for valve in METERED:
            await self._dcs.set(f"{valve}.MV", opening)

    async def look_at_totals(self, client):
        values = await client.read_attributes([node(client, f"{valve}.Total") for valve in VALVES])
        for valve, value in zip(VALVES, values, strict=True):
            if (total := value.Value.Value) is not None:
                if total < self.totals[valve]:
                    self._report.faults.append(f"{valve}: Total fell from {self.totals[valve]} to {total}")
                self.totals[valve] = total
        return all(value.StatusCode.is_good() for value in values)

    async def check_restart(self, client):
        for valve in sorted(self._held):
            if (state := await self._alarm(client, valve))[1:] != [True, True]:
                self._report.faults.append(f"{valve}: came back with (active, acknowledged) = {state[1:]}")
        async with asyncio.timeout(120):
            while not await self.look_at_totals(client):
                await asyncio.sleep(0.02)
        self._report.totals_compared += len(VALVES)

    async def work(self, client):
        while True:
            for valve in STEADY + BUSY:
                await self.look_at_totals(client)
                await self._attend(client, valve)

    async def _alarm(self, client, valve):
        fields = ("EventId", "ActiveState.Id", "AckedState.Id")
        return await client.read_values(
            [node(client, f"{valve}.CavitationCondition.{field}") for field in fields]
        )

    async def _attend(self, client, valve):
        event_id, is_active, is_acknowledged = await self._alarm(client, valve)
        if not is_acknowledged:
            comment = f"number {len(self.confirmed)} at {time.monotonic()}"
            condition = node(client, f"{valve}.CavitationCondition")
            with suppress(ua.uaerrors.BadEventIdUnknown):  # it changed since it was read
                await condition.call_method(ACKNOWLEDGE, event_id, ua.LocalizedText(comment))
                self.confirmed.append(comment)
                self._held |= {valve} & set(STEADY)
        elif valve in BUSY and is_active == (self._dcs.get(f"{valve}.P2") == CAVITATING):
            self.upsets[valve] += not is_active
            await self._dcs.set(f"{valve}.P2", NORMAL if is_active else CAVITATING)


@asynccontextmanager
async def stalled_disk(service, seconds):
    """The service's writes wait, from this long before the block until its end."""
    path = service.config.parent / "state" / "record.sqlite"
    with closing(sqlite3.connect(path, timeout=60, check_same_thread=False)) as blocker:
        await asyncio.to_thread(blocker.execute, "BEGIN IMMEDIATE")
        await asyncio.sleep(seconds)
        yield


def exported(service, name, *options):
    path = service.config.with_name(name)
    flowsoft("journal", service.config, "-o", path, *options).check_returncode()
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


async def check_journal(service, operator, report):
    action_rows, episode_rows = await asyncio.gather(
        asyncio.to_thread(exported, service, "actions.csv", "--actions"),
        asyncio.to_thread(exported, service, "episodes.csv"),
    )
    comments = {row["comment"] for row in action_rows}
    report.acknowledgements = len(operator.confirmed)
    report.faults += [
        f"acknowledgement {each} is lost" for each in operator.confirmed if each not in comments
    ]
    episodes = Counter(row["valve"] for row in episode_rows if row["kind"] == "cavitation")
    report.episodes = episodes.total()
    report.faults += [
        f"{valve}: {episodes[valve]} episodes for {operator.upsets[valve]} upsets"
        for valve in VALVES
        if episodes[valve] > operator.upsets[valve] or (valve in STEADY and not episodes[valve])
    ]
    report.faults += [f"{path.name} was set aside" for path in service.config.parent.glob("state/*damaged*")]


async def run(folder, kills, seed):
    chance, report = random.Random(seed), Report()
    async with Dcs(first_values(VALVES) | {f"{valve}.P2": CAVITATING for valve in STEADY}) as dcs:
        operator = Operator(dcs, report)
        with RunningService(folder, dcs.url, VALVES, cycle=0.05) as service:
            start_up = 0.0
            while True:
                await operator.set_flow(0.0)
                began = time.monotonic()
                service.start()
                if start_up and report.kills < kills and chance.random() < 0.15:
                    # The record is opened near the end of the start.
                    await asyncio.sleep(start_up * chance.uniform(0.7, 1.05))
                    service.kill()
                    report.kills, report.kills_while_starting = (
                        report.kills + 1,
                        report.kills_while_starting + 1,
                    )
                    continue
                client = await service.connect()
                start_up = time.monotonic() - began
                await operator.check_restart(client)
                if report.kills == kills:
                    await hang_up(client)
                    break
                await operator.set_flow(chance.uniform(10, 100))
                work = asyncio.create_task(operator.work(client))
                while not (work.done() or (operator.confirmed and operator.totals[METERED[0]])):
                    await asyncio.sleep(0.02)  # only the first time: there must be something to lose
                await asyncio.sleep(chance.uniform(0.1, 1.5))
                if work.done():
                    work.result()
                # A sound disk leaves too short a gap between counting and storing for a kill to hit it often.
                stalls = (report.kills - report.kills_while_starting) % 2
                async with stalled_disk(service, chance.uniform(0.2, 0.5)) if stalls else nullcontext():
                    service.kill()
                report.kills += 1
                await asyncio.wait([work], timeout=1)  # an answer that was already on its way counts
                work.cancel()
                await asyncio.gather(work, return_exceptions=True)
                await hang_up(client)
                print(f"\r{report.kills} of {kills}", end="", file=sys.stderr)
            await check_journal(service, operator, report)
    return report


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    logging.disable(logging.CRITICAL)  # the client's complaints about each kill
    with tempfile.TemporaryDirectory() as folder:
        report = asyncio.run(run(Path(folder), options.kills, options.seed))
    print(f"\nKills: {report.kills}, of which {report.kills_while_starting} while starting")
    print(f"Totals compared after a restart: {report.totals_compared}")
    print(f"Confirmed acknowledgements: {report.acknowledgements}\nEpisodes: {report.episodes}")
    print(f"Faults: {len(report.faults)}", *report.faults[:50], sep="\n  ")
    return bool(report.faults)


if __name__ == "__main__":
    sys.exit(main())
