"""A `flowsoft run` process on a secured source: what a client sees as the source comes, fails and returns."""

import asyncio
import os
from contextlib import suppress

import pytest
from asyncua import Client, ua

from flowsoft.ua.certificates import create_identity
from tests.source.pki import issue, secured
from tests.support.processes import FLOWSOFT, flowsoft, free_port, running, until

# Kv 100 passes 100 m3/h of water at a drop of 1 bar, so the flow in m3/h is the opening in %.
PLANT = """
cycle = "0.1 s"
server.url = "{server}"
web.listen = "127.0.0.1:{web}"

[source]
url = "{source}"
security = "Basic256Sha256"
fingerprint = "{fingerprint}"
username = "flowsoft"
password = {{ env = "DCS_PASSWORD" }}
timeout = "3 s"

[templates.water]
characteristic = {{ travel = [0, 100], kv = [0, 100] }}
style = "globe"
fluid = "water"
p1 = "10 barA"
p2 = "9 barA"
temperature = "15 degC"

[valves.FV1]
template = "water"
mv = {{ tag = "nsu=urn:dcs;s=A" }}
write_back = {{ Flow = "nsu=urn:dcs;s=Flow", Quality = "nsu=urn:dcs;s=Quality" }}

[valves.FV2]
template = "water"
mv = {{ tag = "nsu=urn:dcs;s=Stuck", frozen_after = "1 s" }}
"""


async def test_the_life_of_a_link(tmp_path):
    own, url = issue("dcs"), f"opc.tcp://127.0.0.1:{free_port()}"
    dcs = secured(own, passwords={"flowsoft": "s3cret"})
    dcs.tags = {"A": 50.0, "Stuck": 10.0, "Flow": 0.0, "Quality": 9}
    create_identity(tmp_path / "pki/flowsoft.der", tmp_path / "pki/flowsoft-key.pem")
    config, log = tmp_path / "plant.toml", tmp_path / "log"
    text = PLANT.format(server=url, web=free_port(), source=dcs.url, fingerprint=own.sha256)
    config.write_text(text, encoding="utf-8")
    environment = os.environ | {"DCS_PASSWORD": "s3cret"}

    async def shows(valve, flow, status, reason):
        expected = [None if flow is None else pytest.approx(flow, rel=0.01), status, reason]
        nodes = [client.get_node(ua.NodeId(f"{valve}.{tag}", 2)) for tag in ("Flow", "Reason")]

        async def look():
            number, words = await client.read_attributes(nodes)
            return [number.Value.Value, number.StatusCode.name, words.Value.Value]

        async def is_shown():
            return await look() == expected

        with suppress(AssertionError):
            return await until(is_shown, 40)
        assert await look() == expected
        return None

    with log.open("wb") as file, running(*FLOWSOFT, "run", config, stderr=file, env=environment) as process:
        await until(lambda: b"No link to" in log.read_bytes() or process.poll() is not None)
        async with Client(url, timeout=30, watchdog_intervall=30) as client, dcs:
            await shows("FV1", 50, "Good", "")
            await shows("FV2", None, "Bad", "mv (nsu=urn:dcs;s=Stuck) is frozen")
            await dcs.set("A", 20.0, "UncertainSensorNotAccurate")
            await shows("FV1", 20, "Uncertain", "mv (nsu=urn:dcs;s=A) is Uncertain")
            await dcs.set("A", 1e30)
            await shows("FV1", None, "Bad", "mv (nsu=urn:dcs;s=A) has an impossible value")
            await dcs.set("A", 30.0)
            await shows("FV1", 30, "Good", "")
            dcs.frozen = True
            await shows("FV1", None, "BadNoCommunication", "the source is not connected")
            await dcs.stop()
            dcs.frozen = False
            await dcs.start()
            await shows("FV1", 50, "Good", "")
            await until(lambda: dcs.get("Quality") == 0)

            trial = await asyncio.to_thread(flowsoft, "check", config, "--connect", env=environment)
            assert trial.returncode == 0, trial.stderr
            listing = await asyncio.to_thread(
                flowsoft, "browse", dcs.url, "--config", config, env=environment
            )
            assert "nsu=urn:dcs;s=Stuck" in listing.stdout

            await client.disconnect()
            process.terminate()
            await until(lambda: process.poll() is not None)
            if os.name == "posix":  # on Windows, terminate gives no chance to tidy up
                assert (process.returncode, dcs.get("Quality"), dcs.sessions) == (0, 2, [])
    said = log.read_text(encoding="utf-8")
    assert "s3cret" not in said
    assert "Traceback" not in said
