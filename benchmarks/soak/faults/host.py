"""The machine on which flowsoft runs: its files, clock, signals and pipes."""

import asyncio
import json
import os
import select
import shutil
import sqlite3
import time
from contextlib import closing, suppress

import psutil
from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from benchmarks.soak.scene import restarts
from benchmarks.soak.station import DETECTION, RECOVERY

TEN_YEARS = 10 * 365 * 86400
TIMES = {"episode": ("started", "ended"), "action": ("time",), "valve": ("seen",), "seat_totals": ("seen",)}
RENAMED = """
[valves.FV-{n}]
template = "V0"
kv = 100
[calibrations.FCV-{n}]
method = "iec"
drop = ["1 bar", "2 bar"]
mv = {{ range = [0, 100], travel = [0, 100], cv = [0, 9], band = [5, 5] }}
"""


async def suspension(scene):
    """For so long that whatever waits in its sockets is a wrong value, and must go with the session."""
    connections = scene.dcs.connections
    process = psutil.Process(scene.station.service.process.pid)
    scene.station.set_awake(False)
    process.suspend()
    await asyncio.sleep(DETECTION + 2)
    process.resume()
    scene.station.set_awake(True)
    await scene.station.expect("link", "a new session", lambda: scene.dcs.connections > connections, RECOVERY)


async def stalled_writer(scene):
    """The valve list stops at the 10 of a Kv of 100, for a while."""
    text = scene.station.valve_list.read_text(encoding="utf-8")
    cut = text.index("\n", text.index(f"{scene.valve},")) - 1
    with scene.station.valve_list.open("w", encoding="utf-8") as file:
        file.write(text[:cut])
        file.flush()
        await asyncio.sleep(min(scene.seconds, 50))  # after 60 s it is believed
        file.write(text[cut:])


async def valve_returns(scene):
    """Its acknowledged alarm must go on in the same episode."""
    station, mark = scene.station, scene.station.log_mark()
    del station.listed["Cavitating"]
    await station.reload()
    await scene.leave_out("Cavitating")
    for words in ("Removed", "Added"):
        await station.expect_in_log(words, mark)


@restarts
async def huge_refusal(scene):
    """3,000 more valves, with their calibrations under old names."""
    station, mark = scene.station, scene.station.log_mark()
    station.save("".join(RENAMED.format(n=n) for n in range(3000)))
    station.ask_for_reload()
    await station.expect_in_log("is refused", mark, 4 * RECOVERY)  # merely to read them takes many seconds
    await station.stop()  # the memory that it took would pass for a leak
    await station.start()


@restarts
async def unread_log(scene):
    station = scene.station
    await station.stop()
    reading, writing = os.pipe()
    station.launch(stderr=writing)
    with station.service.log.open("ab", buffering=0) as log:
        asyncio.get_running_loop().add_reader(reading, lambda: log.write(os.read(reading, 65536)))
        await station.watch()
        asyncio.get_running_loop().remove_reader(reading)

    async with asyncio.timeout(4 * RECOVERY):
        while select.select([], [writing], [], 0)[1]:  # until the pipe is full
            station.save("".join(f"{'x' * 5000}{n} = 1\n" for n in range(50)))
            station.ask_for_reload()
            await asyncio.sleep(0.5)
    await asyncio.sleep(DETECTION + 2)  # a hang would show by then
    await station.stop()
    os.close(reading)
    os.close(writing)
    await station.start()


@restarts
async def early_sighup(scene):
    station = scene.station
    await station.stop()
    station.launch()
    # Python itself must have started. Load does not stretch CPU time.
    process = psutil.Process(station.service.process.pid)
    await station.expect("hang", "a start", lambda: process.cpu_times().user > 0.2, RECOVERY)
    watching = asyncio.create_task(station.watch())
    while not watching.done():
        station.ask_for_reload()
        await asyncio.wait([watching], timeout=0.2)
    watching.result()


@restarts
async def held_gate(scene):
    station = scene.station
    await station.stop()
    with closing(sqlite3.connect(station.state / "locks" / "gate")) as gate:
        gate.execute("BEGIN EXCLUSIVE")
        mark = station.log_mark()
        station.launch()
        await station.expect_in_log("locks/gate", mark)
        await station.stop()
    await station.start()


@restarts
async def emptied_state(scene):
    """While it runs. The restart shows what is on the disk."""
    station, mark = scene.station, scene.station.log_mark()
    for path in list(station.state.iterdir()):
        shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink(missing_ok=True)
    await station.expect_in_log("removed while in use", mark)
    await station.stop()
    await station.start()


@restarts
async def missing_state(scene):
    """At a start, where all it can do is to say so. Then the backup is restored."""
    station = scene.station
    await station.stop()
    backup, mark = station.state.rename(station.folder / "backup"), station.log_mark()
    station.launch()
    await station.service.listening()
    await station.expect_in_log("There was no record", mark)
    await station.stop()
    shutil.rmtree(station.state)
    backup.rename(station.state)
    await station.start()


@restarts
async def clock_ahead(scene):
    """For one start. The machine's clock is not ours to set, so the record is dated back instead."""
    station = scene.station
    await station.stop()
    _shift_times(station.state, -TEN_YEARS, before=time.time())
    await station.start()
    await scene.wait()
    await station.stop()
    _shift_times(station.state, TEN_YEARS, before=time.time() - TEN_YEARS / 2)
    await station.start()


def _shift_times(state, by, before):
    with closing(sqlite3.connect(state / "record.sqlite")) as record, record:
        for table, columns in TIMES.items():
            for column in columns:
                record.execute(f"UPDATE {table} SET {column} = {column} + ? WHERE {column} < ?", (by, before))
    with suppress(FileNotFoundError):  # release 1.0 has none
        readings = json.loads((path := state / "retention.json").read_bytes())
        shifted = [(running, offset + by if offset < before else offset) for running, offset in readings]
        path.write_text(json.dumps(shifted), encoding="utf-8")


@restarts
async def expiring_certificate(scene):
    station, key = scene.station, cert_gen.generate_private_key()
    names = [x509.UniformResourceIdentifier("urn:soak"), x509.DNSName("localhost")]
    certificate = cert_gen.generate_self_signed_app_certificate(key, "soak", {}, names, [], days=2)
    (station.folder / "own.der").write_bytes(certificate.public_bytes(Encoding.DER))
    (station.folder / "own.pem").write_bytes(cert_gen.dump_private_key_as_pem(key))
    await station.stop()
    security = {"security": ["none", "Basic256Sha256"], "certificate": "own.der", "private_key": "own.pem"}
    station.settings["server"] |= security
    mark = station.log_mark()
    await station.start()
    await station.expect_in_log("own.der expires on", mark)
