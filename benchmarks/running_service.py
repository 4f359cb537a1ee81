"""A real `flowsoft run` process on loopback, for the crash and soak scripts."""

import asyncio
import subprocess
import time
from contextlib import suppress

from asyncua import Client, ua

from tests.support.processes import FLOWSOFT, bound_addresses

# Kv is m3/h of water at a drop of 1 bar, so with P2 at NORMAL the flow in m3/h equals MV in %.
NORMAL, CAVITATING = 902.0, 402.0
CONFIG = """
cycle = "{cycle} s"
source = {{ url = "{source}", security = "none" }}
server = {{ url = "opc.tcp://127.0.0.1:0" }}
web = {{ listen = "127.0.0.1:0" }}

[fluids.simple]
phase = "liquid"
density = "999.1 kg/m3"
vapor_pressure = "2 kPaA"
critical_pressure = "22064 kPaA"

[templates.valve]
characteristic = {{ travel = [0, 100], kv = [0, 100] }}
fl = 0.9
kc = 0.5
fluid = "simple"
mv = {{ tag = "nsu=urn:dcs;s={{name}}.MV" }}
p1 = "1002 kPaA"
p2 = {{ tag = "nsu=urn:dcs;s={{name}}.P2", unit = "kPaA" }}
alarm = {{ on_delay = "0.1 s", off_delay = "0.1 s" }}
"""


def first_values(valves):
    return {f"{valve}.{tag}": value for valve in valves for tag, value in (("MV", 50.0), ("P2", NORMAL))}


class RunningService:
    def __init__(self, folder, source_url, valves, cycle):
        self.url = self.dashboard = None  # of the present process, once `listening` has found it
        self.config, self.log, self.process = folder / "plant.toml", folder / "log.txt", None
        head = CONFIG.format(cycle=cycle, source=source_url)
        tables = "".join(f'[valves.{valve}]\ntemplate = "valve"\n' for valve in valves)
        self.config.write_text(head + tables, encoding="utf-8")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self, *flags, **options):
        """`options` are those of Popen."""
        with self.log.open("ab") as log:
            self.url, self.dashboard, self._log_start = None, None, log.tell()
            command = [*FLOWSOFT, "run", str(self.config), *flags]
            self.process = subprocess.Popen(command, **{"stderr": log} | options)

    def said(self, since):
        """The log from this byte on."""
        with self.log.open("rb") as log:
            log.seek(since)
            return log.read().decode(errors="replace")

    def kill(self):
        """SIGKILL; on Windows, TerminateProcess."""
        if self.process is not None:
            self.process.kill()
            self.process.wait()

    async def listening(self):
        deadline = time.monotonic() + 120
        while self.url is None:
            if found := bound_addresses(self.said(self._log_start)):
                self.url, self.dashboard = found
            elif self.process.poll() is not None or time.monotonic() > deadline:
                status, said = self.process.returncode, self.said(self._log_start)[-3000:]
                raise RuntimeError(f"The service did not start (exit status {status}):\n{said}")
            else:
                await asyncio.sleep(0.05)

    async def connect(self, session_timeout=60):
        """A client, as soon as the service listens."""
        await self.listening()
        client = Client(self.url, timeout=30, watchdog_intervall=30)
        client.session_timeout = session_timeout * 1000
        await client.connect()
        client.namespace = await client.get_namespace_index("urn:flowsoft")
        return client


def node(client, name):
    return client.get_node(ua.NodeId(name, client.namespace))


async def hang_up(client):
    with suppress(Exception):  # the service, or the socket, may be gone
        await client.disconnect()
