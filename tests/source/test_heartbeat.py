"""Heartbeat moves only while every Quality that it vouches for is true: each known way to break that."""

import asyncio
import json
import shutil
import threading

import pytest

from flowsoft.config.heartbeats import shared_heartbeats
from tests.source import misbehaviour as faults
from tests.source.harness import said
from tests.source.heartbeat_rig import BAD, CYCLE, GOOD, UNCERTAIN, Site, StrictDcs
from tests.source.test_writeback import about, assign_ids, created, holds, shows
from tests.support.dcs import NAMESPACE
from tests.support.processes import until

pytestmark = pytest.mark.virtual_clock

TAGS = {"MV": 50.0, "F1": 0.0, "F2": 0.0, "Q1": 9, "Q2": 9, "H": 0, "H2": 0, "Up": False}


@pytest.fixture
async def dcs(no_task_left):
    async with StrictDcs(TAGS, namespaces=(NAMESPACE, "urn:other"), admin=True) as server:
        yield server


@pytest.fixture
async def site(dcs, tmp_path):
    valves = {f"V{n}": {"Flow": f"F{n}", "Quality": f"Q{n}", "Heartbeat": "H"} for n in (1, 2)}
    async with Site(tmp_path, dcs.url, **valves) as site:
        yield site


async def start(site, dcs, *areas):
    site.start(*areas)
    await holds(dcs, Q1=GOOD, Q2=GOOD)


async def at_next_beat(dcs, *names):
    found = []
    dcs.on_beat = lambda *_: found.append([dcs.get(name) for name in names])
    return (await until(lambda: found))[0]


async def moves(dcs, name="H"):
    before = dcs.beats[name]
    await asyncio.sleep(2.5 * CYCLE)
    return dcs.beats[name] > before


async def logs(caplog, words):
    return await until(lambda: next((line for line in said(caplog) if words in line), None), 20)


def writes_to(dcs, name):
    return [value for each, value in dcs.writes if each == name]


async def test_a_heartbeat_that_services_share_is_warned_of(site, dcs, caplog):
    assert shared_heartbeats(site.config()) == []
    site.valves["V2"]["area"] = "Y"
    site.valves["V3"] = {"area": "Z", "Heartbeat": "H2"}
    counts = [len(shared_heartbeats(site.config(*areas))) for areas in ("", "X", "YZ", "XY", "Z")]
    assert counts == [1, 1, 1, 0, 0]
    site.start("X")
    await logs(caplog, 'nsu=urn:dcs;s=H is shared by the areas "X", "Y"')
    assert await moves(dcs)


@pytest.mark.parametrize(("before", "after"), [("", ""), ("X", ""), ("", "X"), ("X", "Y")])
async def test_a_valve_that_is_removed_after_a_kill(site, dcs, before, after):
    await start(site, dcs, *before)
    await site.kill(*before)
    del site.valves["V2"]
    site.valves["V1"]["area"] = after or "X"
    dcs.writes.clear()
    site.start(*after)
    assert await at_next_beat(dcs, "Q1", "Q2") == [GOOD, BAD]
    await site.stop(*after)
    assert (writes_to(dcs, "Q2"), writes_to(dcs, "F2")) == ([BAD], [])
    assert list((site.folder / "state/write-back").iterdir()) == []


async def test_one_save_in_an_outage_removes_a_valve_and_changes_the_source(site, dcs):
    await start(site, dcs)
    dcs.frozen = True
    await until(lambda: not site.running[()].source.session)
    del site.valves["V2"]
    site.source["timeout"] = "3 s"
    site.save()
    dcs.frozen = False
    assert await at_next_beat(dcs, "Q1", "Q2") == [GOOD, BAD]


@pytest.mark.parametrize(("status", "quality"), [("BadSensorFailure", BAD), ("Uncertain", UNCERTAIN)])
async def test_a_refused_quality_stops_its_own_heartbeat_while_it_lies(site, dcs, caplog, status, quality):
    site.valves["V2"]["Heartbeat"] = "H2"
    await start(site, dcs)
    dcs.locked.add("Q1")
    await dcs.set("MV", 20.0, status)
    await holds(dcs, Q2=quality)
    assert not await moves(dcs, "H")
    assert await moves(dcs, "H2")
    assert "V1.write_back.Quality: nsu=urn:dcs;s=Q1 should say" in await logs(caplog, "Heartbeat is withheld")
    await dcs.set("MV", 30.0)
    await holds(dcs, Q2=GOOD)
    assert await moves(dcs, "H")


async def test_every_heartbeat_vouches_for_a_valve_that_names_none(site, dcs):
    del site.valves["V2"]["Heartbeat"]
    await start(site, dcs)
    dcs.locked.add("Q2")
    await dcs.set("MV", 20.0, "Bad")
    await holds(dcs, Q1=BAD)
    assert not await moves(dcs)
    await dcs.remove("Q2")  # and so it says nothing
    assert await moves(dcs)


