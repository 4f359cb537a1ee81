import asyncio
import json
import re
from pathlib import Path

import psutil
import pytest
from prometheus_client.openmetrics import parser as openmetrics
from prometheus_client.parser import text_string_to_metric_families

from flowsoft.config.load import parse_config
from flowsoft.errors import InputError
from flowsoft.frame import Link
from flowsoft.plant.inputs import SignalState
from flowsoft.plant.outputs import QUALITY, REGIME
from tests.web.rig import BEHIND_A_PROXY, CAVITATING, Rig, accounts, plant, valve

pytestmark = pytest.mark.virtual_clock

GRAFANA = Path(__file__).parents[2] / "deploy/grafana/flowsoft.json"
ODD = '給水 "A" \\n {x="1"} 9'
WITH_GAUGES = plant(
    valve("FV-1", f"area = '{ODD}'"),
    valve("FV-2", 'reference = { tag = "ns=2;s=FV-2.meter", unit = "m3/h" }'),
    '[groups.Both]\nvalves = ["FV-1", "FV-2"]',
    web='listen = "127.0.0.1:0"\nvalve_metrics = true',
)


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


async def test_gauges_keep_names_as_text_and_are_absent_while_bad(tmp_path, clock):
    async def gauges(key):
        families = text_string_to_metric_families(await rig.get("/metrics"))
        samples = [each for f in families for each in f.samples if each.name == f"flowsoft_valve_{key}"]
        return {each.labels["valve"]: round(each.value) for each in samples}

    async with Rig(tmp_path, WITH_GAUGES) as rig:
        rig.cycle()
        assert await gauges("flow") == {"FV-1": 50, "FV-2": 50, "Both": 100}
        assert (await gauges("cv")).keys() == {"FV-1", "FV-2"}
        text = await rig.get("/metrics", headers={"Accept": "application/openmetrics-text; version=1.0.0"})
        [flow] = (
            f for f in openmetrics.text_string_to_metric_families(text) if f.name.endswith("valve_flow")
        )
        assert flow.samples[0].labels == {"area": ODD, "valve": "FV-1", "kind": "valve", "unit": "m3/h"}
        assert flow.samples[2].labels["kind"] == "group"

        rig.inputs["FV-1.p1"] = SignalState.BAD
        rig.cycle()
        assert await gauges("flow") == {"FV-2": 50}
        assert (await gauges("total")).keys() == {"FV-2"}
        assert await gauges("quality") == {"FV-1": 2, "FV-2": 0, "Both": 2}

        await asyncio.sleep(10)  # with no cycle
        assert "flowsoft_valve_" not in await rig.get("/metrics")


def test_gauges_do_not_slip_past_a_login():
    web = f"{BEHIND_A_PROXY}\nvalve_metrics = true\n"
    with pytest.raises(InputError, match="Write allow_anonymous_metrics = true"):
        parse_config(plant(valve("V"), web=web, users=accounts()))
    assert parse_config(plant(valve("V"), web=web + "allow_anonymous_metrics = true", users=accounts()))


async def test_the_grafana_dashboard_asks_only_for_what_exists(tmp_path):
    async with Rig(tmp_path, WITH_GAUGES) as rig:
        for _ in range(20):
            rig.cycle(30)  # until Drift is known
            if "flowsoft_valve_drift{" in (text := await rig.get("/metrics")):
                break
    labels = {
        each.name: {*each.labels, "instance"}
        for family in text_string_to_metric_families(text)
        for each in family.samples
    }
    dashboard = json.loads(GRAFANA.read_text(encoding="utf-8"))
    panels = {panel["title"]: panel for panel in dashboard["panels"]}
    queries = [f"{it['expr']} {it['legendFormat']}" for panel in panels.values() for it in panel["targets"]]
    queries += [each["query"] for each in dashboard["templating"]["list"] if each["type"] == "query"]
    for query in queries:
        words = set(re.findall(r"[a-z]\w*", query)) - {"sum", "by", "and", "on", "label_values"}
        names = words & labels.keys()
        assert names, query
        assert words - names <= set().union(*map(labels.get, names)), query
    for title, output in (("Quality of the flow", QUALITY), ("Regime", REGIME)):
        shown = panels[title]["fieldConfig"]["defaults"]["mappings"][0]["options"]
        words = {int(number): each["text"].lower().replace(" ", "_") for number, each in shown.items()}
        assert words == dict(enumerate(output.states))
