"""What the alarm manager and the record add to a cycle, in CPU time, beside the engine in the same run.

python benchmarks/record_cost.py [--valves 10000]
"""

import argparse
import asyncio
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

from tests.record.rig import AT_ONCE, DEVELOPED, Rig

CYCLES = 120  # two checkpoints
FLOOD = 2000


class Timed:
    def __init__(self, function):
        self._function, self.seconds = function, 0.0

    def __call__(self, *arguments):
        began = time.thread_time()
        result = self._function(*arguments)
        self.seconds += time.thread_time() - began
        return result


async def measure(folder, count):
    async with Rig(folder, {f"FV-{n}": AT_ONCE for n in range(count)}).running() as rig:
        engine = rig.cycle.engine.step = Timed(rig.cycle.engine.step)
        update = rig.record.publish = Timed(rig.record.publish)
        writing = 0.0
        for _ in range(CYCLES):
            rig.step()
            began = time.process_time()
            await asyncio.sleep(0.1)
            writing += time.process_time() - began
        for name, seconds in (
            ("Engine", engine.seconds),
            ("Record, in the cycle", update.seconds),
            ("Record, writing", writing),
        ):
            share = seconds / engine.seconds
            print(f"{name:<24}{seconds / CYCLES * 1e3:6.1f} ms a cycle, {share:.2f} of the engine")
        update.seconds = 0.0
        rig.inputs |= {f"FV-{n}.P2": DEVELOPED for n in range(FLOOD)}
        await rig.run()
        print(f"{len(rig.events)} alarms at once: {update.seconds * 1e3:.0f} ms in that cycle")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--valves", type=int, default=10_000)
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(measure(Path(scratch), parser.parse_args().valves))
