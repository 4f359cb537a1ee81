"""What must hold for every method and every kind of fluid."""

from dataclasses import asdict
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowsoft import ControlValve
from flowsoft.physics.methods import METHODS

PROPANE = {
    "phase": "liquid",
    "density": [["0 degC", "529 kg/m3"], ["40 degC", "467 kg/m3"]],
    "vapor_pressure": [["-42 degC", "101 kPaA"], ["0 degC", "474 kPaA"], ["40 degC", "1369 kPaA"]],
    "critical_pressure": "4251 kPaA",
    "specific_heat": "2.6 kJ/(kg K)",
    "latent_heat": "350 kJ/kg",
    "molar_mass": 44.1,
}
OIL = {"phase": "liquid", "specific_gravity": 0.9, "viscosity": "400 cSt", "vapor_pressure": "1 kPaA"}
ANALYSIS = {"methane": 92, "ethane": 6, "nitrogen": 2}
GLOBE = {"cv": 44, "style": "globe", "characteristic": "equal_percentage"}
REDUCERS = {"diameter": "50 mm", "inlet_pipe": "80 mm", "outlet_pipe": "100 mm"}
TABLE = {
    "travel": [0, 30, 70, 100],
    "cv": [0, 9, 55, 80],
    "fl": [0.9, 0.8, 0.7, 0.6],
    "xt": [0.6, 0.5, 0.4, 0.3],
}
# Each with a temperature at which it is in its phase under 1 MPa.
SERVICES = {
    "iec water": ({**GLOBE, **REDUCERS, "fluid": "water"}, 120),
    "iec table": ({"characteristic": TABLE, "fluid": "water"}, 60),
    "iec oil": ({**GLOBE, **REDUCERS, "fluid": OIL}, 20),
    "iec propane": ({**GLOBE, "fluid": PROPANE}, 20),
    "iec gas": ({**GLOBE, **REDUCERS, "fluid": "methane"}, 20),
    "iec gas table": ({"characteristic": TABLE, "fluid": "air"}, 20),
    "iec steam": ({**GLOBE, "fluid": "steam", "leakage": 0.5}, 250),
    "iec coolprop": ({**GLOBE, "fluid": {"phase": "liquid", "coolprop": "Ethanol"}}, 60),
    "iec composition": ({**GLOBE, "fluid": {"phase": "gas", "composition": ANALYSIS}}, 20),
    "fci water": ({**GLOBE, "method": "fci", "fluid": "water"}, 150),
    "fci oil": ({**GLOBE, "method": "fci", "fluid": OIL, "characteristic": "quick_opening"}, 20),
    "fci propane": ({**GLOBE, "method": "fci", "fluid": PROPANE}, 20),
    "fci gas": ({**GLOBE, "method": "fci", "fluid": "nitrogen", "characteristic": "linear"}, 20),
    "fci steam": ({**GLOBE, "method": "fci", "fluid": "steam"}, 250),
    "iso6358": (
        {"method": "iso6358", "sonic_conductance": 2, "critical_ratio": 0.3, "fluid": "air"}
        | {"characteristic": "linear", "rangeability": 30},
        20,
    ),
    "nfpa": ({**GLOBE, "method": "nfpa", "fluid": "air"}, 20),
    "solenoid water": ({**GLOBE, "method": "solenoid", "fluid": "water"}, 20),
    "solenoid steam": ({**GLOBE, "method": "solenoid", "fluid": "steam"}, 181),
}
every_service = pytest.mark.parametrize("service", SERVICES)


@cache
def valve_of(service, **changes):
    return ControlValve(**SERVICES[service][0] | changes)


def at(service, **point):
    return {"p1": "1000 kPaA", "temperature": f"{SERVICES[service][1]} degC", **point}


def test_every_equation_has_a_service():
    covered = {(valve_of(name)._valve.method, valve_of(name)._valve.phase) for name in SERVICES}
    assert covered == {(name, phase) for name, method in METHODS.items() for phase in method.equations}


def anything(*ordinary):
    edges = st.sampled_from([0.0, 1e30, -1.0, 5e-324, *ordinary])
    return st.one_of(edges, st.floats(), st.floats(min(ordinary), max(ordinary)))


@every_service
@settings(max_examples=20)
@given(
    st.lists(
        st.tuples(
            anything(0.0, 0.5, 100.0),
            anything(1e5, 22.064e6, 6e7),
            anything(1e5, 22.064e6),
            anything(1.0, 647.096, 2400.0),
        ),
        min_size=10,
        max_size=25,
    )
)
def test_no_input_gives_an_error_or_a_senseless_good_number(service, points):
    mv, p1, p2, kelvin = np.array(points).T
    result = valve_of(service).calc(mv=mv, p1=(p1, "PaA"), p2=(p2, "PaA"), temperature=(kelvin, "K"))
    is_bad = result.quality == "bad"
    assert np.isnan(result.flow[is_bad]).all()
    assert (np.isfinite(result.flow) & (result.flow >= 0))[~is_bad].all()
    assert all(result.reason[result.quality != "good"])


