"""The sink against a real Mosquitto."""

import asyncio
import signal
import sys
from urllib.parse import unquote

import pytest

from flowsoft.plant.inputs import SignalState
from tests.mqtt.rig import Rig
from tests.support.plant import valve_table
from tests.support.processes import until


async def test_a_name_is_one_level_and_no_two_meet(tmp_path, broker, heard):
    pairs = [
        ("a/b", "c"),
        ("a", "b/c"),
        ("a", "b%2Fc"),
        ("+", "#"),
        ("$SYS", "給水\u3000弁 1"),
        ("status", "V"),
    ]
    valves = {name: valve_table(area=area) for area, name in pairs}
    async with Rig(tmp_path, {"url": broker.url, "prefix": "site"}, valves) as rig:
        rig.cycle()
        await until(lambda: len(heard) == 1 + len(pairs))
        topics = [each.topic for each in heard]
    assert topics[:3] == ["site/status", "site/a%2Fb/c", "site/a/b%2Fc"]
    assert [tuple(map(unquote, topic.split("/")[1:])) for topic in topics[1:]] == pairs


async def test_no_flow_is_retained_and_a_stop_makes_each_bad(tmp_path, broker, heard):
    async with Rig(tmp_path, {"url": broker.url}) as rig:
        rig.cycle()
        good = await until(heard.last)
        assert broker.retained() == {"flowsoft/status": "online"}
    await until(lambda: heard.said() == ["online", "offline"])
    assert broker.retained() == {"flowsoft/status": "offline"}
    last = heard.last()
    assert (good["quality"], last["quality"], last["name"], list(last)) == ("good", "bad", "V", list(good))
    assert not [value for value in last.values() if isinstance(value, float | bool)]
    assert set(last["qualities"].values()) == {"bad"}


async def test_a_cycle_that_hangs_is_offline(tmp_path, broker, heard):
    async with Rig(tmp_path, {"url": broker.url}) as rig:
        await rig.cycle_until(heard.flows, age=7202.7)  # it is stale after two cycles and 3 s
        hung = "offline", "flowsoft's cycle is not running.", None
        await until(lambda: (heard.said()[-1], heard.last()["reason"], heard.flows()[-1]) == hung)
        rig.cycle()
        await until(lambda: (heard.said()[-1], heard.flows()[-1]) == ("online", 100))


async def test_a_change_of_quality_does_not_wait_for_the_interval(tmp_path, broker, heard):
    async with Rig(tmp_path, {"url": broker.url, "interval": "1 h"}) as rig:
        await rig.cycle_until(heard.flows)
        cycles = iter(range(5))
        await rig.cycle_until(lambda: next(cycles, None) is None, mv=50)
        rig.cycle(SignalState.BAD)
        await until(lambda: None in heard.flows())
        rig.cycle(mv=50)
        await until(lambda: 51 in heard.flows())
        assert heard.flows() == [100, None, 51]


async def test_a_broker_may_come_and_go(tmp_path, idle_broker, caplog):
    async with Rig(tmp_path, {"url": idle_broker.url, "interval": "1 h"}) as rig:
        await rig.cycle_until(lambda: "cannot be reached" in caplog.text)
        await idle_broker.start()
        await rig.cycle_until(lambda: rig.is_connected)
        idle_broker.kill()
        await rig.cycle_until(lambda: not rig.is_connected)
        assert "The connection was lost" in caplog.text
        await idle_broker.start()
        await rig.cycle_until(lambda: idle_broker.retained() == {"flowsoft/status": "online"})
    assert caplog.text.count("cannot be reached") == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGSTOP")
async def test_a_broker_that_stalls_is_given_up_with_the_will(tmp_path, broker, heard, monkeypatch):
    monkeypatch.setattr("flowsoft.mqtt.connection.PATIENCE", 1)
    valves = {f"V{number}": valve_table(description="long " * 40) for number in range(100)}
    async with Rig(tmp_path, {"url": broker.url}, valves) as rig:
        await rig.cycle_until(heard.said)
        broker.signal(signal.SIGSTOP)
        await rig.cycle_until(lambda: not rig.is_connected)
        rig.cycle(mv=50)
        broker.signal(signal.SIGCONT)
        await rig.cycle_until(lambda: heard.flows("flowsoft/Plant/V99")[-1:] == [51], mv=50)
        await rig.cycle_until(lambda: "offline" in heard.said() and heard.said()[-1] == "online", mv=50)


@pytest.mark.parametrize("client_id", [{}, {"client_id": "plant"}])
async def test_services_for_areas_do_not_speak_for_each_other(tmp_path, broker, heard, client_id):
    valves = {area: valve_table(area=area) for area in ("A", "B", "A,B")}
    mqtt = {"url": broker.url, **client_id}
    async with Rig(tmp_path, mqtt, valves, areas=["B", "A"]) as first:
        await first.cycle_until(lambda: heard.flows("flowsoft/A/A"))
        async with Rig(tmp_path, mqtt, valves, areas=["A,B"]) as second:
            await second.cycle_until(lambda: heard.flows("flowsoft/A,B/A,B"))
        await first.cycle_until(lambda: 51 in heard.flows("flowsoft/B/B"), mv=50)
        assert heard.said("flowsoft/status-A,B") == ["online"]
        assert broker.retained() == {"flowsoft/status-A,B": "online", "flowsoft/status-A%2CB": "offline"}


async def test_the_services_loop_needs_no_add_reader(tmp_path, broker, heard, monkeypatch):
    """As on Windows."""
    for name in ("add_reader", "add_writer"):
        monkeypatch.setattr(asyncio.get_running_loop(), name, None)
    monkeypatch.setattr(asyncio.events, "new_event_loop", None)
    async with Rig(tmp_path, {"url": broker.url}) as rig:
        await rig.cycle_until(heard.flows)