@pytest.mark.parametrize(("timeout", "pause"), [("4 s", 0.1), ("5 s", 0.01)], ids=["same link", "new link"])
async def test_a_stop_just_after_a_reload_signs_off_over_a_slow_link(site, dcs, timeout, pause):
    site.valves["V1"]["Connected"] = "Up"
    await start(site, dcs)
    dcs.delay = 0.1
    await at_next_beat(dcs)
    await asyncio.sleep(0.2)
    del site.valves["V2"]
    faults.cap_calls(dcs, 2)  # so that signing off takes more than one call
    site.source["timeout"] = timeout
    site.save()
    await asyncio.sleep(pause)
    await site.stop()
    assert [dcs.get(name) for name in ("Q1", "Q2", "Up")] == [BAD, BAD, False]


@pytest.mark.parametrize("is_away", [False, True], ids=["at once", "after a while"])
async def test_a_download_that_sets_every_tag_to_zero(site, dcs, is_away):
    await start(site, dcs)
    await at_next_beat(dcs)
    if is_away:
        dcs.locked.add("H")
        await asyncio.sleep(2 * CYCLE)
        dcs.locked.clear()
    for name in ("F1", "Q1", "H"):
        await dcs.set(name, type(TAGS[name])(0))
    assert await at_next_beat(dcs, "F1", "Q1") == [about(50), GOOD]


async def test_a_leftover_that_is_refused_holds_the_heartbeat_until_its_file_is_deleted(site, dcs, caplog):
    await start(site, dcs)
    dcs.locked.add("Q2")
    del site.valves["V2"]
    site.save()
    line = await logs(caplog, "Heartbeat is withheld: nsu=urn:dcs;s=H. The Quality tag nsu=urn:dcs;s=Q2")
    await logs(caplog, "Cannot set Quality to 2")
    assert not await moves(dcs)
    await site.stop()
    site.start()
    await holds(dcs, Q1=GOOD)
    assert not await moves(dcs)
    await site.stop()
    (file,) = (site.folder / "state/write-back").iterdir()
    assert line.endswith(f"delete {file}.")
    file.unlink()
    site.start()
    assert await moves(dcs)


@pytest.mark.parametrize(("away", "quality"), [(0, BAD), (8, GOOD)])
async def test_a_deleted_leftover_holds_nothing_and_is_watched_a_while(site, dcs, monkeypatch, away, quality):
    monkeypatch.setattr("flowsoft.ua.writeback.leftovers._GONE_AFTER", 6)
    await start(site, dcs)
    await dcs.remove("Q2")
    del site.valves["V2"]
    site.save()
    assert await moves(dcs)
    await asyncio.sleep(away)
    await dcs.add("Q2", 0)
    assert await at_next_beat(dcs, "Q2") == [quality]


@pytest.mark.parametrize(
    ("use", "by"),
    [("input", "reload"), *((use, "kill") for use in ("input", "another's result", "number", "another tag"))],
)
async def test_a_leftover_with_another_use_is_not_written(site, dcs, use, by):
    await start(site, dcs, "X")
    await at_next_beat(dcs)
    del site.valves["V2"]
    dcs.writes.clear()
    if use == "input":
        site.valves["V3"] = {"area": "Y", "mv": "ns=2;s=Q2"}
    elif use == "another's result":
        site.valves["V3"] = {"area": "Y", "Flow": "Q2"}
    if by == "reload":
        site.source["timeout"] = "5 s"
        site.save()
    else:
        await site.kill("X")
        if use == "number":
            await dcs.set("Q2", 57)
        elif use == "another tag":
            await dcs.remove("Q2")
            node = await dcs.server.nodes.objects.add_variable(dcs.node_id("Q2"), "2:Setpoint", 0)
            await node.set_writable()
        site.start("X")
    assert await moves(dcs)
    assert writes_to(dcs, "Q2") == []


@pytest.mark.parametrize("mistake", ["ns=2;s=MV2", "Up"], ids=["an input", "a Boolean"])
async def test_a_quality_that_was_named_by_mistake_is_no_leftover(site, dcs, caplog, mistake):
    await dcs.add("MV2", 0.0)
    site.valves["V2"] |= {"mv": "MV2", "Quality": mistake}
    site.start()
    await logs(caplog, "Not written: valves.V2.write_back.Quality")
    await at_next_beat(dcs)
    del site.valves["V2"]
    site.save()
    assert await moves(dcs)
    await site.stop()
    assert {name for name, _ in dcs.writes} == {"F1", "F2", "Q1", "H"}


async def test_a_quality_that_comes_late_is_remembered_even_through_an_emptied_state_dir(site, dcs):
    await dcs.remove("Q2")
    site.start()
    await at_next_beat(dcs)
    await dcs.add("Q2", 9)
    await holds(dcs, Q2=GOOD)
    shutil.rmtree(site.folder / "state")
    await until(lambda: list(site.folder.glob("state/write-back/*.json")), 6)
    await site.kill()
    del site.valves["V2"]
    site.start()
    assert await at_next_beat(dcs, "Q2") == [BAD]


