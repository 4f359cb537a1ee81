"""Retention under a wall clock that lies."""

import logging
from datetime import timedelta

import pytest

from tests.record.rig import AT_ONCE, DEVELOPED, NORMAL, Rig

pytestmark = pytest.mark.virtual_clock

DAY, TEN_YEARS = 86400, timedelta(days=3653)
HEAD = '[record]\nretention = "10 d"\n'


async def an_acknowledged_episode(rig):
    await rig.run(1, DEVELOPED)
    await rig.alarms.acknowledge(rig.alarm().event_id, "ann")
    await rig.run(1, NORMAL)


def kept(rig):
    return rig.sql("SELECT (SELECT count(*) FROM episode), (SELECT count(*) FROM action)")[0]


async def run_for(rig, days):
    async with rig.running():
        await rig.run()
        for _ in range(days):
            await rig.skip(DAY)


@pytest.mark.parametrize("is_from_release_1", [False, True])
async def test_a_clock_that_stays_ahead_over_several_starts_removes_nothing_early(
    tmp_path, monkeypatch, caplog, is_from_release_1
):
    caplog.set_level(logging.INFO, "flowsoft")
    async with Rig(tmp_path, head=HEAD).running() as rig:
        await an_acknowledged_episode(rig)
    day = f"{rig.time:%Y-%m-%d}"
    if is_from_release_1:
        (rig.state_dir / "retention.json").unlink(missing_ok=True)
    monkeypatch.setattr("time.time", lambda: rig.time.timestamp())
    rig.time += TEN_YEARS
    for _ in range(3):
        await run_for(rig, days=3)
        assert kept(rig) == (1, 1)
    assert caplog.text.count("The clock is 3653.0 days further on") == 1
    await run_for(rig, days=2)
    assert kept(rig) == (0, 0)
    for what in ("episode", "action"):
        assert f"Removed 1 {what} from the journal, dated {day} to {day}, to keep within" in caplog.text


@pytest.mark.parametrize("step", [-TEN_YEARS, TEN_YEARS])
async def test_what_was_written_around_a_step_of_the_clock_stays_for_its_time(tmp_path, step):
    async with Rig(tmp_path, head=HEAD).running() as rig:
        await an_acknowledged_episode(rig)
        rig.time += step
        await an_acknowledged_episode(rig)
        rig.time -= step
    await run_for(rig, days=9)
    assert kept(rig) == (2, 2)
    await run_for(rig, days=2)
    assert kept(rig) == ((1, 1) if step.days > 0 else (0, 0))  # one is dated in the future


async def test_a_stop_delays_retention_only_for_what_was_written_before_it(tmp_path):
    async with Rig(tmp_path, head=HEAD).running() as rig:
        await rig.run()
    rig.time += timedelta(days=100)
    async with rig.running():
        await an_acknowledged_episode(rig)
    await run_for(rig, days=11)
    assert kept(rig) == (0, 0)


async def test_two_services_do_not_age_the_journal_twice_as_fast(tmp_path):
    plant = {"FV-1": f'area = "A"\n{AT_ONCE}', "FV-2": 'area = "B"'}
    a, b = (Rig(tmp_path, plant, HEAD, areas=(area,)) for area in "AB")
    async with a.running(), b.running():
        await an_acknowledged_episode(a)
        await b.run()
        a.time, b.time = a.time + TEN_YEARS, b.time + TEN_YEARS
        for day in range(1, 12):
            await a.skip(DAY)
            await b.skip(DAY)
            assert day == 10 or kept(a) == ((1, 1) if day < 10 else (0, 0))


@pytest.mark.parametrize("content", [b"", b"[[1e999, 0]]"])
async def test_a_spoilt_file_of_running_time_costs_nothing(tmp_path, content):
    async with Rig(tmp_path, head=HEAD).running() as rig:
        await an_acknowledged_episode(rig)
    (rig.state_dir / "retention.json").write_bytes(content)
    rig.time += TEN_YEARS
    async with rig.running():
        await rig.run()
        assert (rig.record.trouble, kept(rig)) == ("", (1, 1))


async def test_a_seat_that_release_1_last_used_long_ago_delays_nothing(tmp_path, caplog):
    async with Rig(tmp_path, head=HEAD).running() as rig:
        await an_acknowledged_episode(rig)
    (rig.state_dir / "retention.json").unlink()
    rig.sql("INSERT INTO seat_totals SELECT 1, seen - ?, totals FROM seat_totals", 400 * DAY)
    rig.sql("UPDATE episode SET ended = ended - ?", 11 * DAY)
    rig.sql("UPDATE action SET time = time - ?", 11 * DAY)
    await run_for(rig, days=0)
    assert (kept(rig), caplog.text) == ((0, 0), "")
