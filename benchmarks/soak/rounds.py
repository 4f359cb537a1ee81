"""Sets up the plant, the service and the judges, and deals out the faults."""

import random
import sys
import time
import traceback
from pathlib import Path
from tempfile import TemporaryDirectory

import aiohttp

from benchmarks.running_service import RunningService
from benchmarks.soak.clients import churn
from benchmarks.soak.faults import KINDS
from benchmarks.soak.journal import Operator
from benchmarks.soak.judge import Judge
from benchmarks.soak.plant import PLAIN, VALVES, Plant
from benchmarks.soak.report import Report
from benchmarks.soak.scene import Scene
from benchmarks.soak.station import CYCLE, RECOVERY, Station
from benchmarks.soak.vitals import Vitals
from flowsoft.tasks import until_one_ends


def deal(kinds, seconds, chance):
    """In whole rounds. Those that end the process come last, so that a leak has the time to show."""
    ending = [kind for kind in kinds if hasattr(KINDS[kind], "restarts")]
    for group in ([kind for kind in kinds if kind not in ending], ending):
        end = time.monotonic() + seconds * len(group) / len(kinds)
        while group:
            yield from chance.sample(group, len(group))
            if time.monotonic() >= end:
                break


async def run(folder, kinds, *, seconds=0, seed=1, longest_fault=15.0, lag=2.0, release_1_0=None):
    chance, report = random.Random(seed), Report()
    plant = Plant({name: valve for name, valve in VALVES.items() if valve.suits_1_0 or not release_1_0})
    http = aiohttp.ClientSession(raise_for_status=True, timeout=aiohttp.ClientTimeout(RECOVERY))
    async with plant.dcs, http:
        # A socket's path must be short, which that of `folder` need not be.
        with TemporaryDirectory() as short, RunningService(folder, plant.dcs.url, [], CYCLE) as service:
            station = Station(service, plant, report, Path(short, "notify"), release_1_0)
            judge, operator = Judge(plant, station, report, lag), Operator(plant, station, http, report)

            async def suffer():
                await station.start()
                await judge.time_to_recover()
                await operator.acknowledge()
                for kind in deal(kinds, seconds, chance):
                    await operator.comment()
                    report.kind, lasting = kind, longest_fault * chance.uniform(1 / 3, 1)
                    async with judge.totals():
                        await KINDS[kind](Scene(plant, station, report, chance.choice(PLAIN), lasting))
                        report.recoveries[kind].append(recovery := await judge.time_to_recover())
                    print(f"{kind}: recovered in {recovery:.1f} s", file=sys.stderr)
                    await operator.judge()

            try:
                await until_one_ends(
                    plant.move(),
                    judge.run(),
                    Vitals(station, http, report).run(),
                    churn(station, random.Random(seed + 1), report),
                    suffer(),
                )
            except Exception as error:  # such as a service that has died; what was found so far still counts
                traceback.print_exc()
                report.fail("the run ended", repr(error))
            await station.kill()
    report.judge_growth()
    if "Traceback" in (said := service.said(0)):
        report.fail("log", said[said.index("Traceback") :][:2000])
    return report
