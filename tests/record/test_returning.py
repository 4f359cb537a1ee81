"""Valves that leave the configuration and come back."""

import pytest

from tests.record.rig import AT_ONCE, DEVELOPED, FLASHING, NORMAL, Rig

pytestmark = pytest.mark.virtual_clock


@pytest.mark.parametrize(("alarm", "gone_by"), [("", "reload"), (AT_ONCE, "restart")])
async def test_a_valve_that_comes_back_soon_resumes_its_episode(tmp_path, alarm, gone_by):
    whole, cut = {"FV-0": "", "FV-1": alarm}, {"FV-0": ""}
    rig = Rig(tmp_path, whole)

    async def leave_and_return():
        rig.reload(cut)
        await rig.run(5)
        assert rig.alarms.retained() == []
        assert rig.sql("SELECT count(ended) FROM episode") == [(1,)]
        rig.changes()
        rig.reload(whole)
        await rig.run(20)
        assert {change for _, change in rig.changes()} == {"restored", "quality"}

    async with rig.running():
        rig.inputs["FV-1.P2"] = DEVELOPED
        await rig.run(15)
        await rig.alarms.acknowledge(rig.alarm().event_id, "ann", "seen")
        before = await rig.alarms.shelve("FV-1", "cavitation", 3600, "ann")
        if gone_by == "reload":
            await leave_and_return()
    if gone_by == "restart":
        rig.valves = cut
        async with rig.running():
            await leave_and_return()
    async with rig.running():
        after = rig.alarm()
        assert (after.active, after.acknowledged, after.comment) == (True, True, "seen")
        assert (after.episode, after.shelved_until) == (before.episode, before.shelved_until)
    [(ended, duration)] = rig.sql("SELECT ended, duration FROM episode")
    assert (ended, duration) == (None, 34 if alarm else 24)  # without the 5 s of its absence


async def test_what_was_shelved_or_unacknowledged_is_back_at_once_and_can_clear(rig):
    await rig.run(1, FLASHING)
    await rig.run(1, DEVELOPED)
    await rig.alarms.acknowledge(rig.alarm().event_id, "ann")
    shelved = await rig.alarms.shelve("FV-1", "cavitation", 60, "ann")
    rig.reload({"FV-0": ""})
    rig.reload({"FV-1": AT_ONCE})
    assert (rig.alarm().acknowledged, rig.alarm().shelved_until) == (True, shelved.shelved_until)
    assert (rig.alarm("flashing").active, rig.alarm("flashing").acknowledged) == (False, False)
    await rig.run(61, NORMAL)
    assert not rig.alarm().retained
    assert rig.sql("SELECT count(*), count(ended) FROM episode") == [(2, 2)]


async def test_after_a_long_absence_it_is_a_new_episode(rig, clock):
    await rig.run(1, DEVELOPED)
    before = await rig.alarms.acknowledge(rig.alarm().event_id, "ann")
    rig.reload({"FV-0": ""})
    clock.advance(601)
    await rig.skip(601)
    rig.reload({"FV-1": AT_ONCE})
    await rig.run()
    assert (rig.alarm().episode == before.episode, rig.alarm().acknowledged) == (False, False)
