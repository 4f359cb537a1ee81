"""A changed configuration, as connected clients see it."""

import pytest
from asyncua import ua

from tests.server.raw import Collector, event_item, item
from tests.server.rig import CAVITATING, TWO_AREAS, ours, read
from tests.support.processes import until

pytestmark = pytest.mark.virtual_clock

NODE_UNKNOWN, SEMANTICS_CHANGED = 0x80340000, 0x4000


async def test_clients_of_an_unchanged_valve_notice_nothing(rig, client):
    collector = await Collector.create(client)
    await collector.monitor(item("FV-2.Sigma", queue=9), item("FV-2.Reason", queue=9))
    assert await collector.samples() == [(10, 0), ("", 0)]
    rig.reload(valves={"FV-0": "", "FV-00": "", "FV-2": TWO_AREAS["FV-2"]})
    assert await read(client, "FV-2.Sigma") == (10, "Good")
    assert await read(client, "FV-0.Sigma") == (None, "BadWaitingForInitialData")
    rig.step()
    assert await collector.samples() == []
    rig.inputs["FV-2.P2"] = 802
    rig.step()
    assert await collector.samples() == [(5, 0)]
    assert await read(client, "FV-0.Sigma") == (10, "Good")


async def test_a_removed_valve_goes_bad_and_can_come_back(rig, client):
    collector = await Collector.create(client)
    await collector.monitor(item("FV-1.Sigma"), item("FV-1.Reason"))
    await collector.samples()
    rig.reload(valves={"FV-2": ""})
    rig.step()
    assert await collector.samples() == [(None, NODE_UNKNOWN)] * 2
    assert await read(client, "FV-1.Sigma") == (None, "BadNodeIdUnknown")
    rig.reload(valves=TWO_AREAS)
    rig.step()
    assert await collector.samples() == [(10, 0), ("", 0)]


async def test_a_number_is_never_shown_in_the_wrong_unit(rig, client):
    collector, units = await Collector.create(client), "FV-1.Flow.EngineeringUnits"
    await collector.monitor(item("FV-1.Flow", queue=9))
    await collector.samples()
    rig.reload(valves={"FV-1": 'flow_unit = "L/s"'})
    assert await read(client, "FV-1.Flow") == (None, "BadWaitingForInitialData")
    assert (await read(client, units))[0].DisplayName.Text == "L/s"
    rig.step()
    rig.step(602)
    expected = [(pytest.approx(10, rel=1e-3), SEMANTICS_CHANGED), (pytest.approx(20, rel=1e-3), 0)]
    assert await collector.samples() == expected


async def test_a_monitored_property_follows(rig, client):
    collector = await Collector.create(client)
    await collector.monitor(item("FV-1.Flow.EngineeringUnits"))
    await collector.values()
    rig.reload(valves={"FV-1": 'flow_unit = "t/h"'})
    (units,) = await until(collector.values)
    assert units.DisplayName.Text == "t/h"


async def test_the_alarm_of_a_removed_valve_leaves_the_list(rig, client):
    collector = await Collector.create(client)
    await collector.monitor(event_item("Flowsoft/Boiler", "SourceName", "Retain"))
    rig.step(CAVITATING)
    rig.reload(valves={"FV-2": ""})
    assert await collector.events() == [["FV-1", True], ["FV-1", False]]


async def test_a_valve_moves_to_another_area(rig, client):
    rig.reload(valves={"FV-1": 'area = "Yard"'})
    assert await client.get_node(ours("FV-1")).get_parent() == client.get_node(ours("Flowsoft/Yard"))
    with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
        await client.get_node(ours("Flowsoft/Boiler")).read_browse_name()


async def test_a_change_that_needs_a_restart_says_so(rig, caplog):
    rig.reload(server_lines="allow_anonymous = true")
    assert "restart" not in caplog.text
    rig.reload(server_lines="max_sessions = 3")
    assert "The change to [server] takes effect at the next restart" in caplog.text
