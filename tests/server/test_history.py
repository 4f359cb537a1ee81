"""HistoryRead, as asyncua's client sees it. Times are seconds after NOON."""

import asyncio
import threading
from datetime import UTC, datetime

import pytest
from asyncua import ua

from flowsoft.catalogue import outputs_of
from flowsoft.plant.inputs import SignalState
from flowsoft.store.archive import files
from flowsoft.store.archive.reader import ArchiveReader
from flowsoft.ua.server import limits
from tests.server.raw import names
from tests.server.rig import CAVITATING, DAY, NOON, TWO_AREAS, ours, read, refusal

CALCULATED = 0x401
NO_DATA, NO_BOUND = ua.StatusCodes.BadNoData, ua.StatusCodes.BadBoundNotFound


def raw(start, end, count=0, bounds=False):
    times = (
        ua.get_win_epoch() if it is None else datetime.fromtimestamp(NOON + it, UTC) for it in (start, end)
    )
    return ua.ReadRawModifiedDetails(False, *times, count, bounds)


async def ask(client, details, *nodes, stamps=ua.TimestampsToReturn.Source, releases=False):
    """A node is an id of ours, or that and a continuation point."""
    pairs = [(node, None) if isinstance(node, str) else node for node in nodes]
    items = [ua.HistoryReadValueId(ours(name), ContinuationPoint=point) for name, point in pairs]
    return await client.uaclient.history_read(ua.HistoryReadParameters(details, stamps, releases, items))


async def pages(client, details, name="FV-1.Flow"):
    found, point = [], None
    while point or not found:
        (result,) = await ask(client, details, (name, point))
        result.StatusCode.check()
        found.append(result.HistoryData.DataValues)
        point = result.ContinuationPoint
    return found


def when(value):
    return round(value.SourceTimestamp.timestamp() - NOON, 6)


async def stamped(client, details, name="FV-1.Flow"):
    return [(when(it), it.StatusCode.value) for page in await pages(client, details, name) for it in page]


def keep(rig, *seconds):
    for second in seconds:
        rig.keep(NOON + second)


async def summarise(rig):
    await rig.archive.flush()
    await rig.archive.tidy(NOON + 3 * DAY)


# After Part 11's table of bounding values. In brackets is the time of a Bad_BoundNotFound.
BOUNDS = [
    (0, 5, 0, "0 2 3 5", "0 2 3"),
    (1, 4, 0, "0 2 3 5", "2 3"),
    (5, 0, 0, "5 3 2 0", "5 3 2"),
    (4, 1, 0, "5 3 2 0", "3 2"),
    (-1, 5, 0, "[-1] 0 2 3 5", "0 2 3"),
    (1, 7, 0, "0 2 3 5 6 [7]", "2 3 5 6"),
    (7, -1, 0, "[7] 6 5 3 2 0 [-1]", "6 5 3 2 0"),
    (0, None, 3, "0 2 3", "0 2 3"),
    (0, None, 6, "0 2 3 5 6 [7]", "0 2 3 5 6"),
    (7, None, 6, "6 [7]", ""),
    (None, 6, 3, "6 5 3", "6 5 3"),
    (None, 6, 6, "6 5 3 2 0 [-1]", "6 5 3 2 0"),
    (None, -9, 6, "0 [-1]", ""),
    (-9, -9, 0, "[-9] 0", ""),
    (0, 0, 0, "0 2", "0"),
    (1, 1, 0, "0 2", ""),
    (8, 9, 0, "6 [9]", ""),
]


@pytest.mark.parametrize("page_size", [1, 2, 100])
async def test_the_standards_examples_in_pages_of_any_size(rig, client, monkeypatch, page_size):
    monkeypatch.setattr(limits, "HISTORY_VALUES", page_size)
    keep(rig, 0, 2, 3)
    await rig.archive.flush()
    keep(rig, 5, 6)
    for start, end, count, *expected in BOUNDS:
        for bounds, times in zip((True, False), expected, strict=True):
            rows = await stamped(client, raw(start, end, count, bounds))
            found = " ".join(f"[{at:g}]" if status == NO_BOUND else f"{at:g}" for at, status in rows)
            assert found == times, (start, end, count, bounds)


