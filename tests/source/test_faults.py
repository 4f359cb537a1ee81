"""Reading from servers that misbehave as real ones do. Faults of writing and of security are beside those."""

import asyncio
import logging
import math
import time
from contextlib import AsyncExitStack
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest
from asyncua import Client, ua

from flowsoft.errors import InputError
from flowsoft.plant.inputs import SignalState
from flowsoft.ua.source import Source, read_once
from tests.source import misbehaviour as faults
from tests.source.harness import CYCLE, fails_with, in_background, reading, said, seen, sees, settings, tags
from tests.support.dcs import DROP, NAMESPACE, Dcs, refuse
from tests.support.processes import until

pytestmark = pytest.mark.virtual_clock

MANY = {f"T{number}": float(number) for number in range(120)}


async def test_down_at_the_start(caplog):
    caplog.set_level(logging.INFO, "flowsoft")
    dcs = Dcs({"A": 1.0})
    async with reading(dcs.url, "A") as source:
        await fails_with(source, "refuses the connection")
        async with dcs:
            await sees(source, 1)
    assert [line.split(" opc.tcp")[0] for line in said(caplog)][:2] == ["No link to", "Connected to"]


@pytest.mark.parametrize("how", ["advertised", "refused", "truncated"])
async def test_a_cap_on_the_nodes_in_a_call(how):
    async with Dcs(MANY) as dcs:
        refused = faults.cap_calls(dcs, 50, silently=how == "truncated")
        if how == "advertised":
            await faults.advertise_cap(dcs, 50)
        async with reading(dcs.url, *MANY) as source:
            await sees(source, *MANY.values())
            dcs.cut()
            await dcs.set("T119", -1.0)
            await sees(source, *range(119), -1)
            assert source.link.reconnects == 1
            assert dcs.monitored == 120
        assert (await read_once(settings(dcs.url), tags(*MANY)))[0].tolist() == [*range(119), -1]
        assert bool(refused) == (how != "advertised")


@pytest.mark.parametrize("hangs_up", [True, False])
async def test_a_long_call_that_is_never_answered(hangs_up, no_task_left):
    def choke(request):
        if len(request.Parameters.ItemsToCreate) <= 50:
            return None
        if hangs_up:
            dcs.cut()
        return DROP

    async with Dcs(MANY) as dcs:
        dcs.before[ua.CreateMonitoredItemsRequest].append(choke)
        async with reading(dcs.url, *MANY) as source:
            await sees(source, *MANY.values())


async def test_no_data_change_filters(dcs):
    faults.refuse_filters(dcs)
    async with reading(dcs.url, "A", "B") as source:
        await sees(source, 1, 2)
        assert dcs.monitored == 2


@pytest.mark.parametrize("request_type", [ua.CreateSubscriptionRequest, ua.CreateMonitoredItemsRequest])
async def test_tags_that_cannot_be_monitored_are_read(dcs, request_type, caplog):
    dcs.before[request_type].append(lambda _: refuse("BadResourceUnavailable"))
    async with reading(dcs.url, "A", "Absent") as source:
        await sees(source, 1, "MISSING")
        await dcs.set("A", 3.0)
        await sees(source, 3, "MISSING")
    assert "will not monitor nsu=urn:dcs;s=A (BadResourceUnavailable)" in caplog.text


async def test_namespaces_renumbered_at_a_restart(dcs, caplog):
    source = Source(settings(dcs.url), [dcs.tag("A"), "ns=2;s=A"], CYCLE)
    async with in_background(source.run()):
        await sees(source, 1, 1)
        await dcs.stop()
        dcs.namespaces, dcs.tags = ("urn:other", NAMESPACE), {"A": 5.0}
        dcs.configure = lambda server: server.nodes.objects.add_variable("ns=2;s=A", "2:A", 666.0)
        await dcs.start()
        await sees(source, 5, 666)
    assert "Namespace 2 of the source was urn:dcs and is now urn:other" in caplog.text


async def test_namespaces_renumbered_within_a_session(dcs):
    await dcs.server.nodes.objects.add_variable("ns=3;s=A", "3:A", 5.0)
    async with reading(dcs.url, "A") as source:
        await sees(source, 1)
        await dcs.set(
            "Server_NamespaceArray", [*dcs.get("Server_NamespaceArray")[:2], "urn:other", NAMESPACE]
        )
        await sees(source, 5)


