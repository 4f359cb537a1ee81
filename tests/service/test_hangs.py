"""What could leave a service alive and yet useless."""

import asyncio
import json
import logging
import re
import signal
import socket
import subprocess
import sys
import threading
from datetime import timedelta
from urllib.parse import urlsplit

import aiohttp
import pytest
from asyncua import Client

from flowsoft.cli import streams
from flowsoft.live import service as service_module
from flowsoft.ua import certificates
from tests.service.rig import Plant, serving
from tests.support.processes import bound_addresses, refusing_url, running, until

pytestmark = pytest.mark.virtual_clock

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and sockets")


@pytest.fixture
def plant(tmp_path):
    with refusing_url() as url:
        plant = Plant(tmp_path, url)
        plant.tables["cycle"] = "1 s"
        plant.save()
        yield plant


def fail_an_accept(loop, url):
    """As Windows' loop does: the socket is closed, and its `Server` is not told."""
    port = urlsplit(url).port
    [sock] = [sock for each in loop._servers for sock in each._sockets or () if sock.getsockname()[1] == port]
    loop.remove_reader(sock)
    sock.close()
    return port


async def health(service):
    async with aiohttp.ClientSession() as http, http.get(f"{service.dashboard_url}healthz") as response:
        return response.status, await response.text()


async def test_both_listeners_open_again_and_clients_stay(plant, clock, caplog):
    async with serving(plant.path) as service, Client(service.server_url) as staying:
        for url in [service.server_url, service.dashboard_url] * 2:
            fail_an_accept(clock, url)
            await asyncio.sleep(1)
            assert await health(service) == (200, "ok\n")
        async with Client(service.server_url) as new:
            for client in (staying, new):
                assert (await client.get_node("ns=2;s=V.Flow").read_browse_name()).Name == "Flow"
        fail_an_accept(clock, service.dashboard_url)  # and a stop comes before the next look
    assert caplog.text.count("closed by itself, and is open again") == 2


async def test_healthz_fails_while_the_opc_ua_port_cannot_be_opened_again(plant, clock, caplog):
    async with serving(plant.path) as service:
        with socket.create_server(("127.0.0.1", fail_an_accept(clock, service.server_url))):
            await asyncio.sleep(5)
            assert await health(service) == (503, "the OPC UA server is not listening\n")
        await asyncio.sleep(1)
        assert await health(service) == (200, "ok\n")
    assert caplog.text.count("cannot be opened again yet") == 1


async def test_a_slow_reload_does_not_starve_the_watchdog(plant, clock, monkeypatch):
    told, finished, load = [], threading.Event(), service_module.load_config
    monkeypatch.setattr("flowsoft.live.systemd.notify", told.append)
    monkeypatch.setattr(service_module, "load_config", lambda *what: clock.park(finished) and load(*what))
    async with serving(plant.path) as service:
        service.request_reload()
        await asyncio.sleep(10.5)
        finished.set()
    assert told.count("WATCHDOG=1") == 10


async def test_the_expiry_of_our_certificates_is_told_daily_in_a_service_that_runs_on(plant, clock, caplog):
    for section, name in (("server", "ua.der"), ("web", "web.pem")):
        files = plant.path.with_name(name), plant.path.with_name(f"{section}-key.pem")
        end = certificates.create_identity(*files, years=1).certificate.not_valid_after_utc
        plant.tables[section] |= {"certificate": name, "private_key": files[1].name}
    plant.tables["server"]["security"] = "Basic256Sha256"
    plant.save()

    async def told_within(*steps):
        caplog.clear()
        for step in steps:
            clock.advance(step.total_seconds())
            await asyncio.sleep(0.01)
        return sorted(re.findall(r"The certificate .*?(\w+\.\w+ expire\w on [\d-]+)", caplog.text))

    hour = timedelta(hours=1)
    async with serving(plant.path):
        assert await told_within(timedelta(days=334)) == []
        coming = [f"{name} expires on {end:%Y-%m-%d}" for name in ("ua.der", "web.pem")]
        assert await told_within(timedelta(days=2), hour) == coming
        assert await told_within(*[hour] * 24) == coming
        assert await told_within(timedelta(days=30)) == [
            each.replace("expires", "expired") for each in coming
        ]


@pytest.mark.real_clock
def test_what_a_stuck_reader_cannot_take_is_dropped_in_whole_lines_and_counted(monkeypatch, caplog):
    monkeypatch.setattr(streams, "MOST_QUEUED", 100)
    is_reading, taken = threading.Event(), bytearray()

    class Pipe:
        def write(self, data):
            is_reading.wait(60)
            taken.extend(data[:7])
            return len(data[:7])

    output, lines = streams.QueuedOutput(Pipe(), "the pipe"), [b"line %04d\n" % n for n in range(25)]
    for line in lines:
        output.write(line)
    is_reading.set()
    output.drain(60)
    assert taken == b"".join(lines[:10])
    assert caplog.record_tuples == [
        ("flowsoft.cli.streams", logging.WARNING, "Dropped 15 lines of the pipe, which was not being read.")
    ]


@pytest.mark.real_clock
def test_the_exit_waits_for_as_long_as_a_slow_reader_takes_lines():
    is_ready, taken = threading.Semaphore(0), []

    class Pipe:
        def write(self, data):
            is_ready.acquire(timeout=60)
            taken.append(data)
            return len(data)

    output, lines = streams.QueuedOutput(Pipe(), "the pipe"), [b"one\n", b"two\n", b"three\n"]
    output.write(b"".join(lines))
    waits, wait_for = [], output._changed.wait_for

    def one_write_in_each_wait(condition, timeout=None):
        if timeout:
            waits.append(timeout)
            is_ready.release()
        return wait_for(condition, timeout)

    output._changed.wait_for = one_write_in_each_wait
    output.drain(60)
    assert (taken, waits) == (lines, [60] * 3)


# It sends itself SIGHUP as soon as it loads its first library, and later floods standard output.
UNRULY = """
import os, signal, sys
sys.addaudithook(lambda event, what: event == "import" and what[0] == "typer" and os.kill(os.getpid(), 1))
from flowsoft.cli import main
signal.signal(signal.SIGUSR1, lambda *_: print("x" * 200_000, flush=True))
main()
"""


@posix_only
@pytest.mark.real_clock
async def test_a_process_survives_an_early_sighup_and_output_that_nobody_reads(plant):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with running(sys.executable, "-c", UNRULY, "run", plant.path, "--log-format", "json", **pipes) as process:
        said = next(line for line in process.stderr if b"Started" in line)
        _, dashboard = bound_addresses(json.loads(said)["message"])
        process.send_signal(signal.SIGUSR1)
        plant.tables |= {f"{n}{'x' * 5000}": 1 for n in range(50)}  # a refusal that fills the pipe
        plant.save()
        process.send_signal(signal.SIGHUP)
        await until(lambda: b"is refused" in process.stderr.readline())
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(60)) as http:
            assert (await http.get(f"{dashboard}metrics")).status == 200
        process.terminate()
        assert process.wait(60) == 0
