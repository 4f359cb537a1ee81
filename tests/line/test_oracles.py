"""Lines against EPANET and the `fluids` package."""

import math
import warnings

import numpy as np
import pytest
from fluids.compressible import P_isothermal_critical_flow, isothermal_gas
from fluids.control_valve import size_control_valve_g
from fluids.friction import Colebrook
from scipy.optimize import brentq

from flowsoft.physics.piping import friction_factor
from flowsoft.plant.outputs import FLOW
from tests.line.support import GRAVITY, LIQUID, head, solved, valve

LINES = 300
EPANET_VISCOSITY = "1.022 cSt"  # its own, 1.1e-5 ft2/s


def water_line(random):
    """Tank, pump, pipe, valve, pipe, tank. Two in three have a pump, at some speed."""
    bore = random.uniform(0.04, 0.3)
    flow = random.uniform(0.8, 3) * math.pi / 4 * bore**2 * 3600
    line = {"bore": bore, "level": random.uniform(1, 9), "kv": flow * 10 ** random.uniform(-0.4, 0.9)}
    line["pipes"] = [
        (10 ** random.uniform(0.5, 2.3), 10 ** random.uniform(-5.3, -3.3), random.uniform(0, 8)) for _ in "ud"
    ]
    if random.random() < 1 / 3:
        return line | {"elevations": (random.uniform(25, 60), random.uniform(10, 20))}
    shut_off, power, speed = (
        random.uniform(40, 120),
        random.uniform(1.5, 2.6),
        random.choice([0.7, 0.85, 1, 1.05]),
    )
    shares = [0, 1.5, 3] if random.random() < 0.7 else np.linspace(0, 3, 16)
    curve = [(share * flow, shut_off * (1 - 0.95 * (share / 3) ** power)) for share in shares]
    return line | {
        "elevations": (random.uniform(-2, 5), random.uniform(10, 16)),
        "curve": curve,
        "speed": speed,
    }


def as_table(line):
    upstream, downstream = (
        {
            "elevation": f"{elevation} m",
            "pipe": {
                "length": f"{length} m",
                "bore": f"{line['bore']} m",
                "roughness": f"{roughness} m",
                "k": k,
            },
        }
        for elevation, (length, roughness, k) in zip(line["elevations"], line["pipes"], strict=True)
    )
    upstream["level"] = f"{line['level']} m"
    if "curve" in line:
        flows, heads = np.transpose(line["curve"]).tolist()
        speed = f"{100 * line['speed']} %"
        upstream["pump"] = {
            "flow": flows,
            "head": heads,
            "flow_unit": "m3/h",
            "head_unit": "m",
            "speed": speed,
        }
    # EPANET knows no choking, so both tanks are under pressure.
    pressures = dict.fromkeys(("p1", "p2"), "10 barG")
    fluid = LIQUID | {"viscosity": EPANET_VISCOSITY}
    return {"kv": line["kv"], "fluid": fluid, "upstream": upstream, "downstream": downstream, **pressures}