async def test_a_namespace_and_its_tags_come_after_the_session():
    async with Dcs(namespaces=()) as dcs, reading(dcs.url, "A") as source:
        await sees(source, "MISSING")
        await dcs.server.register_namespace(NAMESPACE)
        await dcs.add("A", 1.0)
        await sees(source, 1)


@pytest.mark.parametrize("tells", [True, False])
async def test_a_tag_lost_in_a_download_comes_back(dcs, tells, caplog):
    async with reading(dcs.url, "A", "B") as source:
        await sees(source, 1, 2)
        await dcs.remove("A", tell=tells)
        await sees(source, "MISSING", 2)
        await until(lambda: "lacks or hides nsu=urn:dcs;s=A (BadNodeIdUnknown)" in caplog.text)
        await dcs.add("A", 9.0)
        await dcs.set("B", 3.0)
        await sees(source, 9, 3)


async def test_changes_stop_while_reads_work(dcs, caplog):
    async with reading(dcs.url, "A", "B") as source:
        await sees(source, 1, 2)
        faults.withhold_changes(dcs)
        for value in (3.0, 4.0):
            await dcs.set("A", value)
            await sees(source, value, 2)
    assert "did not report a change of nsu=urn:dcs;s=A" in caplog.text


async def test_a_late_tag_is_read_meanwhile_and_only_a_dead_one_is_subscribed_again(dcs):
    made = []
    async with reading(dcs.url, "A", "B") as source:
        await sees(source, 1, 2)
        dcs.before[ua.CreateMonitoredItemsRequest].append(
            lambda request: made.append(
                [each.ItemToMonitor.NodeId for each in request.Parameters.ItemsToCreate]
            )
        )
        await dcs.set("A", 3.0, tell=False)
        await dcs.set("B", 4.0, tell=False)
        await sees(source, 3, 4)
        await dcs.set("A", 3.0)
        await until(lambda: made)
        assert made[0] == [dcs.node_id("B")]
        assert source.link.reconnects == 0


async def test_a_cut_in_a_long_call_does_not_shorten_the_calls_of_later_sessions(no_task_left):
    sizes = []

    def cut_the_second(request):
        if (size := len(request.Parameters.NodesToRead)) > 20:
            sizes.append(size)
            if len(sizes) == 2:
                dcs.cut()

    async with Dcs(MANY) as dcs:
        dcs.before[ua.ReadRequest].append(cut_the_second)
        dcs.before[ua.CreateSubscriptionRequest].append(lambda _: refuse("BadResourceUnavailable"))
        async with reading(dcs.url, *MANY):
            await until(lambda: len(sizes) > 2)
    assert sizes[:3] == [120] * 3


async def test_a_tag_goes_bad_without_telling(dcs):
    async with reading(dcs.url, "A", "B") as source:
        await sees(source, 1, 2)
        await dcs.set("A", 1.0, "BadNoCommunication", tell=False)
        await sees(source, "NO_COMMUNICATION", 2)
        await dcs.set("A", 1.5)
        await sees(source, 1.5, 2)


async def test_a_dropped_subscription(dcs):
    async with reading(dcs.url, "A") as source:
        await sees(source, 1)
        await dcs.server.iserver.subscription_service.delete_subscriptions(list(dcs.subscriptions))
        await sees(source, "NO_LINK")
        await dcs.set("A", 2.0)
        await sees(source, 2)


async def test_a_subscription_that_the_server_declares_timed_out(dcs, caplog):
    def declare(response):
        status = ua.StatusChangeNotification(ua.StatusCode(ua.StatusCodes.BadTimeout))
        response.Parameters.NotificationMessage.NotificationData = [status]
        faults.publish_normally(dcs)

    async with reading(dcs.url, "A") as source:
        await sees(source, 1)
        dcs.after[ua.PublishResponse].append(declare)
        await until(lambda: "dropped the subscription (BadTimeout)" in caplog.text)
        await sees(source, 1)


async def test_a_server_that_slows_publishing_is_asked_for_frequent_keep_alives(dcs):
    def slow(request):
        request.Parameters.RequestedPublishingInterval = 500

    dcs.before[ua.CreateSubscriptionRequest].append(slow)
    asked = []
    dcs.before[ua.ModifySubscriptionRequest].append(lambda request: asked.append(request.Parameters))
    async with reading(dcs.url, "A", timeout="5 s") as source:
        await sees(source, 1)
    assert [each.RequestedPublishingInterval * each.RequestedMaxKeepAliveCount for each in asked] == [1000]