async def test_a_leftover_on_a_standby_server_is_made_bad_before_its_heartbeat_moves(site, dcs):
    async with StrictDcs(TAGS) as standby:
        site.source["url"] = [dcs.url, standby.url]
        await start(site, dcs)
        await standby.set("Q2", GOOD)  # as a pair that copies its tags across would
        del site.valves["V2"]
        site.save()
        await holds(dcs, Q2=BAD)
        await site.stop()
        await faults.set_service_level(dcs, 10)
        site.start()
        assert await at_next_beat(standby, "Q1", "Q2") == [GOOD, BAD]


async def test_a_leftover_is_followed_through_a_renumbering(site, dcs):
    site.valves["V2"]["Quality"] = "ns=2;s=Q2"
    await start(site, dcs)
    await site.kill()
    await dcs.stop()
    dcs.namespaces, dcs.tags["Q2"] = ("urn:other", NAMESPACE), GOOD
    await dcs.start()
    stranger = await dcs.server.nodes.objects.add_variable("ns=2;s=Q2", "2:Q2", 0)
    await stranger.set_writable()
    del site.valves["V2"]
    site.start()
    assert await at_next_beat(dcs, "Q2") == [BAD]
    assert await stranger.read_value() == 0


async def test_a_leftover_is_read_but_never_written_at_another_address(site, dcs, caplog):
    await start(site, dcs)
    await site.kill()
    del site.valves["V2"]
    async with StrictDcs(TAGS | {"Q2": GOOD}) as other:  # for all that flowsoft knows, the same server
        site.source["url"] = other.url
        site.start()
        await logs(caplog, f"was named for {dcs.url} only")
        assert (other.beats, writes_to(other, "Q2")) == ({}, [])
        await other.set("Q2", BAD)
        assert await moves(other)
        site.source["url"] = dcs.url
        site.save()
        assert await at_next_beat(dcs, "Q2") == [BAD]


async def test_a_service_leaves_the_tags_of_the_others_in_its_state_dir_alone(site, dcs):
    site.valves["V2"] |= {"area": "Y", "Heartbeat": "H2"}
    site.start("Y")
    await start(site, dcs, "X")
    await site.kill("X")
    del site.valves["V2"]  # whose service refuses this file, and runs on
    site.start("X")
    assert await moves(dcs)
    await site.stop("X")
    assert BAD not in writes_to(dcs, "Q2")
    assert len(list((site.folder / "state/write-back").iterdir())) == 1


@pytest.mark.parametrize("fault", [lambda dcs: None, assign_ids], ids=["our ids", "its own ids"])
async def test_a_created_quality_whose_valve_is_removed_after_a_kill(site, dcs, fault):
    fault(dcs)
    site.source["create_under"] = "i=85"
    site.start()
    await shows(dcs, "X/V2/Quality", GOOD)
    await site.kill()
    last = (await created(dcs, "Heartbeat")).Value.Value
    del site.valves["V2"]
    site.start()

    async def has_moved():
        return (await created(dcs, "Heartbeat")).Value.Value != last

    await until(has_moved)
    assert (await created(dcs, "X", "V2", "Quality")).Value.Value == BAD


@pytest.mark.parametrize(
    "damage",
    [lambda text: text[:40], lambda text: json.dumps(json.loads(text) | {"version": 2})],
    ids=["cut short", "of a later release"],
)
async def test_a_file_that_cannot_be_read_is_reported_and_kept(site, dcs, caplog, damage):
    await start(site, dcs)
    await site.kill()
    (file,) = (site.folder / "state/write-back").iterdir()
    file.write_text(damaged := damage(file.read_text(encoding="utf-8")), encoding="utf-8")
    site.start()
    assert await moves(dcs)
    await logs(caplog, "The list of Quality tags in use cannot be read")
    assert file.with_suffix(".damaged").read_text(encoding="utf-8") == damaged
    assert json.loads(file.read_bytes())["version"] == 1


async def test_an_unwritable_file_stops_no_result_and_is_written_later(site, dcs, caplog):
    (site.folder / "state").mkdir()
    (obstacle := site.folder / "state/write-back").touch()
    await start(site, dcs)
    assert await moves(dcs)
    await logs(caplog, "The list of Quality tags in use is not saved")
    obstacle.unlink()
    await until(lambda: list(obstacle.glob("*.json")), 6)


async def test_a_disk_that_hangs_stops_no_result(site, dcs, caplog, clock, monkeypatch):
    answers = threading.Event()
    monkeypatch.setattr("os.fsync", lambda _: clock.park(answers))
    try:
        await start(site, dcs)
        assert await moves(dcs)
        await logs(caplog, "does not answer")
    finally:
        answers.set()
