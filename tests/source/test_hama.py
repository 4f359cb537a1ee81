"""Measured points from another stack's server, through `flowsoft run`, to another stack's client."""

import csv
import math
from collections import defaultdict
from contextlib import asynccontextmanager
from pathlib import Path
from statistics import mean, median

import pytest

from tests.support.peers import legacy_client, legacy_dcs, node_client, node_dcs
from tests.support.processes import service_process, until

with (Path(__file__).parent.parent / "data/hama_linear.csv").open(encoding="utf-8") as file:
    POINTS = [{key: float(cell) for key, cell in row.items()} for row in csv.DictReader(file)]

PLANT = """
cycle = "0.04 s"
source = {{ url = "{source}", security = "none", timeout = "60 s" }}
server.url = "opc.tcp://127.0.0.1:0"
web.listen = "127.0.0.1:0"

[templates.hama]
style = "globe"
fluid = "water"
flow_unit = "gpm"
mv = {{ tag = "nsu=urn:dcs;s=travel_pct" }}
p1 = {{ tag = "nsu=urn:dcs;s=p1_psig", unit = "psig" }}
p2 = {{ tag = "nsu=urn:dcs;s=p2_psig", unit = "psig" }}
temperature = "15 degC"

[valves.Table]
template = "hama"
characteristic = {{ travel = {travel}, cv = {cv} }}
write_back = {{ Flow = "nsu=urn:dcs;s=Flow" }}

[valves.Nameplate]
template = "hama"
cv = 60
characteristic = "linear"
"""


@asynccontextmanager
async def service(folder, source):
    """Gives the address of its server, once it has reached the source."""
    measured = defaultdict(list)
    for point in POINTS:
        measured[point["travel_pct"]].append(point["cv"])
    travel, config, log = sorted(measured), folder / "plant.toml", folder / "log"
    cv = [mean(measured[each]) for each in travel]
    config.write_text(PLANT.format(source=source, travel=travel, cv=cv), encoding="utf-8")
    async with service_process(log, "run", config) as (_, url, _):
        await until(lambda: b"Connected to" in log.read_bytes())
        yield url
    assert "Traceback" not in log.read_text(encoding="utf-8")


async def errors_in_percent(dcs, client):
    def read(name):
        return client.ask("get", name=name)

    errors = defaultdict(list)
    for point in POINTS:
        dcs.ask("set", values={key: point[key] for key in ("travel_pct", "p1_psig", "p2_psig")})
        # Sigma, with water's 0.2474 psi at 15 degC, tells when both pressures have arrived; Cv, the travel.
        drop = point["p1_psig"] - point["p2_psig"]
        arrived = [(point["p1_psig"] + 14.696 - 0.2474) / drop, 0.6 * point["travel_pct"]]
        await until(
            lambda arrived=arrived: (
                read("Nameplate.Sigma")[0] == pytest.approx(arrived[0], rel=1e-4)
                and read("Nameplate.Cv")[0] == pytest.approx(arrived[1], abs=1.4)
            )
        )
        weighed = point["cv"] * math.sqrt(drop)
        for valve in ("Table", "Nameplate"):
            flow, status = read(f"{valve}.Flow")
            assert status == "Good"
            errors[valve].append(100 * abs(flow / weighed - 1))
    await until(lambda: dcs.ask("get", name="Flow") == pytest.approx(read("Table.Flow")[0]))
    return {valve: median(each) for valve, each in errors.items()}


@pytest.mark.parametrize("stack", ["node-opcua", "opcua"])
async def test_hamas_weighed_flows(stack, request, tmp_path):
    node = request.getfixturevalue("node") if stack == "node-opcua" else None
    with node_dcs(node, tmp_path / "dcs") if node else legacy_dcs() as dcs:
        dcs.ask("add", values=dict.fromkeys(("travel_pct", "p1_psig", "p2_psig", "Flow"), 0.0))
        async with service(tmp_path, dcs.url) as url:
            with node_client(node, tmp_path / "client", url) if node else legacy_client(url) as client:
                errors = await errors_in_percent(dcs, client)
    print(f"\n{stack}: table {errors['Table']:.2f} %, nameplate {errors['Nameplate']:.1f} % median error")
    assert errors["Table"] < 2
    assert errors["Nameplate"] > errors["Table"]
