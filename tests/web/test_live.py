"""What the service pushes to a browser."""

import asyncio
import json
import random

import aiohttp
import pytest

from flowsoft.plant.inputs import SignalState
from flowsoft.web.live import MOST_BROWSERS
from tests.support.processes import until
from tests.web.rig import CAVITATING, Rig, plant, valve

pytestmark = pytest.mark.virtual_clock


async def view(live, **wanted):
    await live.send_json(wanted)
    return json.loads(await live.receive_str(timeout=60), parse_constant=pytest.fail)["data"]


def names(overview):
    return [row["name"] for row in overview["rows"]]


async def test_worst_first_then_by_name(tmp_path):
    async with Rig(tmp_path, plant(*(valve(f"V{number}") for number in (10, 9, 1, 2, 3, 4)))) as rig:
        rig.inputs = {"V4.p2": CAVITATING, "V3.p1": SignalState.BAD}
        rig.cycle(12)
        rig.inputs["V2.p2"] = CAVITATING  # too lately to alarm
        rig.cycle()
        async with rig.http.ws_connect("/api/live") as live:
            overview = await view(live, page="overview")
            assert names(overview) == ["V4", "V3", "V2", "V1", "V9", "V10"]
            assert overview["counts"] == {"all": 6, "alarm": 1, "cavitating": 2, "bad": 1, "uncertain": 0}
            assert names(await view(live, page="overview", only="bad")) == ["V3"]


async def test_search_ignores_case_and_width_and_keeps_to_the_area(rig):
    async with rig.http.ws_connect("/api/live") as live:
        assert names(await view(live, page="overview", search="ｆｖ FEED")) == ["FV-1"]
        assert names(await view(live, page="overview", area="Cooling")) == ["FV-2"]
        assert names(await view(live, page="overview", area="Cooling", search="feed")) == []


async def test_pressures_are_in_the_instruments_own_units(tmp_path):
    lines = 'p1 = "4 barG"', 'p2 = { tag = "ns=2;s=V.p2", unit = "psig" }', 'temperature = "68 degF"'
    async with Rig(tmp_path, plant(valve("V", *lines))) as rig:
        rig.inputs["V.p2"] = 30.0
        rig.cycle()
        async with rig.http.ws_connect("/api/live") as live:
            gauge = (await view(live, page="valve", name="V"))["valve"]["gauge"]
    assert (gauge["unit"], gauge["temperature_unit"]) == ("psiG", "degF")
    assert [gauge["p1"], gauge["p2"], gauge["temperature"]] == pytest.approx([58.015, 30, 68], abs=1e-3)


async def test_a_slow_browser_skips_to_the_present_and_gets_the_design_once(rig):
    async with rig.http.ws_connect("/api/live") as live:
        first = await view(live, page="valve", name="FV-1")
        for opening in range(1, 81):
            rig.inputs["FV-1.mv"] = opening
            rig.cycle()
            await asyncio.sleep(0)
        second = await view(live, page="valve", name="FV-1")
    assert second["valve"]["opening"] == pytest.approx(80)
    assert ("design" in first, "design" in second) == (True, False)


async def test_an_alarm_is_pushed_without_a_cycle(rig):
    rig.inputs["FV-1.p2"] = CAVITATING
    rig.cycle(12)
    async with rig.http.ws_connect("/api/live") as live:
        (alarm,) = (await view(live, page="alarms"))["rows"]
        await rig.record.alarms.acknowledge(bytes.fromhex(alarm["event_id"]), "over OPC UA")
        assert (await view(live, page="alarms"))["rows"][0]["acknowledged"]


async def test_browsers_are_limited_and_a_closed_one_frees_its_place(rig):
    browsers = [await rig.http.ws_connect("/api/live") for _ in range(MOST_BROWSERS)]
    assert (await rig.ask("GET", "/api/live"))[0] == 503
    await browsers[0].send_str("not a view")
    assert (await browsers[0].receive()).type == aiohttp.WSMsgType.CLOSE

    async def is_free():
        return (await rig.ask("GET", "/api/live"))[0] != 503

    await until(is_free)
    await asyncio.gather(*(browser.close() for browser in browsers))


async def test_no_input_breaks_a_view(tmp_path):
    inputs = "\n".join(
        f'{role} = {{ tag = "ns=2;s={{name}}.{role}"{unit} }}'
        for role, unit in (
            ("mv", ""),
            ("p1", ', unit = "kPaG"'),
            ("dp", ', unit = "bar"'),
            ("temperature", ', unit = "degC"'),
        )
    )
    kinds = [(fluid, method) for fluid in ("water", "steam", "air") for method in ("iec", "fci")]
    valves = [
        f'[valves.{fluid}-{method}]\ntemplate = "any"\nfluid = "{fluid}"\nmethod = "{method}"'
        for fluid, method in kinds
    ]
    text = plant(f'[templates.any]\nstyle = "globe"\ncv = 40\ncharacteristic = "linear"\n{inputs}', *valves)
    chance = random.Random(1)
    odd = [0, -1, 1e-9, 1, 50, 100, 400, 3e4, 4e5, 1e30, float("nan"), SignalState.BAD, SignalState.UNCERTAIN]
    async with Rig(tmp_path, text) as rig, rig.http.ws_connect("/api/live") as live:
        for serial in range(60):
            for each in rig.config.valves:
                rig.inputs |= {f"{each.name}.{role}": chance.choice(odd) for role in each.inputs}
            rig.cycle()
            name = rig.config.valves[serial % len(kinds)].name
            shown = (await view(live, page="valve", name=name, serial=serial))["valve"]
            assert (shown["flow"] is None) == (shown["quality"] == "bad")
        assert len(names(await view(live, page="overview"))) == len(kinds)