async def test_every_tag_has_its_live_type_value_and_status(rig, client):
    tags, live = [ours(f"FV-1.{output.tag}") for output in outputs_of(rig.config.assets[0])], []
    changes = [(None, SignalState.GOOD), (CAVITATING, SignalState.UNCERTAIN), (None, SignalState.BAD)]
    for second, (p2, state) in enumerate(changes):
        rig.states["FV-1.P2"] = state
        rig.keep(NOON + second + 0.123456, p2)
        live.append(await client.read_attributes([client.get_node(tag) for tag in tags]))
    assert [each[0].StatusCode.name for each in live] == ["Good", "Uncertain", "Bad"]
    for _ in ("from memory", "from the disk"):
        for tag, expected in zip(tags, zip(*live, strict=True), strict=True):
            period = raw(0, 9)
            found = await client.get_node(tag).read_raw_history(period.StartTime, period.EndTime, 0, False)
            assert [when(it) for it in found] == [0.123456, 1.123456, 2.123456]
            for value, then in zip(found, expected, strict=True):
                assert (value.Value.VariantType, value.StatusCode) == (
                    then.Value.VariantType,
                    then.StatusCode,
                )
                assert value.Value.Value == pytest.approx(then.Value.Value)
        await rig.archive.flush()


async def test_means_are_marked_and_downtime_is_a_gap(rig, client):
    keep(rig, 10, 70, 190, DAY - 50)
    await summarise(rig)
    keep(rig, DAY + 1, DAY + 2, DAY + 20)
    means = [(0, CALCULATED), (60, CALCULATED), (120, NO_DATA), (180, CALCULATED), (240, NO_DATA)]
    whole = [*means, (DAY - 60, CALCULATED), (DAY + 1, 0), (DAY + 2, 0), (DAY + 3, NO_DATA), (DAY + 20, 0)]
    for name in ("FV-1.Flow", "FV-1.Reason"):
        for count in (0, 1, 3):
            assert await stamped(client, raw(-1, 2 * DAY, count), name) == whole
            assert await stamped(client, raw(2 * DAY, -1, count), name) == whole[::-1]
    assert await stamped(client, raw(200, 300)) == await stamped(client, raw(300, 200)) == [(240, NO_DATA)]
    assert await stamped(client, raw(500, 600, bounds=True)) == whole[4:6]
    assert names(await ask(client, raw(500, 600), "FV-1.Flow")) == ["GoodNoData"]


async def test_a_damaged_hour_is_a_gap(rig, client, caplog):
    caplog.set_level("CRITICAL", "flowsoft.store")
    keep(rig, -1, 0, 3600)
    await rig.archive.flush()
    files.path_of(rig.config.state_dir / files.FOLDER, NOON, is_minutes=False).write_bytes(b"ruin" * 999)
    assert await stamped(client, raw(-9, 9999)) == [(-1, 0), (0, NO_DATA), (3600, 0)]


async def test_a_new_unit_converts_the_past_and_ends_a_read_under_way(rig, client):
    keep(rig, 0, 1)
    (first,) = await ask(client, raw(0, 999, 1), "FV-1.Flow")
    rig.reload(valves=TWO_AREAS | {"FV-1": 'flow_unit = "L/min"'})
    keep(rig, 2, 60)
    (second,) = await ask(client, raw(0, 999, 1), ("FV-1.Flow", first.ContinuationPoint))
    assert second.StatusCode.name == "BadContinuationPointInvalid"
    await summarise(rig)  # which gives the first minute a mean in each unit
    found = await pages(client, raw(0, 999, 1))
    assert [(when(it), it.Value.Value) for (it,) in found] == [
        (0, pytest.approx(600)),
        (60, pytest.approx(600)),
    ]


async def test_timestamps(rig, client):
    keep(rig, 0)
    noon, choice = datetime.fromtimestamp(NOON, UTC), ua.TimestampsToReturn
    for stamps, expected in (
        (choice.Source, (noon, None)),
        (choice.Server, (None, noon)),
        (choice.Both, (noon, noon)),
    ):
        for result in await ask(client, raw(0, 1), "FV-1.Flow", "FV-1.Reason", stamps=stamps):
            assert [(it.SourceTimestamp, it.ServerTimestamp) for it in result.HistoryData.DataValues] == [
                expected
            ]
    assert (
        await refusal(ask(client, raw(0, 1), "FV-1.Flow", stamps=choice.Neither))
        == "BadTimestampsToReturnInvalid"
    )


