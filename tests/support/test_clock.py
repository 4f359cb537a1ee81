"""The virtual clock, on which other tests rely."""

import asyncio
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import pytest

from tests.support.clock import VirtualClockLoop
from tests.support.processes import reserve_port

pytestmark = pytest.mark.virtual_clock


def clocks():
    return time.monotonic(), time.time(), datetime.now(UTC).timestamp(), asyncio.get_running_loop().time()


def since(before):
    return [round(now - then, 2) for now, then in zip(clocks(), before, strict=True)]


@asynccontextmanager
async def connection():
    """The client's writer, with Nagle's algorithm on, and the server's reader and writer."""
    accepted = asyncio.Queue()
    async with await asyncio.start_server(lambda *ends: accepted.put_nowait(ends), "127.0.0.1") as server:
        async with asyncio.timeout(0.01):
            _, writer = await asyncio.open_connection(*server.sockets[0].getsockname())
            reader, far_writer = await accepted.get()
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, False)
        try:
            yield writer, reader, far_writer
        finally:
            for each in (writer, far_writer):
                each.transport.abort()


async def test_every_clock_jumps_over_a_wait(clock):
    before, clock.limit = clocks(), 100_000
    await asyncio.sleep(86_400)
    assert since(before) == [86_400] * 4
    assert isinstance(datetime.now(UTC), datetime)


async def test_advancing_runs_nothing_meanwhile(clock):
    before, fired = clocks(), []
    clock.call_later(1, lambda: fired.extend(since(before)))
    clock.advance(3)
    await asyncio.sleep(0.001)
    assert fired == [3] * 4


async def test_slow_work_takes_no_time():
    async with asyncio.timeout(0.01):
        time.sleep(0.05)
        await asyncio.to_thread(time.sleep, 0.05)


async def test_bytes_that_are_held_back_take_no_time():
    async with connection() as (writer, reader, far_writer), asyncio.timeout(0.01):
        for _ in range(3):  # answers make the far end delay its ACKs, for which the second write waits
            writer.write(b"a")
            writer.write(b"b")
            await reader.readexactly(2)
            far_writer.write(b"c")
        writer.write(bytes(5_000_000))
        writer.write_eof()
        assert len(await reader.read()) == 5_000_000


async def test_time_passes_beside_bytes_that_nobody_reads():
    async with connection() as (writer, _, _):
        writer.write(bytes(30_000_000))
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(writer.drain(), 10)


async def test_a_reserved_port_refuses_in_no_time():
    with reserve_port() as reserved, pytest.raises(ConnectionRefusedError):
        await asyncio.wait_for(asyncio.open_connection(*reserved.getsockname()), 0.01)


async def test_time_passes_for_a_task_that_spins():
    timer = asyncio.create_task(asyncio.sleep(0.05))
    while not timer.done():
        await asyncio.sleep(0)


async def test_time_passes_while_a_thread_is_parked_and_no_longer(clock):
    release = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        jobs = [
            asyncio.create_task(asyncio.to_thread(clock.park, release)),
            clock.run_in_executor(thread, clock.park, release),
            clock.run_in_executor(thread, time.sleep, 0.05),
        ]
        done, _ = await asyncio.wait(jobs, timeout=100)
        release.set()
        _, pending = await asyncio.wait(jobs, timeout=0.01)
    assert not done
    assert not pending


async def wait_for_nothing():
    await asyncio.Event().wait()


async def poll_for_ever():
    while True:
        await asyncio.sleep(1)


@pytest.mark.parametrize(("wait", "words"), [(wait_for_nothing, "for ever"), (poll_for_ever, "than 300 s")])
def test_an_endless_wait_fails_at_its_line_and_the_real_clocks_come_back(wait, words):
    real = time.monotonic, time.time, datetime
    with asyncio.Runner(loop_factory=VirtualClockLoop) as runner:  # noqa: SIM117
        with pytest.raises(AssertionError, match=words) as raised:
            runner.run(wait())
    assert wait.__name__ in [entry.name for entry in raised.traceback]
    assert (time.monotonic, time.time, datetime) == real


@pytest.mark.real_clock
async def test_one_test_can_opt_out():
    assert not isinstance(asyncio.get_running_loop(), VirtualClockLoop)