@every_service
def test_a_shut_valve_equal_pressures_and_a_reverse_drop(service):
    result = valve_of(service, leakage=0).calc(**at(service, mv=[0, 50, 50], p2=([200, 1000, 1100], "kPaA")))
    assert result.flow.tolist() == [0, 0, 0]
    assert result.regime.tolist() == ["no_flow", "no_flow", "reverse"]
    assert result.quality.tolist() == ["good", "good", "uncertain"]


def assert_rises_smoothly(flow, steepest):
    """Along the last axis."""
    steps = np.diff(np.log(flow))
    assert steps.min() > -1e-9
    assert steps.max() < steepest


@every_service
def test_flow_rises_smoothly_with_the_drop(service):
    drop = np.geomspace(0.3, 999, 1500)  # each 0.54 % above the last
    flow = valve_of(service).calc(**at(service, mv=[[5], [50], [100]], dp=(drop, "kPa"))).flow
    assert_rises_smoothly(flow, 0.01)


@every_service
def test_flow_rises_smoothly_with_the_opening(service):
    point = at(service, mv=np.geomspace(0.6, 100, 1500), dp=([[1], [100], [900]], "kPa"))
    assert_rises_smoothly(valve_of(service).calc(**point).flow, 0.02)


@settings(max_examples=60)
@given(
    fl=st.floats(0.5, 1),
    fd=st.floats(0.1, 1),
    capacity=st.floats(0.001, 0.047),
    decade=st.floats(0, 6),
    pipes=st.sampled_from([(50, 50), (100, 100), (100, 50), (50, 65)]),
)
def test_iec_is_bridged_between_laminar_and_turbulent(fl, fd, capacity, decade, pipes):
    valve = ControlValve(
        kv=capacity * 50**2,
        characteristic="equal_percentage",
        rangeability=50,
        fl=fl,
        fd=fd,
        diameter="50 mm",
        inlet_pipe=f"{pipes[0]} mm",
        outlet_pipe=f"{pipes[1]} mm",
        fluid=OIL | {"viscosity": f"{10**decade} cSt"},
    )
    by_drop = valve.calc(mv=[[30], [100]], p1="5 MPaA", dp=(np.geomspace(1.1, 4999, 2000), "kPa"))
    assert_rises_smoothly(by_drop.flow, 0.015)
    by_opening = valve.calc(mv=np.linspace(1, 100, 1000), p1="5 MPaA", dp=([[3], [300]], "kPa"))
    assert_rises_smoothly(by_opening.flow, 0.03)


@every_service
def test_size_undoes_calc(service):
    valve, random = valve_of(service), np.random.default_rng(6)
    mv, p2 = random.uniform(2, 100, 12), (random.uniform(50, 990, 12), "kPaA")
    result = valve.calc(**at(service, mv=mv, p2=p2))
    flow = result.flow, result.flow_unit
    opening = valve.size(flow, **at(service, p2=p2))
    assert opening.mv == pytest.approx(mv)
    assert opening.cv == pytest.approx(result.cv)
    drop = valve.size(flow, **at(service, mv=mv))
    assert drop.reachable.all()
    assert drop.p2[~result.choked] == pytest.approx(p2[0][~result.choked])
    assert (drop.p2[result.choked] >= p2[0][result.choked]).all()


@every_service
def test_an_array_gives_what_its_elements_give(service):
    valve, mv, p2 = valve_of(service), [0, 3, 50, 100, np.nan, 70, 70], [500, 999, 900, 20, 500, 1100, -5]
    together = asdict(valve.calc(**at(service, mv=mv, p2=(p2, "kPaA"))))
    for index in range(len(mv)):
        alone = asdict(valve.calc(**at(service, mv=mv[index], p2=(p2[index], "kPaA"))))
        among = {
            key: value if key == "flow_unit" else value.tolist()[index] for key, value in together.items()
        }
        assert alone == pytest.approx(among, nan_ok=True)


@every_service
def test_the_choice_of_units_changes_nothing(service):
    celsius, p2 = SERVICES[service][1], np.array([900, 500, 150])
    metric = valve_of(service, flow_unit="t/h").calc(**at(service, mv=60, p2=(p2, "kPaA")))
    customary = valve_of(service, flow_unit="lb/h").calc(
        mv=60,
        p1=((1000 - 101.325) / 6.894757, "psig"),
        p2=(p2 / 98.0665, "kgf/cm2A"),
        temperature=(celsius * 1.8 + 32, "degF"),
    )
    assert customary.flow * 0.45359237e-3 == pytest.approx(metric.flow, rel=1e-6)
    assert customary.regime.tolist() == metric.regime.tolist()
