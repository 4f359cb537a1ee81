"""Real processes and sockets, on loopback."""

import asyncio
import inspect
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

PEERS = Path(__file__).parent.parent / "peers"
FLOWSOFT = (sys.executable, "-m", "flowsoft")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


async def until(condition, timeout=60):
    """Wait for a plain or async function to return something true, and return that."""
    deadline = time.monotonic() + timeout
    while True:
        result = condition()
        if inspect.isawaitable(result):
            result = await result
        if result:
            return result
        assert time.monotonic() < deadline, f"{condition} still gave {result!r} after {timeout} s"
        await asyncio.sleep(0.02)


async def lasting(tasks):
    """Those that do not end by themselves. One that was cancelled a moment ago may still be tidying up."""
    return tasks and (await asyncio.wait(tasks, timeout=5))[1]


@contextmanager
def running(*command, **options):
    """A child process that has ended when the block has."""
    with subprocess.Popen([str(part) for part in command], **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()


def flowsoft(*arguments, **options):
    """Run a flowsoft command to its end."""
    command = [*FLOWSOFT, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=150, check=False, **options)
