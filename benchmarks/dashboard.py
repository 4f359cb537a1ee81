"""What the dashboard costs the service, beside the engine's own cycle, and what it costs a browser.

python benchmarks/dashboard.py [--valves 2000 10000]
"""

import argparse
import asyncio
import shutil
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent))

from flowsoft.live.cycle import Cycle
from flowsoft.web.documents import as_json
from flowsoft.web.state import LiveState
from flowsoft.web.views import PageBuilder, View, status
from tests.web.browser import watched_page
from tests.web.rig import CAVITATING, CONNECTED, Rig, plant, valve

UPDATES = 15


def cpu_ms(work, repeats):
    began = time.thread_time()
    for _ in range(repeats):
        work()
    return 1e3 * (time.thread_time() - began) / repeats


def service_side(rig):
    config, frame = rig.config, rig.frame
    cycle, state, clock = Cycle(config), LiveState(config, rig.record, rig.archive), iter(range(10**6))
    values = np.array([{"mv": 50.0, "p1": 500.0, "p2": 400.0}[tag[-2:]] for tag in cycle.tags])
    states = np.zeros(len(values), np.uint8)
    engine = cpu_ms(lambda: cycle.compute(values, states, CONNECTED, next(clock), 0), 100)
    idle = cpu_ms(lambda: state.publish(replace(frame, clock=next(clock))), 3600)
    yield "Engine, ms a cycle", engine
    yield "Dashboard with no browser, ms a cycle", idle
    yield "The same, % of the engine", 100 * idle / engine
    for view in (View(page="overview"), View(page="valve", name="FV-1")):
        pages = PageBuilder(state)

        def update(pages=pages, view=view):
            return as_json([status(state), pages.show(view)])

        update()
        yield f"One browser on the {view.page} page, ms a cycle", cpu_ms(update, 20)


async def browser_side(rig, chromium):
    """The CPU time of the page's main thread: scripts, style, layout and paint."""
    chance = np.random.default_rng(0)
    async with watched_page(chromium, rig.url) as page:
        tools = await page.context.new_cdp_session(page)
        await tools.send("Performance.enable", {"timeDomain": "threadTicks"})

        async def busy():
            metrics = (await tools.send("Performance.getMetrics"))["metrics"]
            return next(each["value"] for each in metrics if each["name"] == "TaskDuration")

        await page.wait_for_selector("tbody tr")
        before = await busy()
        for _ in range(UPDATES):
            rig.inputs |= {f"{each.name}.mv": chance.uniform(20, 80) for each in rig.config.valves}
            rig.cycle()
            await asyncio.sleep(1)
        return 1e3 * (await busy() - before) / UPDATES


async def measure(count, chromium):
    """Every tenth valve is in alarm."""
    with tempfile.TemporaryDirectory() as folder:
        async with Rig(Path(folder), plant(*(valve(f"FV-{number}") for number in range(count)))) as rig:
            rig.inputs = {f"FV-{number}.p2": CAVITATING for number in range(0, count, 10)}
            rig.cycle(300)
            figures = dict(service_side(rig))
            if chromium:
                figures["Chromium drawing the overview, ms a cycle"] = await browser_side(rig, chromium)
            return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--valves", type=int, nargs="+", default=[2000, 10000])
    counts = parser.parse_args().valves
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    columns = [asyncio.run(measure(count, chromium)) for count in counts]
    print("| | " + " | ".join(f"{count:,} valves" for count in counts) + " |")
    print("|---" * (len(counts) + 1) + "|")
    for name in columns[0]:
        print(f"| {name} | " + " | ".join(f"{column[name]:.3g}" for column in columns) + " |")


if __name__ == "__main__":
    main()
