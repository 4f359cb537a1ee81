"""The published tags, as stock clients read them."""

import asyncio

import pytest
from asyncua import ua

from flowsoft.config.load import parse_config
from flowsoft.errors import FlowsoftError, InputError
from flowsoft.plant.inputs import SignalState
from tests.server.rig import CAVITATING, TEMPLATES, Heard, Rig, ours, read
from tests.support.peers import legacy_client, node_client
from tests.support.processes import ANY_URL, until

pytestmark = pytest.mark.virtual_clock


async def test_values_are_those_of_the_frame(rig, client):
    assert await client.get_namespace_index("urn:flowsoft") == 2
    expected = {
        "FV-1.Flow": pytest.approx(36, rel=1e-3),
        "FV-1.MassFlow": pytest.approx(36 * 999.1, rel=1e-3),
        "FV-1.Sigma": pytest.approx(10),
        "FV-1.CavitationMargin": pytest.approx(400),
        "FV-1.Regime": 1,
        "FV-1.Choked": False,
        "FV-1.Health": 0,
        "FV-1.Reason": "",
        "Flowsoft.Heartbeat": 1,
        "Flowsoft.Connected": True,
    }
    assert {name: await read(client, name) for name in expected} == {
        name: (value, "Good") for name, value in expected.items()
    }


async def test_each_value_has_its_declared_type(client):
    for tag in await client.get_node(ours("FV-1")).get_variables():
        assert (await tag.read_data_value()).Value.VariantType == await tag.read_data_type_as_variant_type()


async def test_statuses_are_true(tmp_path):
    async with Rig(tmp_path).running(stepped=False) as rig, rig.client() as client:
        assert await read(client, "FV-1.Flow") == (None, "BadWaitingForInitialData")
        rig.states = {"FV-1.P2": SignalState.UNCERTAIN, "FV-2.P2": SignalState.BAD}
        rig.step()
        assert await read(client, "FV-1.Flow") == (pytest.approx(36, rel=1e-3), "Uncertain")
        assert await read(client, "FV-2.Flow") == (None, "Bad")
        assert await read(client, "FV-2.Health") == (1, "Good")
        assert "is Bad" in (await read(client, "FV-2.Reason"))[0]
        rig.states = {}
        rig.step(CAVITATING)
        rig.connected = False
        rig.step()
        assert await read(client, "FV-1.Flow") == (None, "BadNoCommunication")
        assert await read(client, "FV-1.CavitationAlarm") == (True, "BadNoCommunication")
        assert await read(client, "Flowsoft.Connected") == (False, "Good")


async def test_the_source_timestamp_is_that_of_the_last_change(rig, client):
    changed = rig.frame.time
    rig.step()
    value = await client.get_node(ours("FV-1.Flow")).read_data_value()
    assert value.SourceTimestamp == changed
    assert value.ServerTimestamp is None or value.ServerTimestamp >= rig.frame.time


async def test_analog_and_multi_state_items(rig, client):
    flow = await client.nodes.objects.get_child(["2:Flowsoft", "2:Boiler", "2:FV-1", "2:Flow"])
    assert await flow.read_type_definition() == ua.NodeId(ua.ObjectIds.AnalogItemType)
    units = await (await flow.get_child("EngineeringUnits")).read_value()
    assert (units.DisplayName.Text, units.UnitId) == ("m3/h", 5067080)  # MQH
    assert await (await flow.get_child("EURange")).read_value() == ua.Range(
        0, rig.config.valves[0].full_scale
    )
    words = await (await client.get_node(ours("FV-1.Regime")).get_child("EnumStrings")).read_value()
    assert (
        " ".join(word.Text for word in words)
        == "no_flow normal incipient developed full flashing choked reverse"
    )


async def test_only_tags_that_apply_exist(tmp_path):
    valves = {"FV-1": "", "FV-2": 'reference = { tag = "ns=2;s=FT", unit = "m3/h" }'}
    async with Rig(tmp_path, valves).running() as rig, rig.client() as client:
        assert (await read(client, "FV-2.Deviation"))[1] != "BadNodeIdUnknown"
        for name in (
            "FV-1.Deviation",
            "FV-1.Deviation.EURange",
            "FV-1.DeviationCondition",
            "FV-3.Flow",
            "",
            ".",
        ):
            assert await read(client, name) == (None, "BadNodeIdUnknown")


