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


def reserve_port(port=0):
    """A bound socket that does not listen: connections are refused, and nobody else is given its port.

    A second one on the same port may listen, and so a server can come and go while the first stays open.
    """
    # asyncio turns Nagle's algorithm off only where the protocol is named.
    sock = socket.socket(proto=socket.IPPROTO_TCP)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
    sock.bind(("127.0.0.1", port))
    return sock


@contextmanager
def refusing_url():
    """An address at which no server answers."""
    with reserve_port() as reserved:
        yield f"opc.tcp://127.0.0.1:{reserved.getsockname()[1]}"


def free_port():
    """Another process may take it before it is used. Prefer port 0, or `reserve_port`."""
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
