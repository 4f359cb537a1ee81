"""Whether the process lives, as a supervisor sees it, and what it uses."""

import asyncio
import socket
import time
from contextlib import suppress

import aiohttp
import psutil

from benchmarks.soak.station import DETECTION


class Vitals:
    def __init__(self, station, http, report):
        self._station, self._http, self._report = station, http, report
        self._heard = {"/healthz": 0.0, "the watchdog": 0.0}

    async def run(self):
        await asyncio.gather(self._judge_silence(), self._probe(), self._be_systemd())

    async def _judge_silence(self):
        while True:
            await asyncio.sleep(0.2)
            for sign, heard in self._heard.items():
                silence = min(time.monotonic() - heard, self._station.awake_for())
                self._report.note_time(f"silence of {sign}", silence)
                if silence > DETECTION:
                    self._report.fail("hang", f"nothing from {sign} for {DETECTION:g} s")

    async def _be_systemd(self):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.bind(str(self._station.watchdog))
            channel.setblocking(False)
            while True:
                if await asyncio.get_running_loop().sock_recv(channel, 100) == b"WATCHDOG=1":
                    self._heard["the watchdog"] = time.monotonic()

    async def _probe(self):
        while True:
            await asyncio.sleep(1)
            if self._station.is_awake:
                address = self._station.service.dashboard
                with suppress(aiohttp.ClientError, TimeoutError, psutil.NoSuchProcess):  # that is silence
                    async with self._http.get(f"{address}healthz"):
                        self._heard["/healthz"] = time.monotonic()
                    if self._station.starts == 1:
                        async with self._http.get(f"{address}metrics") as response:
                            self._sample(await response.text())

    def _sample(self, text):
        pairs = (line.rsplit(" ", 1) for line in text.splitlines() if line[0] != "#")
        metrics = {name: float(value) for name, value in pairs}
        self._report.counts["Cycles of the first process"] = int(metrics["flowsoft_cycle_seconds_count"])
        self._report.counts["Its overruns"] = int(metrics["flowsoft_overruns_total"])
        # A link has tasks of its own, and only like can be compared with like.
        if metrics["flowsoft_source_connected"]:
            process = psutil.Process(self._station.service.process.pid)
            self._report.samples.append(
                {
                    "memory MB": process.memory_info().rss / 1e6,
                    "tasks": metrics["flowsoft_asyncio_tasks"],
                    "sockets": len(process.net_connections()),
                    "open files": process.num_fds(),
                }
            )
