"""Against other implementations: `fluids` for the standard, and CoolProp for properties."""

import numpy as np
import pytest
import seuif97
from CoolProp.CoolProp import PropsSI
from fluids.control_valve import size_control_valve_g, size_control_valve_l

from flowsoft import ControlValve
from flowsoft.physics.fluids import water
from flowsoft.physics.fluids.gas import NAMED_GASES
from flowsoft.physics.fluids.state import Inlet

VALVES, POINTS = 100, 20
ON = {"characteristic": "on_off", "mv": 100}


def test_liquids_agree_with_fluids():
    random, choked = np.random.default_rng(1), 0
    for _ in range(VALVES):
        kv, fl, density, pv, pc = random.uniform([1, 0.5, 500, 1e3, 3e6], [900, 0.98, 1800, 3e5, 2.2e7])
        p1 = random.uniform(4e5, 5e6, POINTS)
        p2 = p1 * random.uniform(0.02, 0.98, POINTS)
        fluid = {
            "density": f"{density} kg/m3",
            "vapor_pressure": f"{pv} PaA",
            "critical_pressure": f"{pc} PaA",
        }
        valve = ControlValve(kv=kv, fl=fl, fluid={"phase": "liquid", **fluid}, **ON)
        result = valve.calc(p1=(p1, "PaA"), p2=(p2, "PaA"))
        for inlet, outlet, flow, is_choked in zip(p1, p2, result.flow, result.choked, strict=True):
            sized = size_control_valve_l(
                density, pv, pc, 1e-3, inlet, outlet, flow / 3600, FL=fl, full_output=True
            )
            assert (sized["Kv"], sized["choked"]) == (pytest.approx(kv, rel=1e-5), is_choked)
        choked += result.choked.sum()
    assert 0.2 < choked / (VALVES * POINTS) < 0.8


def test_gases_agree_with_fluids():
    random, choked = np.random.default_rng(2), 0
    for _ in range(VALVES):
        kv, xt, mass, gamma, z, kelvin = random.uniform(
            [1, 0.2, 2, 1.1, 0.7, 220], [900, 0.8, 90, 1.67, 1.1, 700]
        )
        p1 = random.uniform(1e5, 5e6, POINTS)
        p2 = p1 * random.uniform(0.02, 0.98, POINTS)
        valve = ControlValve(
            kv=kv, xt=xt, fluid={"phase": "gas", "molar_mass": mass, "gamma": gamma, "z": z}, **ON
        )
        result = valve.calc(p1=(p1, "PaA"), p2=(p2, "PaA"), temperature=(kelvin, "K"))
        for inlet, outlet, flow, is_choked in zip(p1, p2, result.flow, result.choked, strict=True):
            sized = size_control_valve_g(
                kelvin, mass, 1e-5, gamma, z, inlet, outlet, flow / 3600, xT=xt, full_output=True
            )
            assert (sized["Kv"], sized["choked"]) == (pytest.approx(kv, rel=1.5e-3), is_choked)
        choked += result.choked.sum()
    assert 0.2 < choked / (VALVES * POINTS) < 0.8


def test_water_agrees_with_iapws_95():
    random = np.random.default_rng(3)
    kelvin = random.uniform(274, 600, 300)
    vapor_pressure = PropsSI("P", "T", kelvin, "Q", 0, "Water")
    pressure = vapor_pressure * 1.01 + random.uniform(0, 2e7, 300)
    state = water.water(Inlet(pressure, kelvin))
    assert state.vapor_pressure == pytest.approx(vapor_pressure, rel=3e-4)
    assert state.density == pytest.approx(PropsSI("D", "T", kelvin, "P", pressure, "Water"), rel=1e-3)


def test_water_equals_seuif97_wherever_that_has_a_liquid():
    random = np.random.default_rng(7)
    celsius, mpa = random.uniform(-20, 400, 5000), random.uniform(23, 110, 5000)
    state = water.water(Inlet(mpa * 1e6, celsius + 273.15))
    vapor_pressure = np.array([seuif97.tx2p(t, 0) for t in celsius])
    volume = np.array([seuif97.pt2v(p, t) for p, t in zip(mpa, celsius, strict=True)])
    is_liquid = vapor_pressure > 0
    np.testing.assert_allclose(
        state.vapor_pressure, np.where(is_liquid, vapor_pressure * 1e6, np.nan), rtol=1e-9
    )
    np.testing.assert_allclose(
        state.density, np.where(is_liquid & (volume > 0), 1 / volume, np.nan), rtol=1e-9
    )


def test_steam_agrees_with_iapws_95():
    random = np.random.default_rng(4)
    pressure = 10 ** random.uniform(4, 7.1, 300)
    kelvin = PropsSI("T", "P", pressure, "Q", 1, "Water") + random.uniform(1, 250, 300)
    state = water.steam(Inlet(pressure, kelvin))
    assert state.density == pytest.approx(PropsSI("D", "T", kelvin, "P", pressure, "Water"), rel=1e-3)
    exponent = PropsSI("isentropic_expansion_coefficient", "T", kelvin, "P", pressure, "Water")
    assert state.gamma == pytest.approx(exponent, rel=0.01)


@pytest.mark.parametrize("name", NAMED_GASES)
def test_a_built_in_gas_is_right_or_not_good(name):
    random = np.random.default_rng(5)
    pressure, kelvin = 10 ** random.uniform(4.5, 7.3, 2000), random.uniform(210, 500, 2000)
    point = {"p1": (pressure, "PaA"), "p2": (0.8 * pressure, "PaA"), "temperature": (kelvin, "K")}
    actual = ControlValve(kv=10, xt=0.7, fluid=name, flow_unit="m3/h", **ON).calc(**point)
    is_good = actual.quality == "good"
    density = PropsSI("D", "T", kelvin[is_good], "P", pressure[is_good], name.title().replace("_", ""))
    assert (actual.mass_flow / actual.flow)[is_good] == pytest.approx(density, rel=0.03)
    assert 800 < is_good.sum() < 2000


@pytest.mark.parametrize(("phase", "built_in", "celsius"), [("liquid", "water", 90), ("gas", "steam", 250)])
def test_coolprops_water_flows_like_the_built_in(phase, built_in, celsius):
    point = {"p1": "900 kPaA", "p2": ([800, 400, 30], "kPaA"), "temperature": f"{celsius} degC"}
    valve = {"kv": 50, "style": "globe", "flow_unit": "kg/h", **ON}
    ours = ControlValve(fluid=built_in, **valve).calc(**point)
    theirs = ControlValve(fluid={"phase": phase, "coolprop": "Water"}, **valve).calc(**point)
    assert theirs.flow == pytest.approx(ours.flow, rel=2e-3)
    assert theirs.regime.tolist() == ours.regime.tolist()


@pytest.mark.parametrize("method", ["iec", "fci"])
def test_water_flows_by_its_density_up_to_the_critical_point(method):
    kelvin = np.linspace(273.2, 646, 400)
    density, viscosity = PropsSI(["D", "V"], "T", kelvin, "P", 25e6, "Water").T
    valve = ControlValve(method=method, kv=10, style="globe", diameter="25 mm", fluid="water", **ON)
    result = valve.calc(p1="25 MPaA", dp="1 bar", temperature=(kelvin, "K"))
    assert result.flow == pytest.approx(10 * np.sqrt(999.1 / density), rel=2e-3)
    assert water.water(Inlet(kelvin * 0 + 25e6, kelvin)).viscosity == pytest.approx(
        viscosity / density, rel=0.06
    )