async def test_a_steady_value_with_an_old_timestamp(dcs):
    await dcs.set("A", 4.0, stamp=datetime.now(UTC) - timedelta(days=1))
    audits = []
    dcs.before[ua.ReadRequest].append(
        lambda request: audits.extend(
            each for each in request.Parameters.NodesToRead if each.NodeId.Identifier == "A"
        )
    )
    async with reading(dcs.url, "A") as source:
        await until(lambda: len(audits) >= 2)
        assert seen(source) == [4]


async def test_good_values_from_an_unplugged_controller(dcs, caplog):
    keys = {"heartbeat": dcs.tag("B"), "heartbeat_timeout": "1 s"}
    async with reading(dcs.url, "A", **keys) as source:
        # Frozen from the start: there is no moment in which the value is believed.
        assert await until(lambda: {1, "STALE"} & {*seen(source)}) == {"STALE"}
        async with in_background(faults.beat(dcs, "B")):
            await sees(source, 1)
            assert (await read_once(settings(dcs.url, heartbeat=dcs.tag("B")), tags("A")))[0] == [1]
        await sees(source, "STALE")
        assert (await read_once(settings(dcs.url, **keys), tags("A")))[1] == [SignalState.STALE]
    assert "is not changing" in caplog.text
    with pytest.raises(InputError, match=r"source\.heartbeat: the source has no tag"):
        await read_once(settings(dcs.url, heartbeat=dcs.tag("Typo")), tags("A"))


async def test_values_that_are_not_numbers():
    odd = {
        "Null": (None, "BadSensorFailure", "SENSOR_FAILURE"),
        "GoodNull": (None, "Good", "NOT_A_NUMBER"),
        "Number": (3.0, "BadInternalError", "BAD"),
        "NaN": (math.nan, "Good", "NOT_A_NUMBER"),
        "Infinite": (math.inf, "Good", "NOT_A_NUMBER"),
        "Text": ("12.5", "Good", "NOT_A_NUMBER"),
        "NotUtf8": (ua.Variant("給水".encode("shift_jis"), ua.VariantType.String), "Good", "NOT_A_NUMBER"),
        "Array": ([1.0, 2.0], "Good", "NOT_A_NUMBER"),
        "Structure": (ua.Range(0, 1), "Good", "NOT_A_NUMBER"),
    }
    async with Dcs(dict.fromkeys([*odd, "Sound"], 1.0)) as dcs, reading(dcs.url, *odd, "Sound") as source:
        await sees(source, *[1] * 10)
        for name, (value, status, _) in odd.items():
            await dcs.set(name, value, status)
        await dcs.set("Sound", 2.0)
        await sees(source, *(state for _, _, state in odd.values()), 2)
        for name in odd:
            await dcs.set(name, 5.0)
        await sees(source, *[5] * 9, 2)


async def test_an_advertised_host_that_does_not_resolve(dcs, monkeypatch):
    faults.advertise_host(dcs, "dcs.invalid")
    looked_up = []

    async def resolve_nothing(host, *_, **__):
        looked_up.append(host)
        raise OSError

    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", resolve_nothing)
    async with reading(dcs.url, "A") as source:
        await sees(source, 1)
    assert looked_up == []


@pytest.mark.parametrize(("hours", "words"), [(-3, "s behind ours"), (0.1, "s ahead of ours")])
async def test_a_clock_that_is_off(dcs, hours, words, caplog):
    faults.shift_clock(dcs, timedelta(hours=hours))
    tokens = faults.shorten_lifetimes(dcs, session=60, channel=2)
    async with reading(dcs.url, "A") as source:
        await until(lambda: len(tokens) > 3)
        await dcs.set("A", 2.0)
        await sees(source, 2)
        assert source.link.clock_skew == pytest.approx(hours * 3600, abs=0.01)
        assert source.link.reconnects == 0
    (line,) = said(caplog)
    assert words in line


async def test_a_session_timeout_of_seconds(dcs):
    faults.shorten_lifetimes(dcs, session=3, channel=3600)
    async with reading(dcs.url, "A", timeout="60 s", sampling="30 s") as source:
        await until(lambda: dcs.sessions)
        (session,) = dcs.sessions
        await asyncio.sleep(10)
        assert dcs.sessions == [session]
        assert source.link.detail in ("", "Not connected yet.")


