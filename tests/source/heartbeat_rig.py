"""Write-back as the service runs it, and a DCS whose logic judges it at each move of a Heartbeat."""

import asyncio
import itertools
import shutil
import time
from collections import Counter
from contextlib import suppress

import tomlkit
from asyncua import ua

from flowsoft.config.load import parse_config
from flowsoft.live.cycle import Cycle
from flowsoft.tasks import until_one_ends
from flowsoft.ua.source import Source
from flowsoft.ua.writeback import WriteBack
from tests.support.dcs import NAMESPACE, Dcs

GOOD, UNCERTAIN, BAD = range(3)
CYCLE = 1.0
# By the definition of Kv, Kv 100 passes 100 m3/h of water at a drop of 1 bar. So the flow is the opening.
VALVE = {
    "method": "fci",
    "characteristic": {"travel": [0, 100], "kv": [0, 100]},
    "style": "globe",
    "fluid": {"phase": "liquid", "specific_gravity": 1, "vapor_pressure": "2 kPaA"},
    "p1": "10 barA",
    "p2": "9 barA",
}


def tag(name):
    return name if "=" in name else f"nsu={NAMESPACE};s={name}"


class StrictDcs(Dcs):
    """It takes no write to a tag in `locked`. `on_beat` sees each write to a tag whose name starts with H."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.locked, self.beats = set(), Counter()
        self.on_beat = lambda dcs, name: None
        self._moved = []
        self.before[ua.WriteRequest].append(self._screen)
        self.after[ua.WriteResponse].append(self._judge)  # once the whole call has taken effect

    def _screen(self, request):
        for item in request.Parameters.NodesToWrite:
            name = item.NodeId.Identifier
            if name in self.locked:
                item.AttributeId = ua.AttributeIds.NodeClass  # which the server refuses, for this item alone
            elif str(name).startswith("H"):
                self._moved.append(name)

    def _judge(self, _):
        while self._moved:
            self.beats[name := self._moved.pop()] += 1
            self.on_beat(self, name)


class Site:
    """A configuration that a test changes, and the services that run it, by their areas."""

    def __init__(self, folder, url, **valves):
        self.folder, self.valves, self.running = folder, valves, {}
        self.source = {"url": url, "security": "none", "timeout": "4 s", "sampling": "0.5 s"}

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        for areas in list(self.running):
            await self.stop(*areas)

    def config(self, *areas):
        tables = {}
        for name, keys in self.valves.items():
            targets = {output: tag(to) for output, to in keys.items() if output[0].isupper()}
            mv = {"tag": tag(keys.get("mv", "MV"))}
            tables[name] = VALVE | {"area": keys.get("area", "X"), "mv": mv, "write_back": targets}
        text = tomlkit.dumps({"cycle": f"{CYCLE} s", "source": self.source, "valves": tables})
        return parse_config(text, self.folder / "plant.toml", areas)

    def start(self, *areas):
        self.running[areas] = _Service(self.config(*areas))

    def save(self):
        for areas, service in self.running.items():
            service.reload(self.config(*areas))

    async def stop(self, *areas):
        task = self.running.pop(areas).task
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task

    async def kill(self, *areas):
        """With no last word to the source, and none to the disk."""
        state, copy = self.folder / "state", self.folder / "at the kill"
        state.mkdir(exist_ok=True)
        shutil.copytree(state, copy, ignore=shutil.ignore_patterns("*.part"))
        self.running[areas].source.before_stop = None
        await self.stop(*areas)
        shutil.copytree(copy, state, dirs_exist_ok=True)
        shutil.rmtree(copy)


class _Service:
    """`live.service.Service` with one sink, which starts in a hundredth of the time."""

    def __init__(self, config):
        self.config, self.cycle = config, Cycle(config)
        self.source = Source(config.source, self.cycle.tags, CYCLE)
        self.writeback = WriteBack(config, lambda: self.source)
        self.counts, self.replaced = itertools.count(1), asyncio.Event()
        self.task = asyncio.create_task(self.run())

    async def run(self):
        async with self.writeback:
            await until_one_ends(self.keep_linked(), self.keep_cycling())

    async def keep_linked(self):
        while True:
            self.replaced.clear()
            await until_one_ends(self.source.run(), self.replaced.wait())

    async def keep_cycling(self):
        while True:
            self.step()
            await asyncio.sleep(CYCLE)

    def step(self):
        source, count = self.source, next(self.counts)
        self.writeback.publish(self.cycle.compute(*source.snapshot(), source.link, time.monotonic(), count))

    def reload(self, config):
        self.cycle = Cycle(config)
        if config.source == self.config.source:
            self.source.set_tags(self.cycle.tags)
        else:
            self.source = Source(config.source, self.cycle.tags, CYCLE)
            self.replaced.set()
        self.config = config
        self.writeback.reconfigure(config)
        self.step()