async def test_what_is_refused_harms_no_other_node(rig, client):
    keep(rig, 0)
    unsupported = "BadHistoryOperationUnsupported"
    others = ("FV-1", "FV-1.Flow.EURange", "Flowsoft.Heartbeat", "FV-1.Deviation", "FV-1.Flow")
    assert names(await ask(client, raw(0, 1), *others)) == [*[unsupported] * 3, "BadNodeIdUnknown", "Good"]
    kinds = (
        ua.ReadRawModifiedDetails(True),
        ua.ReadProcessedDetails(),
        ua.ReadAtTimeDetails(),
        ua.ReadEventDetails(),
    )
    for details in kinds:
        assert names(await ask(client, details, "FV-1.Flow")) == [unsupported]
    for details in (raw(0, None), raw(None, 0), raw(None, None, 5), ua.ExtensionObject()):
        assert names(await ask(client, details, "FV-1.Flow")) == ["BadHistoryOperationInvalid"]
    assert await refusal(ask(client, raw(0, 1))) == "BadNothingToDo"
    assert await refusal(ask(client, raw(0, 1), *["FV-1.Flow"] * 1001)) == "BadTooManyOperations"
    ever = datetime(1601, 1, 2, tzinfo=UTC), datetime.max.replace(tzinfo=UTC)
    for period in (ever, ever[::-1]):
        found = await stamped(client, ua.ReadRawModifiedDetails(False, *period, 0, True))
        assert [status for _, status in found] == [NO_BOUND, 0, NO_BOUND]


async def test_it_needs_a_session(rig):
    client = rig.client()
    await client.connect_sessionless()
    assert await refusal(ask(client, raw(0, 1), "FV-1.Flow")) == "BadSessionIdInvalid"
    await client.disconnect_sessionless()


async def test_a_continuation_point_serves_one_session_and_one_node_once(rig, client, monkeypatch):
    monkeypatch.setattr(limits, "HISTORY_NODES", 4)
    keep(rig, 0, 1)
    details, invalid = raw(0, 9, 1), ["BadContinuationPointInvalid"]
    points = [("FV-1.Flow", (await ask(client, details, "FV-1.Flow"))[0].ContinuationPoint) for _ in range(5)]
    oldest, used, released, misused, foreign = points
    assert names(await ask(client, details, used)) == ["Good"]
    (result,) = await ask(client, details, released, releases=True)
    assert (result.StatusCode.name, result.HistoryData.DataValues) == ("Good", [])
    for node in (oldest, used, released, ("FV-2.Flow", misused[1]), ("FV-1.Flow", b"made up")):
        assert names(await ask(client, details, node)) == invalid
    async with rig.client() as other:
        assert names(await ask(other, details, foreign)) == invalid
    assert names(await ask(client, details, foreign)) == ["Good"]


@pytest.mark.parametrize(("limit", "value"), [("HISTORY_BYTES", 3000), ("HISTORY_SECONDS", 0)])
async def test_a_large_request_comes_in_parts(rig, client, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    rig.states["FV-1.P2"] = SignalState.BAD
    keep(rig, *range(100))
    found = {name: [] for name in ("FV-1.Reason", "FV-1.Flow", "FV-2.Flow")}
    waiting, rounds = dict.fromkeys(found), 0
    while waiting:
        results = dict(zip(waiting, await ask(client, raw(0, 999), *waiting.items()), strict=True))
        for name, result in results.items():
            found[name] += map(when, result.HistoryData.DataValues)
        waiting = {name: it.ContinuationPoint for name, it in results.items() if it.ContinuationPoint}
        rounds += 1
    assert rounds >= 3
    assert all(times == list(range(100)) for times in found.values())


async def test_slow_queries_hold_up_neither_the_cycle_nor_the_dashboard(rig, client, monkeypatch):
    is_reading, may_go, pieces = threading.Event(), threading.Event(), ArchiveReader.pieces

    def slow(*arguments, **options):
        is_reading.set()
        assert may_go.wait(60)
        return pieces(*arguments, **options)

    monkeypatch.setattr(ArchiveReader, "pieces", slow)
    keep(rig, 0)
    queries = asyncio.gather(*(stamped(client, raw(0, 1)) for _ in range(3)))
    assert await asyncio.to_thread(is_reading.wait, 60)
    rig.step(mv=0)
    assert await read(client, "FV-1.Flow") == (0, "Good")
    assert await rig.archive.read(lambda _: "served") == "served"
    may_go.set()
    assert await queries == [[(0, 0)]] * 3