async def test_two_sessions_allowed_and_one_taken(dcs):
    faults.limit_sessions(dcs, 2)
    async with Client(dcs.url):
        for _ in range(3):
            async with reading(dcs.url, "A") as source:
                await sees(source, 1)
                assert len(dcs.sessions) == 2
            assert len(dcs.sessions) == 1
        async with Client(dcs.url), reading(dcs.url, "A") as source:
            await fails_with(source, "no session free")


async def test_a_server_that_is_not_running_is_not_believed(dcs):
    async with reading(dcs.url, "A") as source:
        await sees(source, 1)
        await dcs.set("Server_ServerStatus_State", ua.Variant(6, ua.VariantType.Int32))
        await fails_with(source, "CommunicationFault, not Running")
        await dcs.set("Server_ServerStatus_State", ua.Variant(0, ua.VariantType.Int32))
        await sees(source, 1)


async def test_a_port_that_speaks_something_else(no_task_left):
    async def answer(reader, writer):
        await reader.read(8)
        writer.write(b"HTTP/1.1 400 Bad Request\r\n\r\n")
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1") as server:
        url = f"opc.tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        async with reading(url, "A") as source:
            await fails_with(source, "closed the connection")


async def test_many_faults_at_once(no_task_left):
    async with Dcs(MANY) as dcs:
        faults.cap_calls(dcs, 16)
        faults.refuse_filters(dcs)
        faults.advertise_host(dcs, "dcs.invalid")
        faults.shift_clock(dcs, timedelta(hours=-5))
        faults.shorten_lifetimes(dcs, session=2, channel=0.5)
        faults.limit_sessions(dcs, 1)
        async with reading(dcs.url, *MANY) as source:
            await sees(source, *MANY.values())
            dcs.frozen = True
            await sees(source, *["NO_LINK"] * 120)
            await dcs.stop()
            dcs.frozen, dcs.namespaces = False, ("urn:other", NAMESPACE)
            dcs.tags = {name: -value for name, value in MANY.items() if name != "T0"}
            faults.withhold_changes(dcs)
            await dcs.start()
            await sees(source, "MISSING", *range(-1, -120, -1))
            await dcs.add("T0", 7.0)
            await dcs.set("T1", "text")
            await sees(source, 7, "NOT_A_NUMBER", *range(-2, -120, -1))


async def test_with_default_settings_a_fault_shows_in_10_s_and_clears_in_30(no_task_left):
    async def kill(dcs):
        await dcs.stop()
        yield
        await dcs.start()

    async def freeze(dcs):
        dcs.frozen = True
        yield
        dcs.frozen = False

    async def hang_the_subscription(dcs):
        faults.stop_publishing(dcs)
        dcs.before[ua.CreateSubscriptionRequest].append(lambda _: DROP)
        yield
        faults.publish_normally(dcs)
        dcs.before[ua.CreateSubscriptionRequest].clear()

    async def go_bad_in_silence(dcs):
        await dcs.set("A", 1.0, "BadNoCommunication", tell=False)
        yield
        await dcs.set("A", 1.0, tell=False)

    async def endure(fault, dcs):
        source = Source(settings(dcs.url, timeout=None), tags("A"), cycle=1.0)
        async with in_background(source.run()):
            await sees(source, 1)
            steps = fault(dcs)
            await anext(steps)
            await until(lambda: seen(source) != [1], timeout=9)  # and up to a cycle more for the outputs
            await anext(steps, None)
            await sees(source, 1, timeout=29)

    async with AsyncExitStack() as stack:
        kinds = (kill, freeze, hang_the_subscription, go_bad_in_silence)
        servers = [await stack.enter_async_context(Dcs({"A": 1.0})) for _ in kinds]
        await asyncio.gather(*map(endure, kinds, servers))


async def test_retries_back_off_and_are_logged_once(dcs, caplog):
    attempts = []

    def turn_away(_):
        attempts.append(time.monotonic())
        refuse("BadServerHalted")

    dcs.before[ua.GetEndpointsRequest].append(turn_away)
    async with reading(dcs.url, "A"):
        await until(lambda: len(attempts) >= 5)
    pauses = [later - earlier for earlier, later in pairwise(attempts)]
    assert all(pause >= least for pause, least in zip(pauses, (0.1, 0.2, 0.4, 0.8), strict=False))
    assert len([line for line in said(caplog) if "BadServerHalted" in line]) == 1
