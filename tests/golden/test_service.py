"""A real service on a steady source, as OPC UA and HTTP clients see it."""

import re
from pathlib import Path

import aiohttp
import pytest
import tomlkit
from asyncua import Client, Node, ua

from tests.golden.compare import PLANT, compare, one_line
from tests.service.rig import serving
from tests.support.dcs import Dcs
from tests.support.processes import ANY_ADDRESS, ANY_URL, until

pytestmark = pytest.mark.virtual_clock

TAGS = {"MV": 60.0, "ZT": 13.5, "P1": 581.0, "P2": 2.2, "DP": 20.0, "T": 90.0, "FT": 30.0, "RUN": True}
TAGS |= {"RHO": 0.78, "MW": "not a number"}
VALVES = ("water", "gas", "solvent", "fci_gas")
TIMES = {"time", "clock", "age", "raised_at", "started", "since", "until", "shelved_until", "duration"}
MASKED = TIMES | {"event_id", "id", "episode", "total", "unmeasured", "cavitation_time", "revision"}
MASKED |= {"source", "dashboard", "recent", "trend"}
MASKED_NODES = re.compile(r"Heartbeat|Total|EventId|Time|ReceiveTime|SourceTimestamp|TransitionTime")


def configure(source):
    plant = tomlkit.parse(PLANT.read_text(encoding="utf-8")).unwrap()
    plant["valves"] = {name: plant["valves"][name] for name in VALVES}
    del plant["calibrations"]
    plant["templates"]["loop"]["alarm"]["on_delay"] = "0 s"
    plant["valves"]["water"]["alarm"]["deviation"] |= {"smoothing": "0 s", "delay": "0 s"}
    plant |= {
        "source": {"url": source, "security": "none"},
        "server": {"url": ANY_URL},
        "web": {"listen": ANY_ADDRESS},
    }
    Path("plant.toml").write_text(tomlkit.dumps(plant), encoding="utf-8")


def masked(value, key=None):
    if value is None or (key == "total" and isinstance(value, str)):  # a quality
        return value
    if key in MASKED:
        return "*"
    if key == "regime_time":
        return {regime: "*" if seconds else 0 for regime, seconds in value.items()}
    if isinstance(value, dict):
        return {name: masked(each, name) for name, each in value.items()}
    return [masked(each) for each in value] if isinstance(value, list) else value


def lines(path, value):
    """A line for each row or part, so that a diff points at it."""
    if len(one_line(value)) < 500 or isinstance(value, str):
        return f"{path} {one_line(value)}"
    parts = list(value.items() if isinstance(value, dict) else enumerate(value))
    if not any(len(one_line(each)) > 300 for _, each in parts):
        return f"{path} {one_line(value)}"
    return "".join(lines(f"{path}.{key}", each) for key, each in parts)


def plain(value):
    match value:
        case list():
            return [plain(each) for each in value]
        case ua.NodeId():
            return (
                ua.ObjectIdNames[value.Identifier]
                if value.NamespaceIndex == 0 and value.Identifier
                else value.to_string()
            )
        case ua.LocalizedText():
            return value.Text
        case ua.StatusCode():
            return value.name
        case ua.Range():
            return [value.Low, value.High]
        case ua.EUInformation():
            return [value.NamespaceUri, value.UnitId, value.DisplayName.Text, value.Description.Text]
    return value


async def tree(node):
    text = ""
    for child in await node.get_children_descriptions():
        below, name = Node(node.session, child.NodeId), child.BrowseName
        asked = [ua.AttributeIds.Description, ua.AttributeIds.DataType, ua.AttributeIds.Value]
        description, data_type, value = await below.read_attributes(asked)
        facts = [plain(below.nodeid), name.to_string(), child.NodeClass.name, plain(child.TypeDefinition)]
        facts.append(plain(description.Value.Value))
        if child.NodeClass == ua.NodeClass.Variable:
            shown = plain(value.Value.Value)
            is_masked = shown is not None and MASKED_NODES.fullmatch(name.Name)
            facts += [plain(data_type.Value.Value), "*" if is_masked else shown, value.StatusCode.name]
        text += " ".join(map(str, facts)).rstrip() + "\n"
        if below.nodeid.NamespaceIndex and below.nodeid.Identifier != "solvent":
            text += await tree(below)
    return text


async def get(http, path):
    async with http.get(f"/api/{path}") as response:
        return await response.json()


async def settle(http):
    async def has_totals(path):
        return sum(bool(each["total"]) for each in await get(http, path)) == 3

    async def has_alarms():
        return len((await get(http, "journal")).get("episodes", [])) == 2

    await until(has_alarms)
    await until(lambda: has_totals("valves"))
    # The ranking is read from the disk. A reset writes the totals now, and not some seconds later.
    async with http.post("/api/totals/reset", json={"valve": "fci_gas"}) as response:
        assert response.status == 200
    await until(lambda: has_totals("ranking"))


async def documents(http):
    text = ""
    for path in ("valves", "alarms", "journal", "ranking", "session"):
        text += lines(path, masked(await get(http, path)))
    for page in ({"page": "overview"}, {"page": "valve", "name": "water"}, {"page": "valve", "name": "gas"}):
        async with http.ws_connect("/api/live") as socket:
            await socket.send_json(page)
            text += lines(page.get("name", "overview"), masked(await socket.receive_json()))
    for kind in ("surge", "deviation"):
        body = {"valve": "water", "kind": kind, "seconds": 60}
        async with http.post("/api/alarms/shelve", json=body) as response:
            text += lines(f"shelve {kind} {response.status}", masked(await response.json()))
    return text


async def test_the_service():
    async with Dcs(TAGS) as dcs:
        configure(dcs.url)
        async with (
            serving(Path("plant.toml")) as service,
            aiohttp.ClientSession(service.dashboard_url) as http,
        ):
            await settle(http)
            async with Client(service.server_url) as client:
                compare("opcua.txt", await tree(client.get_node("ns=2;s=Flowsoft")))
            compare("http.txt", await documents(http))
            async with http.get("/metrics") as response:
                names = re.findall(r"(?m)^(?:# \w+ flowsoft_.*|flowsoft_\S+)", await response.text())
            compare("metrics.txt", "\n".join(names) + "\n")
