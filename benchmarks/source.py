"""What reading a site costs: four tags for each valve, all changing each second.

    python benchmarks/source.py [--valves 10000]

First the decoding of one second's notifications, against asyncua's own decoder. Then a live link over
loopback. Its source is flowsoft's own server in another process, since node-opcua and asyncua need more than
a core to send that much.
"""

import argparse
import asyncio
import itertools
import multiprocessing
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary

sys.path.insert(0, str(Path(__file__).parent.parent))

from flowsoft.ua.source import Source, codec
from flowsoft.ua.source.table import TagTable
from tests.server.rig import NORMAL, Rig
from tests.source.harness import in_background, settings
from tests.support.processes import until

TAGS = ("Flow", "MassFlow", "Cv", "Sigma")
SECONDS = 20


def uniform(number):
    return ua.DataValue(ua.Variant(number / 7), SourceTimestamp=datetime.now(UTC))


def mixed(number):
    """Floats and Doubles in turn, and one tag in a hundred Bad."""
    if number % 100 == 0:
        return ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadSensorFailure))
    kind = ua.VariantType.Float if number % 2 else ua.VariantType.Double
    return ua.DataValue(ua.Variant(number / 7, kind), SourceTimestamp=datetime.now(UTC))


def milliseconds(work):
    times = []
    for _ in range(5):
        start = time.process_time()
        work()
        times.append(1000 * (time.process_time() - start))
    return min(times)


def compare(make, count):
    items = [ua.MonitoredItemNotification(number, make(number)) for number in range(count)]
    message = ua.NotificationMessage(1, NotificationData=[ua.DataChangeNotification(items)])
    wire = struct_to_binary(ua.PublishResult(NotificationMessage=message))
    table = TagTable([str(number) for number in range(count)])
    # Ours is timed up to the values' place in the table; asyncua's only to its objects.
    ours = milliseconds(lambda: table.notify(codec.decode_publish(Buffer(wire)).changes[0], 0.0))
    theirs = milliseconds(lambda: struct_from_binary(ua.PublishResult, Buffer(wire)))
    print(f"{make.__name__:8} flowsoft {ours:6.1f} ms, asyncua {theirs:6.0f} ms: ratio {theirs / ours:.0f}")


def serve(folder, names, addresses):
    async def keep_changing():
        async with Rig(folder, dict.fromkeys(names, "")).running() as rig:
            addresses.put(rig.url)
            for second in itertools.count():
                rig.step(p2=NORMAL - second % 50, mv=100 - second % 50)
                await asyncio.sleep(1 - time.monotonic() % 1)

    asyncio.run(keep_changing())


async def follow(url, tags):
    source = Source(settings(url, timeout=None), tags, cycle=1.0)
    started = time.monotonic()
    async with in_background(source.run()):
        await until(lambda: not source.snapshot()[1].any(), 300)
        print(f"live     all {len(tags):,} tags Good {time.monotonic() - started:.1f} s after the start")
        await asyncio.sleep(len(tags) / 1000)  # until their units have been read
        changes = not_good = 0
        before, _ = source.snapshot()
        started, cpu = time.monotonic(), time.process_time()
        while time.monotonic() < started + SECONDS:
            await asyncio.sleep(0.25)
            values, states = source.snapshot()
            changes, not_good = (
                changes + np.count_nonzero(values != before),
                not_good + np.count_nonzero(states),
            )
            before = values
        share = (time.process_time() - cpu) / SECONDS
    print(f"live     {changes / SECONDS:,.0f} changes a second on {share:.1%} of a core; {not_good} not Good")


def live(valves):
    names = [f"V{number}" for number in range(valves)]
    spawn = multiprocessing.get_context("spawn")
    addresses = spawn.Queue()
    with tempfile.TemporaryDirectory() as folder:
        server = spawn.Process(target=serve, args=(Path(folder), names, addresses), daemon=True)
        server.start()
        try:
            tags = [f"nsu=urn:flowsoft;s={name}.{tag}" for name in names for tag in TAGS]
            asyncio.run(follow(addresses.get(timeout=300), tags))
        finally:
            server.terminate()
            server.join()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--valves", type=int, default=10_000)
    valves = parser.parse_args().valves
    for kind in (uniform, mixed):
        compare(kind, len(TAGS) * valves)
    live(valves)
