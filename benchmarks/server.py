"""What the OPC UA server costs: for a subscriber to six tags of each valve, an alarm flood, and history.

    python benchmarks/server.py [--valves 2000 10000]

The engine, the record and the server run here on made-up inputs that change each second. The client is
another process, which counts notifications without decoding them so that it keeps up.
"""

import argparse
import asyncio
import gc
import multiprocessing
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

from asyncua import Client, ua
from asyncua.ua.ua_binary import from_binary

sys.path.insert(0, str(Path(__file__).parent.parent))

from tests.server.raw import Collector, event_item, item
from tests.server.rig import CAVITATING, NORMAL, Rig, ours
from tests.support.processes import until

TAGS = ("Flow", "MassFlow", "Cv", "Sigma", "CavitationMargin", "Regime")
CHANGING = 5  # of those, in each cycle
EVENT_FIELDS = ("", "EventId", "SourceName", "Time", "Message", "Severity", "ActiveState/Id", "AckedState/Id")
CYCLES = 10


def count_notifications(response, values, events):
    for kind in (
        ua.NodeId,
        ua.ResponseHeader,
        ua.UInt32,
        list[ua.UInt32],
        ua.Boolean,
        ua.UInt32,
        ua.DateTime,
    ):
        from_binary(kind, response)
    for _ in range(from_binary(ua.Int32, response)):
        is_events = (
            from_binary(ua.NodeId, response).Identifier
            == ua.ObjectIds.EventNotificationList_Encoding_DefaultBinary
        )
        response.skip(1)
        body = from_binary(ua.ByteString, response)
        (events if is_events else values).value += int.from_bytes(body[:4], "little")


async def subscribe(url, names, values, events):
    async with Client(url, timeout=120, watchdog_intervall=600) as client:
        collector = await Collector.create(client, interval=1000, keep_alive=10)
        await collector.monitor(event_item(ua.NodeId(ua.ObjectIds.Server), *EVENT_FIELDS))
        for start in range(0, len(names), 1000):
            await collector.monitor(
                *(item(f"{name}.{tag}") for name in names[start : start + 1000] for tag in TAGS)
            )
        while True:
            count_notifications(
                await client.uaclient.protocol.send_request(ua.PublishRequest(), 120), values, events
            )


def run_client(*arguments):
    asyncio.run(subscribe(*arguments))


async def longest_turn(condition):
    """The most CPU time, in ms, that one turn of the event loop takes until the condition holds."""
    longest, deadline = 0.0, time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, "notifications were lost"
        before = time.thread_time()
        await asyncio.sleep(0)
        longest = max(longest, time.thread_time() - before)
    return longest * 1000


async def read_history(url, names, values):
    """All that there is of each valve's Flow, in requests as large as they may be."""
    details = ua.ReadRawModifiedDetails(False, datetime.fromtimestamp(0, UTC), datetime.now(UTC), 0, False)
    waiting = [ua.HistoryReadValueId(ours(f"{name}.Flow")) for name in names]
    async with Client(url, timeout=120, watchdog_intervall=600) as client:
        while waiting:
            request = ua.HistoryReadRequest()
            request.Parameters = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Both, False, waiting)
            response = await client.uaclient.protocol.send_request(request, 120)
            for kind in (ua.NodeId, ua.ResponseHeader, ua.Int32):
                from_binary(kind, response)
            for node in waiting:
                kinds = (ua.StatusCode, ua.ByteString, ua.NodeId, ua.Byte, ua.ByteString)
                _, node.ContinuationPoint, _, _, body = (from_binary(kind, response) for kind in kinds)
                values.value += int.from_bytes(body[:4], "little")
            waiting = [node for node in waiting if node.ContinuationPoint]


def run_historian(*arguments):
    asyncio.run(read_history(*arguments))


async def measure_history(folder, count=200, seconds=7200):
    spawn, now = multiprocessing.get_context("spawn"), time.time()
    async with Rig(folder, {f"FV-{number}": "" for number in range(count)}).running() as rig:
        for second in range(seconds):
            rig.keep(now - seconds + second, mv=30 + second % 50)
            if second % 40 == 39:
                await rig.archive.flush()
        gc.freeze()
        values, latest, began = spawn.RawValue("q"), 0.0, None
        client = spawn.Process(target=run_historian, args=(rig.url, list(rig.valves), values), daemon=True)
        client.start()
        while client.is_alive():
            before = time.monotonic()
            await asyncio.sleep(0.01)
            latest = max(latest, time.monotonic() - before - 0.01)
            began = began or (values.value and (before, values.value))
        assert values.value == count * seconds, "values were lost"
    rate = (values.value - began[1]) / (time.monotonic() - began[0])
    print(f"\nHistoryRead: {rate:,.0f} values a second; a timer was at most {latest * 1000:.0f} ms late.")


async def measure(count, folder):
    spawn = multiprocessing.get_context("spawn")
    values, events = spawn.RawValue("q"), spawn.RawValue("q")
    async with Rig(folder, {f"FV-{number}": "" for number in range(count)}).running() as rig:
        gc.freeze()  # as `flowsoft run` does
        client = spawn.Process(
            target=run_client, args=(rig.url, list(rig.valves), values, events), daemon=True
        )
        client.start()
        try:
            subscribing = await longest_turn(lambda: values.value == len(TAGS) * count)
            server = 0.0
            for number in range(1, CYCLES + 1):
                expected = values.value + CHANGING * count
                rig.record.publish(frame := rig.compute(p2=NORMAL - number, mv=100 - number))
                await rig.record.flush()
                start = time.thread_time()
                rig.server.publish(frame)
                await until(lambda expected=expected: values.value == expected)
                server += time.thread_time() - start
                await asyncio.sleep(1)
            rig.step(CAVITATING)
            flood = await longest_turn(lambda: events.value == count)
        finally:
            client.terminate()
            client.join()
    costs = f"{server / CYCLES * 1e3:.1f} ms | {server / CYCLES / count * 1e6:.1f} µs"
    print(f"| {count:,} | {costs} | {subscribing:.0f} ms | {flood:.0f} ms |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--valves", type=int, nargs="+", default=[200, 2000, 10_000])
    print(
        "| Valves | CPU for a cycle | For a valve | Longest turn, subscribing | Longest turn, all in alarm |"
    )
    print("|---|---|---|---|---|")
    for count in parser.parse_args().valves:
        with tempfile.TemporaryDirectory() as folder:
            asyncio.run(measure(count, Path(folder)))
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(measure_history(Path(folder)))


if __name__ == "__main__":
    main()