def by_epanet(lines, folder):
    """Flows in m3/h, and the heads at each valve's inlet and outlet."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import wntr

        network = wntr.network.WaterNetworkModel()
        network.options.hydraulic.headloss = "D-W"
        network.options.hydraulic.inpfile_units = "LPS"
        network.options.hydraulic.accuracy = 1e-7
        for n, line in enumerate(lines):
            network.add_reservoir(f"from{n}", line["elevations"][0] + line["level"])
            network.add_reservoir(f"to{n}", line["elevations"][1])
            start = f"pumped{n}" if "curve" in line else f"from{n}"
            for name in {start, f"in{n}", f"out{n}"} - {f"from{n}"}:
                network.add_junction(name)
            if "curve" in line:
                network.add_curve(
                    f"curve{n}", "HEAD", [(flow / 3600, height) for flow, height in line["curve"]]
                )
                network.add_pump(f"pump{n}", f"from{n}", start, "HEAD", f"curve{n}", speed=line["speed"])
            for ends, (length, roughness, k) in zip(
                ((start, f"in{n}"), (f"out{n}", f"to{n}")), line["pipes"], strict=True
            ):
                network.add_pipe("-".join(ends), *ends, length, line["bore"], roughness, k)
            # Kv m3/h take 1 bar, and a throttle valve takes K v^2 / 2g.
            speed = line["kv"] / 3600 / (math.pi / 4 * line["bore"] ** 2)
            k = 100 / head(1) * 2 * GRAVITY / speed**2
            network.add_valve(f"valve{n}", f"in{n}", f"out{n}", line["bore"], "TCV", initial_setting=k)
        found = wntr.sim.EpanetSimulator(network).run_sim(str(folder / "lines"))
    flows, heads = found.link["flowrate"].iloc[0], found.node["head"].iloc[0]
    return np.transpose(
        [(3600 * flows[f"valve{n}"], heads[f"in{n}"], heads[f"out{n}"]) for n in range(len(lines))]
    )


def test_water_lines_agree_with_epanet(tmp_path):
    random = np.random.default_rng(12)
    lines = [water_line(random) for _ in range(LINES)]
    flow, inlet, outlet = by_epanet(lines, tmp_path)
    ours = solved(map(as_table, lines))
    assert ours.quality[FLOW].max() == 0
    np.testing.assert_allclose(ours.flow[0], flow, rtol=0.01)
    np.testing.assert_allclose(ours.inlet_pressure[0], 1101.325 + head(inlet), atol=head(0.2))
    np.testing.assert_allclose(ours.outlet_pressure[0], 1101.325 + head(outlet), atol=head(0.2))


@pytest.mark.parametrize("roughness", [0, 1e-5, 1e-3, 0.05])
def test_friction_is_colebrooks_or_laminar(roughness):
    turbulent, laminar = np.geomspace(4000, 1e9, 30), np.geomspace(1e-3, 2000, 10)
    expected = [Colebrook(each, roughness, tol=-1) for each in turbulent]
    np.testing.assert_allclose(friction_factor(turbulent, roughness), expected, rtol=1e-3)
    np.testing.assert_allclose(friction_factor(laminar, roughness), 64 / laminar)


GAS = {"phase": "gas", "molar_mass": 18, "gamma": 1.3, "viscosity": "0.011 cP"}
KELVIN = 288.15


def density(pressure):
    return pressure * 18 / (8314.46 * KELVIN)


def through_pipe(inlet, outlet, length, bore):
    """In kg/s, by `fluids`."""
    flow = 1.0
    for _ in range(8):
        f = Colebrook(4 * flow / (math.pi * bore * 0.011e-3), 0.045e-3 / bore, tol=-1)
        end = max(outlet, 1.000001 * P_isothermal_critical_flow(inlet, f, bore, length))
        flow = isothermal_gas(density(inlet), f, inlet, end, length, bore)
    return flow


def through_restriction(inlet, outlet, kv):
    normal = 1 / size_control_valve_g(KELVIN, 18, 0.011e-3, 1.3, 1, inlet, outlet, 1.0, xT=0.7) * kv
    return normal * 101325 * 18 / (8314.46 * 273.15)


@pytest.mark.parametrize("side", ["upstream", "downstream"])
@pytest.mark.parametrize("part", ["pipe", "loss"])
def test_gas_lines_agree_with_fluids(side, part):
    """Among these, the valve, the pipe and the restriction each choke."""
    random, tables, expected = np.random.default_rng(3), [], []
    for _ in range(25):
        p1, kv = 10 ** random.uniform(5.3, 6.8), 10 ** random.uniform(1.3, 3)
        p2 = p1 * random.choice([0.02, 0.2, 0.5, 0.8, 0.97])
        length, bore, other = (
            10 ** random.uniform(1, 3.5),
            random.uniform(0.05, 0.15),
            10 ** random.uniform(1.3, 3),
        )
        if part == "pipe":
            keys, line = {"length": f"{length} m", "bore": f"{bore} m"}, (through_pipe, length, bore)
        else:
            keys, line = {"kv": other}, (through_restriction, other)
        first, second = (line, (through_restriction, kv))[:: 1 if side == "upstream" else -1]

        def excess(between, first=first, second=second, p1=p1, p2=p2):
            return first[0](p1, between, *first[1:]) - second[0](between, p2, *second[1:])

        between = brentq(excess, p2 * (1 + 1e-6), p1 * (1 - 1e-6))
        expected.append((3600 * first[0](p1, between, *first[1:]), between / 1e3))
        pressures = {"p1": f"{p1} PaA", "p2": f"{p2} PaA", "temperature": f"{KELVIN} K"}
        tables.append({"kv": kv, "fluid": GAS, side: {part: keys}, **pressures})
    ours, (flow, between) = solved(tables), np.transpose(expected)
    assert ours.quality[FLOW].max() == 0
    np.testing.assert_allclose(ours.mass_flow[0], flow, rtol=0.002)
    np.testing.assert_allclose(
        getattr(ours, "inlet_pressure" if side == "upstream" else "outlet_pressure")[0], between, rtol=0.002
    )


def test_a_viscous_oil_follows_hagen_and_poiseuille():
    oil = {"phase": "liquid", "density": "900 kg/m3", "viscosity": "500 cP"}
    line = valve(kv=1e4, fluid=oil, method="fci", upstream={"pipe": {"length": "100 m", "bore": "50 mm"}})
    expected = math.pi * 0.05**4 * 2e5 / (128 * 0.5 * 100) * 3600
    assert line.calc(mv=100, p1="3 barA", p2="1 barA").flow == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("fluid", "celsius", "p1", "p2"), [("steam", 300, 40, 3), ("steam", None, 40, 3), ("methane", 15, 60, 10)]
)
def test_a_real_gas_enters_the_valve_with_the_properties_of_its_flange(fluid, celsius, p1, p2):
    keys = {"kv": 60, "fluid": fluid, "temperature": celsius and f"{celsius} degC"}
    pipe = {"pipe": {"length": "300 m", "bore": "60 mm"}}
    far = valve(**keys, upstream=pipe, downstream=pipe).calc(mv=100, p1=f"{p1} barA", p2=f"{p2} barA")
    near = valve(**keys).calc(mv=100, p1=(far.inlet_pressure, "kPaA"), p2=(far.outlet_pressure, "kPaA"))
    assert far.inlet_pressure < 80 * p1
    assert far.flow == pytest.approx(near.flow, rel=1e-3)
