import asyncio
import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from string import Template

import pytest

from tests.conftest import _require
from tests.record.rig import Rig
from tests.support.processes import ANY_ADDRESS, ANY_URL, FLOWSOFT, refusing_url, running

UNITS = Path(__file__).parents[2] / "deploy" / "systemd"
PROGRAM = "/opt/flowsoft/bin/flowsoft"


@pytest.fixture
def analyze(tmp_path):
    """The units laid out as docs/deploy.md says, around a program that exists here."""
    tool = _require(shutil.which("systemd-analyze"), "systemd-analyze")
    (tmp_path / "flowsoft@.service.d").mkdir()
    places = {"flowsoft.service": "flowsoft.service", "flowsoft@.service": "flowsoft.service"}
    for place, name in (places | {"flowsoft@.service.d/area.conf": "area.conf"}).items():
        text = (UNITS / name).read_text(encoding="utf-8")
        text = text.replace(PROGRAM, sys.executable).replace("/bin/kill", sys.executable)
        (tmp_path / place).write_text(text, encoding="utf-8")

    def run(*arguments):
        done = subprocess.run(
            [tool, *arguments], cwd=tmp_path, capture_output=True, encoding="utf-8", check=False
        )
        return done.returncode, done.stdout + done.stderr

    return run


@pytest.mark.parametrize("unit", ["./flowsoft.service", "./flowsoft@boiler.service"])
def test_systemd_has_no_remark(analyze, unit):
    status, said = analyze("verify", unit)
    assert (status, [line for line in said.splitlines() if "flowsoft" in line]) == (0, [])


def test_a_misspelt_setting_would_be_noticed(analyze, tmp_path):
    unit = tmp_path / "flowsoft.service"
    unit.write_text(unit.read_text(encoding="utf-8").replace("ProtectHome", "ProtectHomes"), encoding="utf-8")
    assert "flowsoft.service" in analyze("verify", "./flowsoft.service")[1]


def test_the_exposure_is_at_most_2_of_10(analyze):
    status, said = analyze("security", "--offline=true", "--threshold=20", "./flowsoft.service")
    assert status == 0, said


@pytest.mark.skipif(sys.platform != "linux", reason="systemd is Linux's")
async def test_two_areas_run_by_the_units_command_and_feed_the_watchdog(tmp_path):
    last_line = (UNITS / "area.conf").read_text(encoding="utf-8").splitlines()[-1]
    words = last_line.removeprefix(f"ExecStart={PROGRAM}").split()
    with ExitStack() as stack:
        head = f'source = {{ url = "{stack.enter_context(refusing_url())}", security = "none" }}\n'
        rig = Rig(tmp_path, {"FV-1": 'area = "Unit 1"', "FV-2": 'area = "Unit 2"'}, head)
        rig.configure()
        listeners, processes = [], []
        for area in ("Unit 1", "Unit 2"):
            listener = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
            listener.bind("")  # a free abstract name
            listener.setblocking(False)
            settings = {"AREA": area, "SERVER_URL": ANY_URL, "WEB": ANY_ADDRESS}
            arguments = [
                rig.path if word.endswith(".toml") else Template(word).substitute(settings) for word in words
            ]
            environment = os.environ | {"NOTIFY_SOCKET": "@" + listener.getsockname()[1:].decode()}
            processes.append(stack.enter_context(running(*FLOWSOFT, *arguments, env=environment)))
            listeners.append(listener)
        async with asyncio.timeout(120):
            for listener in listeners:
                heard = [await asyncio.get_running_loop().sock_recv(listener, 100) for _ in range(3)]
                assert heard == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
    assert [process.returncode for process in processes] == [0, 0]
    assert rig.sql("SELECT name, area FROM valve ORDER BY 1") == [("FV-1", "Unit 1"), ("FV-2", "Unit 2")]
