"""The machine on which flowsoft runs: its files, its process, and a screen that follows the process."""

import asyncio
import os
import signal
import time

import tomlkit

from benchmarks.soak.clients import Screen
from benchmarks.soak.plant import COMMON_KEYS, VALVES
from tests.support.processes import ANY_ADDRESS, ANY_URL, reserve_port

CYCLE = 0.2
DETECTION, RECOVERY = 10.0, 30.0  # s that flowsoft promises
AREA = "Plant"


class Station:
    def __init__(self, service, plant, report, watchdog, checkout):
        """`watchdog` is the path of systemd's socket, and `checkout` that of release 1.0, if it is to run."""
        self.service, self._report, self.watchdog, self.checkout = service, report, watchdog, checkout
        self.folder = service.config.parent
        self.state, self.valve_list = self.folder / "state", self.folder / "valves.csv"
        self.screen = Screen()
        self.listed = dict.fromkeys(plant.valves, AREA)  # the valve list: each one's area
        self.settings = {
            "cycle": f"{CYCLE} s",
            "valve_list": self.valve_list.name,
            "source": {"url": plant.dcs.url, "security": "none", "timeout": "5 s"},
            "server": {"url": ANY_URL},
            "web": {"listen": ANY_ADDRESS},
            "templates": {
                name: {key: value for key, value in (COMMON_KEYS | valve.keys).items() if value is not None}
                for name, valve in plant.valves.items()
            },
        }
        if checkout:  # release 1.0 takes no port 0
            self._reserved = reserve_port(), reserve_port()
            server, web = (f"127.0.0.1:{each.getsockname()[1]}" for each in self._reserved)
            self.settings |= {"server": {"url": f"opc.tcp://{server}"}, "web": {"listen": web}}
        self.starts = 0
        self._awake_since = None

    @property
    def is_awake(self):
        """It has started, and we have neither stopped nor suspended it."""
        return self._awake_since is not None

    def set_awake(self, is_awake):
        self._awake_since = time.monotonic() if is_awake else None

    def awake_for(self):
        return time.monotonic() - self._awake_since if self.is_awake else 0.0

    def save(self, more=""):
        rows = [f"{name},{name},{self.listed[name]},100\n" for name in VALVES if name in self.listed]
        for path, text in (
            (self.valve_list, "name,template,area,kv\n" + "".join(rows)),
            (self.service.config, tomlkit.dumps(self.settings) + more),
        ):
            draft = path.with_suffix(".draft")
            draft.write_text(text, encoding="utf-8")
            draft.replace(path)

    def toggle_timeout(self):
        """A change to [source], which opens a new session."""
        source = self.settings["source"]
        source["timeout"] = "4 s" if source["timeout"] == "5 s" else "5 s"

    def log_mark(self):
        return self.service.log.stat().st_size

    async def expect(self, rule, words, condition, within=DETECTION):
        """Wait for the condition. If it does not come, note the failure and go on."""
        deadline = time.monotonic() + within
        while not condition():
            if time.monotonic() > deadline:
                return self._report.fail(rule, f"not within {within:.0f} s: {words}")
            await asyncio.sleep(0.02)
        return None

    async def expect_in_log(self, words, mark, within=RECOVERY):
        await self.expect("log", f'"{words}"', lambda: words in self.service.said(mark), within)

    def ask_for_reload(self):
        self.service.process.send_signal(signal.SIGHUP)

    async def reload(self):
        mark = self.log_mark()
        self.save()
        self.ask_for_reload()
        await self.expect_in_log("Reloaded", mark)

    def launch(self, **options):
        self.starts += 1
        environment = os.environ | {"NOTIFY_SOCKET": str(self.watchdog)}
        # `python -m` looks in the working directory first.
        self.service.start("--area", AREA, cwd=self.checkout, env=environment, **options)

    async def watch(self):
        await self.service.listening()
        if not self.is_awake:
            self.set_awake(True)
        await self.screen.attach(await self.service.connect(), self.listed)

    async def start(self):
        self.save()
        self.launch()
        await self.watch()

    async def stop(self):
        self.set_awake(False)
        process = self.service.process
        process.terminate()
        await self.expect("hang", "an end after SIGTERM", lambda: process.poll() is not None)
        await self.kill()

    async def kill(self):
        self.set_awake(False)
        self.service.kill()
        await self.screen.detach(properly=False)
