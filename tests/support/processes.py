"""Real processes and sockets, on loopback."""

import asyncio
import inspect
import re
import socket
import subprocess
import sys
import time
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

PEERS = Path(__file__).parent.parent / "peers"
FLOWSOFT = (sys.executable, "-m", "flowsoft")
ANY_URL, ANY_ADDRESS = "opc.tcp://127.0.0.1:0", "127.0.0.1:0"  # for server.url and web.listen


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
    with held_port() as port:
        yield f"opc.tcp://127.0.0.1:{port}"


@contextmanager
def held_port():
    """A port on which one listener after another can be started, and which nobody else is given."""
    with reserve_port() as reserved:
        yield reserved.getsockname()[1]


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
    patience = 5 if hasattr(asyncio.get_running_loop(), "advance") else 60  # virtual, or real
    return tasks and (await asyncio.wait(tasks, timeout=patience))[1]


@contextmanager
def running(*command, **options):
    """A child process that has ended when the block has."""
    with subprocess.Popen([str(part) for part in command], **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(60)
            except subprocess.TimeoutExpired:
                process.kill()


def bound_addresses(log):
    """Of the results and the dashboard, from the text of a service's log; None until it has started."""
    found = re.search(r"Started with .* Results: (\S+) Dashboard: (\S+:\d+/)", log)
    return found and found.groups()


@asynccontextmanager
async def service_process(log, *arguments, **options):
    """A flowsoft process that has started, and the addresses of its results and its dashboard."""

    def addresses():
        said = log.read_text(encoding="utf-8", errors="replace")
        assert process.poll() is None, said
        return bound_addresses(said)

    with log.open("wb") as file, running(*FLOWSOFT, *arguments, stderr=file, **options) as process:
        yield process, *await until(addresses, 120)
        # The loop runs on meanwhile, so that a source in this process can answer the goodbye.
        process.terminate()
        await until(lambda: process.poll() is not None)


def flowsoft(*arguments, patient=False, **options):
    """Run a flowsoft command to its end. One that talks to a server with no configuration is `patient`."""
    program = (sys.executable, PEERS / "patient_flowsoft.py") if patient else FLOWSOFT
    command = [str(part) for part in (*program, *arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=150, check=False, **options)
