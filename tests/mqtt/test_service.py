"""The whole service, from a source to a broker."""

import sys

import aiohttp
import pytest

from flowsoft.config.load import load_config
from flowsoft.errors import InputError
from flowsoft.live.service import Service
from tests.service.rig import TAGS, Plant, serving
from tests.support.dcs import Dcs
from tests.support.plant import valve_table
from tests.support.processes import refusing_url, service_process, until


async def test_reloads_add_change_and_remove(tmp_path, broker, heard, caplog, monkeypatch):
    def reload(**tables):
        plant.tables = {key: table for key, table in (plant.tables | tables).items() if table}
        plant.save()
        service.request_reload()

    async with Dcs(TAGS) as dcs:
        plant = Plant(tmp_path, dcs.url)
        async with serving(plant.path) as service, aiohttp.ClientSession(service.dashboard_url) as http:
            with monkeypatch.context() as patch:
                patch.setitem(sys.modules, "aiomqtt", None)
                reload(mqtt={"url": broker.url})
                await until(lambda: "needs aiomqtt" in caplog.text)
                with pytest.raises(InputError, match=r"pip install \"\.\[mqtt\]\""):
                    Service(load_config(plant.path))

            reload(valves={"V": valve_table(), "U": valve_table()}, groups={"G": {"valves": ["U", "V"]}})
            await until(lambda: 200 in heard.flows("flowsoft/Plant/G"))
            served = (await (await http.get("/api/valves")).json())[0]
            moving = {"time": 0, "total": 0}
            assert heard.last() | moving == served | moving
            assert "flowsoft_mqtt_connected 1" in await (await http.get("/metrics")).text()

            reload(valves={"W": valve_table()}, groups=None)
            await until(lambda: 100 in heard.flows("flowsoft/Plant/W"))
            assert [heard.last(f"flowsoft/Plant/{name}")["quality"] for name in "UVG"] == ["bad"] * 3
            assert heard.said() == ["online"]

            reload(mqtt={"url": broker.url, "interval": "1 s"})
            await until(lambda: heard.said() == ["online", "offline", "online"])
            reload(mqtt=None)
            await until(lambda: heard.said()[3:] == ["offline"])
            assert heard.last("flowsoft/Plant/W")["quality"] == "bad"


async def test_a_killed_service_leaves_only_its_will(tmp_path, broker, heard):
    with refusing_url() as source:
        plant = Plant(tmp_path, source)
        plant.tables["mqtt"] = {"url": broker.url}
        plant.save()
        async with service_process(tmp_path / "log", "run", plant.path) as (process, *_):
            await until(heard.last)
            process.kill()
            await until(lambda: heard.said() == ["online", "offline"])
    assert broker.retained() == {"flowsoft/status": "offline"}
