"""Deadbands, sampling intervals and queues. Sigma is 1000 / drop, and CavitationMargin is P2 - 502."""

import asyncio
from dataclasses import replace

import pytest
from asyncua import ua

from flowsoft.plant.inputs import SignalState
from tests.server.raw import Collector, item, names, send
from tests.server.rig import CAVITATING, NORMAL, refusal
from tests.support.processes import until

pytestmark = pytest.mark.virtual_clock

MARGIN = "FV-1.CavitationMargin"
UNCERTAIN, BAD, OVERFLOW = 0x40000000, 0x80000000, 0x480


def deadband(size, kind=ua.DeadbandType.Absolute, trigger=ua.DataChangeTrigger.StatusValue):
    return ua.DataChangeFilter(trigger, kind, size)


@pytest.fixture
async def collector(client):
    return await Collector.create(client)


def ramp(rig, steps):
    for step in range(1, steps + 1):
        rig.step(NORMAL - step)


@pytest.mark.parametrize("filter", [deadband(4.5), deadband(0.225, ua.DeadbandType.Percent)])
async def test_a_slow_ramp_adds_up_to_the_deadband(rig, collector, filter):
    await collector.monitor(item(MARGIN, queue=100, filter=filter))
    ramp(rig, 17)
    assert await collector.values() == [400, 395, 390, 385]


async def test_a_change_of_status_passes_any_deadband(rig, collector):
    await collector.monitor(item(MARGIN, queue=100, filter=deadband(1e6)))
    for state in (
        SignalState.GOOD,
        SignalState.UNCERTAIN,
        SignalState.UNCERTAIN,
        SignalState.BAD,
        SignalState.BAD,
        SignalState.GOOD,
    ):
        rig.states["FV-1.P2"] = state
        rig.step(NORMAL - 1)
    assert await collector.samples() == [(400, 0), (399, UNCERTAIN), (None, BAD), (399, 0)]


async def test_the_status_trigger(rig, collector):
    await collector.monitor(item(MARGIN, queue=9, filter=deadband(0, 0, ua.DataChangeTrigger.Status)))
    ramp(rig, 3)
    rig.states["FV-1.P2"] = SignalState.UNCERTAIN
    rig.step()
    assert await collector.samples() == [(400, 0), (397, UNCERTAIN)]


async def test_a_deadband_never_hides_a_state_or_an_alarm(rig, collector):
    await collector.monitor(
        *(item(f"FV-1.{tag}", queue=9, filter=deadband(50)) for tag in ("Regime", "CavitationAlarm"))
    )
    rig.step(CAVITATING)
    assert await collector.values() == [1, 4, False, True]


async def test_wrong_items_are_refused_one_by_one(collector):
    results = await collector.monitor(
        item(MARGIN, filter=deadband(-1)),
        item(MARGIN, filter=deadband(float("nan"))),
        item(MARGIN, filter=deadband(101, ua.DeadbandType.Percent)),
        item(MARGIN, filter=ua.AggregateFilter()),
        item(MARGIN, filter=deadband(1), attribute=ua.AttributeIds.DisplayName),
        item("FV-9.Flow"),
        item("FV-1"),
        item(MARGIN, sampling=float("nan")),
    )
    assert names(results) == [
        *["BadDeadbandFilterInvalid"] * 3,
        "BadMonitoredItemFilterUnsupported",
        "BadFilterNotAllowed",
        "BadNodeIdUnknown",
        "BadAttributeIdInvalid",
        "Good",
    ]
    assert await collector.values() == [400]


async def test_sampling_intervals_are_whole_cycles(client):
    collector = await Collector.create(client, interval=4000)
    results = await collector.monitor(
        *(item(MARGIN, sampling=ms) for ms in (0, 250, 1000, 2500, -1, float("inf")))
    )
    assert [result.RevisedSamplingInterval for result in results] == [1000, 1000, 1000, 3000, 4000, 3_600_000]


async def test_a_slow_item_gets_one_sample_an_interval_and_never_loses_the_last(rig, collector, monkeypatch):
    monkeypatch.setattr("flowsoft.ua.server.values.TagValues.now", lambda _: rig.clock)
    await collector.monitor(item(MARGIN, sampling=3000, queue=100))
    ramp(rig, 7)
    rig.step()
    assert await collector.values() == [400, 397, 394]
    rig.step()
    assert await collector.values() == [393]


@pytest.mark.parametrize(
    ("queue", "discard_oldest", "expected"),
    [
        (1, True, [(395, 0)]),
        (0, False, [(395, 0)]),
        (3, True, [(397, OVERFLOW), (396, 0), (395, 0)]),
        (3, False, [(400, 0), (399, 0), (395, OVERFLOW)]),
    ],
)
async def test_a_full_queue(rig, collector, queue, discard_oldest, expected):
    await collector.monitor(item(MARGIN, queue=queue, discard_oldest=discard_oldest))
    ramp(rig, 5)
    assert await collector.samples() == expected