async def test_names_that_look_like_other_nodes(tmp_path):
    names = ["A", "A.Flow", "A.Flow/", "Flowsoft", "Flowsoft/Plant", "A.CavitationCondition", "給水弁;ns=1"]
    async with Rig(tmp_path, dict.fromkeys(names, "")).running() as rig, rig.client() as client:
        rig.inputs = {f"{name}.P2": 1002 - 100 / sigma for sigma, name in enumerate(names, 1)}
        rig.step()
        for sigma, name in enumerate(names, 1):
            path = [ua.QualifiedName(step, 2) for step in ("Flowsoft", "Plant", name, "Sigma")]
            tag = await client.nodes.objects.get_child(path)
            assert tag.nodeid == ours(f"{name}.Sigma")
            assert await tag.read_value() == pytest.approx(10 * sigma)
        assert await read(client, "Flowsoft.Connected") == (True, "Good")


async def test_only_changes_are_published(rig, client):
    heard = Heard()
    subscription = await client.create_subscription(20, heard)
    tags = ["FV-1.Sigma", "FV-2.Sigma", "FV-2.Reason", "Flowsoft.Heartbeat"]
    await subscription.subscribe_data_change([client.get_node(ours(tag)) for tag in tags], queuesize=10)
    await until(lambda: len(heard.values) == 4)
    heard.values.clear()
    rig.inputs["FV-1.P2"] = 802
    rig.step()
    rig.step()
    await until(lambda: ("Flowsoft.Heartbeat", 3, 0) in heard.values)
    assert heard.values == [("FV-1.Sigma", 5, 0), ("Flowsoft.Heartbeat", 2, 0), ("Flowsoft.Heartbeat", 3, 0)]


async def test_a_part_of_an_array(client):
    async def part(index_range):
        asked = ua.ReadValueId(
            ua.NodeId(ua.ObjectIds.Server_NamespaceArray), ua.AttributeIds.Value, index_range
        )
        (result,) = await client.uaclient.read(ua.ReadParameters(NodesToRead=[asked]))
        return result.Value.Value or result.StatusCode.name

    assert await part("2:9") == await part("2") == ["urn:flowsoft"]
    assert await part("3") == "BadIndexRangeNoData"
    assert await part("2:1") == await part("x") == "BadIndexRangeInvalid"


async def test_a_port_in_use_is_explained(rig, tmp_path_factory):
    with pytest.raises(FlowsoftError, match=r"cannot listen on opc.tcp.*change server.url"):
        async with Rig(tmp_path_factory.mktemp("second"), port=rig.port).running():
            pass


async def test_port_0_is_reported_and_advertised_as_the_real_port(rig, client):
    assert (rig.config.server.port, rig.port > 0) == (0, True)
    (endpoint,) = await rig.client().connect_and_get_server_endpoints()
    assert [endpoint.EndpointUrl, *endpoint.Server.DiscoveryUrls] == [f"opc.tcp://127.0.0.1:{rig.port}"] * 2
    (endpoint,) = await client.uaclient.get_endpoints(ua.GetEndpointsParameters())  # names no address
    assert endpoint.EndpointUrl == rig.server.url


def test_a_source_cannot_be_on_port_0():
    with pytest.raises(InputError, match=r"source\.url.*:0\" is not a server's address"):
        parse_config(f'[source]\nurl = "{ANY_URL}"\n{TEMPLATES}[valves.A]\ntemplate = "water"')


def ask(peer):
    with peer as client:
        return client.ask("get", name="FV-1.Sigma")


@pytest.mark.real_clock
async def test_the_old_opcua_package(rig):
    assert await asyncio.to_thread(ask, legacy_client(rig.url)) == [10, "Good"]


@pytest.mark.real_clock
async def test_node_opcua(rig, node, tmp_path):
    assert await asyncio.to_thread(ask, node_client(node, tmp_path / "node", rig.url)) == [10, "Good"]
