"""Heartbeat moves only while every Quality that it vouches for is true, whatever happens in whatever order.

Two services, for the areas X and Y, write to a redundant pair that does not share its tags.
"""

import asyncio
import math
import random
import time
from collections import deque

import pytest

from tests.source.heartbeat_rig import BAD, CYCLE, GOOD, UNCERTAIN, Site, StrictDcs
from tests.source.misbehaviour import set_service_level
from tests.support.processes import until

pytestmark = pytest.mark.virtual_clock

STEPS = 20
LAG = 2 * CYCLE  # from a change in the plant or the file until the last write that does not know of it
NUMBERS = range(5)
FLOWS, QUALITIES = [f"F{n}" for n in NUMBERS], [f"Q{n}" for n in range(7)]
TAGS = {f"MV{n}": 10.0 + n for n in NUMBERS} | dict.fromkeys(FLOWS, 0.0) | dict.fromkeys(QUALITIES, 9)
STATUSES = {GOOD: "Good", UNCERTAIN: "Uncertain", BAD: "BadSensorFailure"}


class Story:
    def __init__(self, seed, site, pair):
        self.random, self.site, self.pair = random.Random(seed), site, pair
        self.inputs = {n: (TAGS[f"MV{n}"], GOOD) for n in NUMBERS}
        self.vouching = {}  # the Heartbeat that each Quality tag was last named with
        self.truths = deque()  # since when, the valve behind each Quality tag that is kept up, and the inputs
        self.told, self.lies, self.judged = [], [], 0
        for n in NUMBERS:
            self.place(n, "XY"[n % 2], f"Q{n}")
        for dcs in pair:
            dcs.on_beat = self.judge

    def place(self, n, area, quality):
        keys = {"mv": f"MV{n}", "Flow": f"F{n}", "Quality": quality, "Heartbeat": f"H{area}"}
        self.site.valves[f"V{n}"] = {"area": area, "number": n, **keys}

    def note_truth(self):
        kept = [keys for keys in self.site.valves.values() if (keys["area"],) in self.site.running]
        numbers = {keys["Quality"]: keys["number"] for keys in kept}
        self.vouching |= {keys["Quality"]: keys["Heartbeat"] for keys in kept}
        self.truths.append((time.monotonic(), numbers, dict(self.inputs)))

    def judge(self, dcs, heartbeat):
        while len(self.truths) > 1 and self.truths[1][0] < time.monotonic() - LAG:
            self.truths.popleft()
        for name in (name for name, by in self.vouching.items() if by == heartbeat):
            if (says := dcs.get(name)) in (GOOD, UNCERTAIN):
                self.judged += 1
                valves = {numbers[name] for _, numbers, _ in self.truths if name in numbers}
                cases = {(f"F{n}", *inputs[n]) for n in valves for _, _, inputs in self.truths}
                if not any(
                    quality <= says and math.isclose(dcs.get(flow_tag), flow, rel_tol=0.002)
                    for flow_tag, flow, quality in cases
                ):
                    self.lies.append(f"{heartbeat} moves with {name} = {says}, against {cases}")

    async def step(self):
        # Often several things at once, before flowsoft can deal with the first.
        actions = [self.edit, self.edit, self.measure, self.lock, self.outage, self.end, self.change_over]
        for action in self.random.sample(actions, self.random.randint(1, 3)):
            self.told.append((action.__name__, await action()))
            self.note_truth()
            await asyncio.sleep(self.random.choice([0.01, 0.1]))
        for area in "XY":
            if (area,) not in self.site.running and self.random.random() < 0.7:
                self.site.start(area)
                self.note_truth()
        await asyncio.sleep(self.random.uniform(1, 4) * CYCLE)

    async def edit(self):
        """Remove a valve, or give it any area and Quality tag. V0 and V1 stay, so that no area ends."""
        n, valves = self.random.choice(NUMBERS), self.site.valves
        valves.pop(f"V{n}", None)
        if n < 2 or self.random.random() < 0.5:
            free = sorted(set(QUALITIES) - {keys["Quality"] for keys in valves.values()})
            self.place(n, "XY"[n] if n < 2 else self.random.choice("XY"), self.random.choice(free))
        if self.random.random() < 0.3:
            self.site.source["timeout"] = self.random.choice(["2 s", "3 s"])
            self.site.source["url"] = self.random.sample([dcs.url for dcs in self.pair], 2)
        self.site.save()
        return n, valves.get(f"V{n}")

    async def measure(self):
        for n in NUMBERS:
            quality = self.random.choice([GOOD, GOOD, UNCERTAIN, BAD])
            self.inputs[n] = flow, _ = self.random.uniform(10, 90), quality
            for dcs in self.pair:
                await dcs.set(f"MV{n}", flow, STATUSES[quality])
        return dict(self.inputs)

    async def lock(self):
        locked = set(self.random.sample(FLOWS + QUALITIES, self.random.choice([0, 2])))
        for dcs in self.pair:
            dcs.locked = locked
        return locked

    async def outage(self):
        dcs = self.random.choice(self.pair)
        dcs.frozen = not any(each.frozen for each in self.pair)
        if self.random.random() < 0.5:
            for each in self.pair:
                each.frozen = False
                each.cut()
        return [each.frozen for each in self.pair]

    async def end(self):
        if self.site.running:
            areas = self.random.choice(sorted(self.site.running))
            how = self.random.choice([self.site.kill, self.site.kill, self.site.stop])
            await how(*areas)
            return how.__name__, areas
        return None

    async def change_over(self):
        levels = self.random.sample([50, 250], 2)
        for dcs, level in zip(self.pair, levels, strict=True):
            await set_service_level(dcs, level)
        return levels

    async def mend_all(self):
        for dcs in self.pair:
            dcs.frozen, dcs.locked = False, set()
            dcs.cut()
        for area in "XY":
            if (area,) not in self.site.running:
                self.site.start(area)
        self.note_truth()


@pytest.mark.parametrize("seed", [0])  # name more after a change to write-back
async def test_the_rule_holds(seed, tmp_path, no_task_left):
    tags = TAGS | {"HX": 0, "HY": 0}
    async with StrictDcs(tags) as one, StrictDcs(tags) as other, Site(tmp_path, [one.url, other.url]) as site:
        story = Story(seed, site, (one, other))
        await story.mend_all()
        await until(lambda: story.judged)
        for _ in range(STEPS):
            await story.step()
            assert not story.lies, "\n".join(map(str, story.told))
        # A Heartbeat that never moved would keep the rule too.
        assert story.judged > STEPS
        await story.mend_all()
        before = one.beats + other.beats
        await until(lambda: len(one.beats + other.beats - before) == 2, 20)
        assert not story.lies