async def test_modes_and_changes_of_an_item(rig, client, collector):
    (created,) = await collector.monitor(item(MARGIN, queue=9, mode=ua.MonitoringMode.Sampling))
    id = created.MonitoredItemId

    async def set_mode(mode):
        asked = ua.SetMonitoringModeParameters(collector.id, ua.MonitoringMode[mode], [id, 999])
        assert names(await client.uaclient.set_monitoring_mode(asked)) == [
            "Good",
            "BadMonitoredItemIdInvalid",
        ]

    ramp(rig, 1)
    assert await collector.values() == []
    await set_mode("Reporting")
    assert await collector.values() == [400, 399]
    await set_mode("Disabled")
    ramp(rig, 3)
    await set_mode("Reporting")
    assert await collector.values() == [397]

    wanted = item(MARGIN, handle=7, queue=20, filter=deadband(5)).RequestedParameters
    asked = ua.ModifyMonitoredItemsParameters(collector.id, 2, [ua.MonitoredItemModifyRequest(id, wanted)])
    (modified,) = await client.uaclient.modify_monitored_items(asked)
    assert modified.RevisedQueueSize == 20
    ramp(rig, 10)
    assert [(it.ClientHandle, it.Value.Value.Value) for it in await collector.notifications()] == [(7, 391)]
    assert names(await collector.forget(id, id)) == ["Good", "BadMonitoredItemIdInvalid"]
    rig.step(NORMAL)
    assert await collector.values() == []


async def test_publishing_can_be_paused(rig, client, collector):
    await collector.monitor(item(MARGIN))
    for is_enabled, expected in ((False, []), (True, [400])):
        await client.uaclient.set_publishing_mode(ua.SetPublishingModeParameters(is_enabled, [collector.id]))
        assert await collector.values() == expected


async def test_other_attributes_follow_their_nodes(rig, collector):
    clock = ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)
    await collector.monitor(
        item(clock, 1), item("FV-1.CavitationCondition.ActiveState.Id", 2), item("FV-1", 3, attribute=4)
    )
    heard = {1: [], 2: [], 3: []}

    async def has_heard_all():
        for each in await collector.notifications():
            heard[each.ClientHandle].append(each.Value.Value.Value)
        return len(heard[1]) > 1 and len(heard[2]) > 1

    await has_heard_all()
    rig.step(CAVITATING)
    await until(has_heard_all)
    assert (heard[2], heard[3]) == ([False, True], [ua.LocalizedText("FV-1")])


async def test_a_frame_goes_out_at_once_to_a_client_as_fast_as_the_cycle(rig, client):
    rig.server.reconfigure(replace(rig.config, cycle=1000.0))
    collector = await Collector.create(client, interval=1_000_000)
    await collector.monitor(item(MARGIN))
    for p2, margin in ((900, 398), (800, 298)):
        waiting = asyncio.ensure_future(collector.values())
        rig.step(p2)
        assert await waiting == [margin]


async def test_a_slower_client_is_not_hurried(rig, client):
    collector = await Collector.create(client, interval=1500)
    await collector.monitor(item(MARGIN))
    first = await collector.publish()
    rig.step(900)
    second = await collector.publish()
    assert (
        second.NotificationMessage.PublishTime - first.NotificationMessage.PublishTime
    ).total_seconds() > 1.49


async def test_messages_are_kept_until_acknowledged(rig, client, collector):
    await collector.monitor(item(MARGIN))
    first = (await collector.publish()).NotificationMessage
    keep_alive = await collector.publish()
    assert (first.SequenceNumber, keep_alive.NotificationMessage.SequenceNumber) == (1, 2)
    assert keep_alive.AvailableSequenceNumbers == [1]
    again = ua.RepublishParameters(collector.id, 1)
    assert (await send(client, "Republish", again)).NotificationMessage == first
    assert names((await collector.publish(1, 1)).Results) == ["Good", "BadSequenceNumberUnknown"]
    assert await refusal(send(client, "Republish", again)) == "BadMessageNotAvailable"


async def test_a_client_that_takes_little_at_a_time_sees_every_item(rig, client):
    collector = await Collector.create(client, most=2)
    await collector.monitor(*(item(MARGIN, handle) for handle in range(6)))
    handles = []
    for step in range(3):
        rig.step(800 + step)
        (data,) = (await collector.publish()).NotificationMessage.NotificationData
        handles += [each.ClientHandle for each in data.MonitoredItems]
    assert handles == list(range(6))
