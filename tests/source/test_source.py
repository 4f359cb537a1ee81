"""Reading from a server that behaves."""

import math

import numpy as np
import pytest
from asyncua import ua

from flowsoft.errors import FlowsoftError
from flowsoft.plant.inputs import SignalState
from flowsoft.ua.source import Source, read_once
from tests.source.harness import CYCLE, in_background, reading, seen, sees, settings, tags
from tests.support.dcs import Dcs
from tests.support.processes import refusing_url, until

pytestmark = pytest.mark.virtual_clock


async def test_values_follow_the_server_and_a_tag_may_repeat(dcs):
    async with reading(dcs.url, "A", "B", "A") as source:
        assert seen(source) == ["NO_LINK"] * 3
        await sees(source, 1, 2, 1)
        earlier, _ = source.snapshot()
        await dcs.set("A", 7.5)
        await sees(source, 7.5, 2, 7.5)
        assert earlier.tolist() == [1, 2, 1]
        assert (source.link.connected, source.link.url, source.link.detail) == (True, dcs.url, "")
    assert dcs.sessions == []
    assert dcs.writes == []


async def test_every_numeric_type():
    numbers = {"Boolean": True, "SByte": -5, "Byte": 200, "Int16": -30000, "UInt16": 60000, "Int32": -(2**31)}
    numbers |= {"UInt32": 2**32 - 1, "Int64": -(2**40), "UInt64": 2**63, "Float": 0.25, "Double": math.pi}
    variants = {name: ua.Variant(value, ua.VariantType[name]) for name, value in numbers.items()}
    async with Dcs(variants) as dcs, reading(dcs.url, *numbers) as source:
        await sees(source, *numbers.values())


async def test_every_kind_of_id(dcs):
    ids = ["ns=2;i=1043", "ns=2;g=09087e75-8e5e-499b-954f-f2a9603db28a", "ns=2;b=AAEC", "ns=2;s=給水;流量=1"]
    nodes = [
        ua.NodeId(1043, 2),
        ua.NodeId.from_string(ids[1]),
        ua.NodeId(b"\0\1\2", 2),
        ua.NodeId("給水;流量=1", 2),
    ]
    for value, node in enumerate(nodes):
        await dcs.server.nodes.objects.add_variable(node, f"Tag{value}", float(value))
    source = Source(settings(dcs.url), [*ids, "nsu=urn:dcs;i=1043"], CYCLE)
    async with in_background(source.run()):
        await sees(source, 0, 1, 2, 3, 0)


async def test_uncertain_keeps_its_number(dcs):
    await dcs.set("A", 4.0, "UncertainSensorNotAccurate")
    await dcs.set("B", 5.0, "GoodLocalOverride")
    async with reading(dcs.url, "A", "B") as source:
        await sees(source, "NOT_ACCURATE", "OVERRIDDEN")
        assert source.snapshot()[0].tolist() == [4, 5]


async def test_new_tags_leave_the_others_undisturbed(dcs):
    await dcs.add("C", 3.0)
    async with reading(dcs.url, "A", "B") as source:
        await sees(source, 1, 2)
        source.set_tags(tags("C", "A"))
        assert seen(source) == ["WAITING", 1]
        await sees(source, 3, 1)
        assert dcs.monitored == 2
        await dcs.set("B", 20.0)
        source.set_tags(tags("B", "C"))
        assert seen(source) == ["WAITING", 3]
        await sees(source, 20, 3)
        source.set_tags([])
        source.set_tags(tags("B", "C"))
        await sees(source, 20, 3)
        assert source.link.reconnects == 0


async def test_no_tags_at_all(dcs):
    async with reading(dcs.url) as source:
        await until(lambda: source.link.connected)
        assert seen(source) == []


async def test_read_once(dcs):
    await dcs.set("B", "text")
    values, states = await read_once(settings(dcs.url), [*tags("A", "B", "Absent"), "nsu=urn:other;s=A"])
    np.testing.assert_equal(values, [1, np.nan, np.nan, np.nan])
    assert states.tolist() == [
        SignalState.GOOD,
        SignalState.NOT_A_NUMBER,
        SignalState.MISSING,
        SignalState.MISSING,
    ]
    assert dcs.sessions == []


async def test_read_once_names_every_server_that_failed():
    with refusing_url() as first, refusing_url() as second:
        words = f"{first}: It refuses the connection.*\n{second}: It refuses"
        with pytest.raises(FlowsoftError, match=words):
            await read_once(settings([first, second]), tags("A"))
