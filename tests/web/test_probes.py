import asyncio

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from flowsoft.frame import Link
from flowsoft.plant.inputs import SignalState
from tests.web.rig import BEHIND_A_PROXY, CAVITATING, Rig, accounts, plant, valve

pytestmark = pytest.mark.virtual_clock


async def metrics(rig):
    families = text_string_to_metric_families(await rig.get("/metrics"))
    return {" ".join((each.name, *each.labels.values())): each.value for f in families for each in f.samples}


async def test_health_follows_the_cycle_and_readiness_the_source(tmp_path):
    async with Rig(tmp_path, plant(valve("FV-1"))) as rig:

        async def statuses():
            return [(await rig.ask("GET", path))[0] for path in ("/healthz", "/readyz", "/metrics")]

        assert await statuses() == [503, 503, 200]
        rig.cycle()
        assert await statuses() == [200, 200, 200]
        for rig.link in (Link(), Link(connected=True, is_stale=True)):
            rig.cycle()
            assert await statuses() == [200, 503, 200]


async def test_metrics_tell_what_happened(rig):
    rig.inputs = {"FV-1.p2": CAVITATING, "FV-2.p1": SignalState.BAD}
    rig.link = Link(True, "opc.tcp://127.0.0.1:4840", "", reconnects=3)
    rig.cycle(12)
    rig.dashboard.observe_cycle(0.002, False, 0, 0)
    rig.dashboard.observe_cycle(1.5, True, 1, 7)
    expected = {
        "flowsoft_cycle_seconds_count": 2,
        "flowsoft_cycle_seconds_sum": 1.502,
        "flowsoft_overruns_total": 1,
        "flowsoft_source_connected": 1,
        "flowsoft_source_reconnects_total": 3,
        "flowsoft_bad_inputs": 1,
        "flowsoft_failed_writes_total": 7,
        "flowsoft_active_alarms cavitation": 1,
        "flowsoft_active_alarms flashing": 0,
        "flowsoft_unacknowledged_alarms": 1,
        "flowsoft_valves good": 1,
        "flowsoft_valves bad": 1,
    }
    found = await metrics(rig)
    assert {name: found[name] for name in expected} == pytest.approx(expected)


async def test_the_process_is_measured(rig):
    await rig.record.flush()
    before = await metrics(rig)
    tasks = [asyncio.create_task(asyncio.Event().wait()) for _ in range(50)]
    after = await metrics(rig)
    for task in tasks:
        task.cancel()
    assert after["flowsoft_asyncio_tasks"] - before["flowsoft_asyncio_tasks"] == pytest.approx(50, abs=3)
    assert after["process_resident_memory_bytes"] == pytest.approx(
        psutil.Process().memory_info().rss, rel=0.2
    )
    assert after["process_cpu_seconds_total"] >= before["process_cpu_seconds_total"] > 0


async def test_probes_need_no_login_and_name_nothing_of_the_plant(tmp_path):
    text = plant(valve("FV-1", 'area = "Boiler"'), web=BEHIND_A_PROXY, users=accounts())
    async with Rig(tmp_path, text) as rig:
        rig.inputs["FV-1.p2"] = CAVITATING
        rig.cycle(12)
        told = "".join([await rig.get(path) for path in ("/healthz", "/readyz", "/metrics")])
    assert [word for word in ("FV-1", "Boiler", "opc.tcp") if word in told] == []
