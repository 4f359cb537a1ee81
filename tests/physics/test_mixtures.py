"""A gas by its composition, and CoolProp's mixtures, whose tables must not show."""

import pickle
import sys

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

from flowsoft import ControlValve
from flowsoft.config.load import parse_config
from flowsoft.engine.engine import Engine
from flowsoft.errors import InputError
from flowsoft.physics.fluids import mixture
from flowsoft.physics.fluids.natural_gas import COMPONENTS
from flowsoft.physics.fluids.state import Inlet
from flowsoft.physics.fluids.surface import Surface
from tests.support.plant import config_text

GLOBE = {"cv": 75, "style": "globe", "characteristic": "linear", "mv": 60}
ANALYSIS = {"methane": 89, "ethane": 6, "propane": 3, "nitrogen": 2}
GAS = "Methane[0.89]&Ethane[0.06]&Propane[0.03]&Nitrogen[0.02]"
LPG = "Propane[0.6]&n-Butane[0.4]"
SPIRIT = "Ethanol[0.4]&Water[0.6]"


def by_composition(**shares):
    return ControlValve(fluid={"phase": "gas", "composition": shares}, **GLOBE)


def by_coolprop(name, phase="gas"):
    return ControlValve(fluid={"phase": phase, "coolprop": name}, **GLOBE)


def calc(valve, bar=4, kelvin=288):
    return valve.calc(p1=(bar, "barA"), p2=(np.multiply(bar, 0.7), "barA"), temperature=(kelvin, "K"))


@np.errstate(all="ignore")
def state_of(valves, pressure, kelvin):
    fluids = [valve._valve.fluid for valve in valves]
    inlet = (np.reshape(each, (-1, len(fluids))) * 1.0 for each in (pressure, kelvin))
    return fluids[0].properties(fluids)(Inlet(*inlet))


def test_the_example_of_nists_gerg_2008_code_with_all_21_components():
    shares = {"methane": 77.824, "nitrogen": 2, "carbon_dioxide": 6, "ethane": 8, "propane": 3}
    shares |= {"isobutane": 0.15, "n_butane": 0.3, "isopentane": 0.05, "n_pentane": 0.165, "hexane": 0.215}
    shares |= {"heptane": 0.088, "octane": 0.024, "nonane": 0.015, "decane": 0.009, "hydrogen": 0.4}
    shares |= {"oxygen": 0.5, "carbon_monoxide": 0.2, "water": 0.01, "hydrogen_sulfide": 0.25}
    shares |= {"helium": 0.7, "argon": 0.1}
    assert shares.keys() == COMPONENTS.keys()
    state = state_of([by_composition(**shares)], 50e6, 400)
    ours = state.molar_mass.item(), (state.density / state.molar_mass).item(), state.z.item()
    assert ours == pytest.approx((20.5427445016, 12.79828626082062, 1.174690666383717), rel=1e-9)
    assert (state.gamma.item(), state.doubt.item()) == (pytest.approx(2.683820255058032), 0)


def test_a_composition_agrees_with_coolprop():
    random = np.random.default_rng(1)
    pressure, kelvin = 10 ** random.uniform(5, 7.3, 40), random.uniform(260, 400, 40)
    state = state_of([by_composition(**ANALYSIS)], pressure, kelvin)
    density, sound, viscosity = PropsSI(["D", "A", "V"], "P|gas", pressure, "T", kelvin, GAS).T
    assert state.density.ravel() == pytest.approx(density, rel=1e-3)
    assert state.gamma.ravel() == pytest.approx(sound**2 * density / pressure, rel=3e-3)
    assert state.viscosity.ravel() == pytest.approx(viscosity / density, rel=0.1)
    assert not state.doubt.any()


@pytest.mark.parametrize(
    ("shares", "bar", "kelvin", "quality", "reason"),
    [
        (ANALYSIS, 250, 263, "good", ""),
        ({"methane": 80, "ethane": 10, "propane": 6, "n_butane": 2, "hexane": 2}, 180, 290, "good", ""),
        (ANALYSIS, 40, 240, "good", ""),
        (ANALYSIS, 40, 205, "uncertain", "may be wet"),  # CoolProp's dew point is 227 K
        (ANALYSIS, 40, 150, "bad", "no properties"),
        (ANALYSIS, 4, 750, "uncertain", "outside the fluid's data"),
        (ANALYSIS, 750, 400, "uncertain", "outside the fluid's data"),
        ({"propane": 60, "n_butane": 40}, 3, 293, "good", ""),  # it condenses from 3.9 bar
        ({"propane": 60, "n_butane": 40}, 4.5, 293, "uncertain", "may be wet"),
        ({"propane": 60, "n_butane": 40}, 30, 293, "bad", "no properties"),
        ({"carbon_dioxide": 100}, 150, 283, "bad", "no properties"),
        ({"methane": 60, "carbon_dioxide": 34.5, "water": 5.5}, 1.05, 308, "good", ""),  # saturated biogas
    ],
)
def test_the_limits_of_a_composition(shares, bar, kelvin, quality, reason):
    result = calc(by_composition(**shares), bar, kelvin)
    assert result.quality == quality
    assert reason in result.reason


@pytest.mark.parametrize("scale", [1, 0.01, 0.99, 1.01, 0.0101])
def test_a_composition_near_the_whole_is_scaled_to_it(scale):
    valve = by_composition(**{name: share * scale for name, share in ANALYSIS.items()}, helium=0)
    assert calc(valve).flow == pytest.approx(calc(by_coolprop(GAS)).flow, rel=2e-4)
    assert any("dew point" in note for note in valve.assumptions)
    assert any("are scaled" in note for note in valve.assumptions) == (scale not in (1, 0.01))


def test_coolprops_fractions_near_the_whole_are_scaled_to_it():
    state = state_of([by_coolprop("Propane[0.603]&n-Butane[0.402]")], 1e5, 300)
    assert state.density.item() == pytest.approx(PropsSI("D", "P", 1e5, "T", 300, LPG), rel=2e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"composition": {"methane": 89, "ethane": 6}}, "composition: the components sum to 95,"),
        ({"composition": {"methane": 0.9, "ethane": 0.12}}, "sum to 1.02, which is over 1 % from 1"),
        ({"composition": {}}, "sum to 0,"),
        ({"composition": {"methane": 1e308, "ethane": 1e308}}, "sum to inf"),
        ({"composition": {"methane": 101, "ethane": -1}}, "composition.ethane: -1 is out of range"),
        ({"composition": {"methane": 99, "butane": 1}}, 'composition.butane: .* mean "n_butane"'),
        ({"composition": {"methane": "most"}}, "composition.methane: .* is not a number"),
        ({"composition": "methane"}, "composition: has the wrong form"),
        ({"composition": ANALYSIS, "z": 0.9}, "z: is not used for a gas with a composition"),
        ({"composition": ANALYSIS, "coolprop": "Methane"}, "composition: is not used for a CoolProp"),
        ({"composition": ANALYSIS, "phase": "liquid"}, "composition: is not used for a liquid"),
        ({"coolprop": "Methane[0.89]&Ethane[0.06]"}, "coolprop: the components sum to 0.95,"),
        ({"coolprop": "HEOS::Methane[0.98]&Ethane[0.2]", "phase": "liquid"}, "sum to 1.18,"),
        ({"coolprop": "Methane[0.89]"}, "sum to 0.89,"),
        ({"coolprop": "Methane&Ethane"}, "needs mole fractions"),
        ({"coolprop": "Methane[0.9]&Ethane"}, "needs mole fractions"),
        ({"coolprop": "Methane[0.9]&Ether[0.1]"}, "CoolProp knows no gas"),
        ({"coolprop": "Nothing.mix"}, "CoolProp knows no gas"),
        ({"coolprop": "Methane", "vapor_pressure": "1 kPaA"}, "vapor_pressure: is not used"),
    ],
)
def test_a_mistake_in_a_mixture(keys, message):
    with pytest.raises(InputError, match=message):
        ControlValve(fluid={"phase": "gas"} | keys, **GLOBE)


def test_a_gas_mixture_agrees_with_coolprop():
    random = np.random.default_rng(2)
    pressure, kelvin = 10 ** random.uniform(5, 7.3, 25), random.uniform(235, 400, 25)
    state = state_of([by_coolprop(GAS)], pressure, kelvin)
    density, sound = PropsSI(["D", "A"], "P", pressure, "T", kelvin, GAS).T
    assert state.density.ravel() == pytest.approx(density, rel=1e-3)
    assert state.gamma.ravel() == pytest.approx(sound**2 * density / pressure, rel=1e-3)
    assert not state.doubt.any()


@pytest.mark.parametrize("name", [LPG, SPIRIT, "R410A.mix", "Methane[0.2]&n-Decane[0.8]"])
def test_a_liquid_mixture_agrees_with_coolprop(name):
    random = np.random.default_rng(3)
    kelvin = random.uniform(290, 325, 8)
    vapor_pressure, liquid = PropsSI(["P", "H"], "T", kelvin, "Q", 0, name).T
    pressure = vapor_pressure + 10 ** random.uniform(4, 6.7, 8)
    state = state_of([by_coolprop(name, "liquid")], pressure, kelvin)
    density, viscosity, specific_heat = PropsSI(["D", "V", "C"], "P", pressure, "T", kelvin, name).T
    for field, theirs in {
        "density": density,
        "viscosity": viscosity / density,
        "specific_heat": specific_heat,
        "vapor_pressure": vapor_pressure,
        "latent_heat": PropsSI("H", "T", kelvin, "Q", 1, name) - liquid,
    }.items():
        found = np.isfinite(theirs)  # CoolProp fails at scattered points
        assert found.sum() > 5
        assert getattr(state, field).ravel()[found] == pytest.approx(theirs[found], rel=1e-3), field
    assert not state.doubt.any()


def test_a_mixture_flashes_under_fci_as_coolprop_has_it():
    valve = ControlValve(method="fci", fluid={"phase": "liquid", "coolprop": LPG}, **GLOBE)
    pressure, vapor = PropsSI("P", "T", 300, "Q", 0, LPG), PropsSI("H", "T", 300, "Q", 1, LPG)
    described = {
        "phase": "liquid",
        "density": f"{PropsSI('D', 'T', 300, 'P', 1e6, LPG)} kg/m3",
        "vapor_pressure": [
            [f"{t} K", f"{PropsSI('P', 'T', t, 'Q', 0, LPG)} PaA"] for t in range(250, 311, 10)
        ],
        "specific_heat": f"{PropsSI('C', 'T', 300, 'P', 1e6, LPG) / 1e3} kJ/(kg K)",
        "latent_heat": f"{(vapor - PropsSI('H', 'T', 300, 'Q', 0, LPG)) / 1e3} kJ/kg",
        "molar_mass": 49.706,
    }
    point = {"p1": "10 barA", "p2": (0.8 * pressure, "PaA"), "temperature": "300 K"}
    ours, theirs = valve.calc(**point), ControlValve(method="fci", fluid=described, **GLOBE).calc(**point)
    assert (ours.flow, ours.regime, ours.quality) == (
        pytest.approx(theirs.flow, rel=1e-3),
        "flashing",
        "good",
    )


def test_a_mixture_has_coolprops_critical_point_and_keeps_its_phase():
    liquid, gas = by_coolprop(LPG, "liquid"), by_coolprop(LPG)
    assert state_of([liquid], 2e6, 300).critical_pressure == pytest.approx(PropsSI("pcrit", LPG), rel=1e-3)
    assert calc(liquid, 60, PropsSI("Tcrit", LPG) + np.array([-5, 1])).quality.tolist() == ["good", "bad"]
    dew_point = PropsSI("T", "P", 1e6, "Q", 1, LPG)
    result = calc(gas, 10, dew_point + np.array([0.1, -0.9, -1.1, -50]))
    assert result.quality.tolist() == ["good", "good", "uncertain", "uncertain"]
    assert result.flow == pytest.approx(result.flow[0], rel=1e-3)


def test_a_liquid_without_a_bubble_line_is_not_good_until_its_vapor_pressure_is_given():
    fluid = {"phase": "liquid", "coolprop": "PR::n-Decane[0.3]&Helium[0.7]"}
    assert "no bubble point" in calc(ControlValve(fluid=fluid, **GLOBE), 500).reason
    assert calc(ControlValve(fluid=fluid | {"vapor_pressure": "1 barA"}, **GLOBE), 500).quality == "good"


def test_the_bubble_line_has_no_holes_where_coolprops_own_search_fails():
    pressure = np.linspace(1e6, 1.2e7, 111)[:, None]
    boiling = state_of([by_coolprop(SPIRIT, "liquid")], 1e6, np.nan).boiling_point(pressure)
    assert (np.diff(boiling.ravel()) > 0).all()
    assert boiling[0] == pytest.approx(PropsSI("T", "P", 1e6, "Q", 0, SPIRIT), abs=0.01)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (by_coolprop, lambda _: by_coolprop("Nitrogen[0.79]&Oxygen[0.21]")),
        (lambda name: by_coolprop(name, "liquid"), lambda _: by_coolprop("R410A.mix", "liquid")),
        (lambda _: by_composition(**ANALYSIS), lambda _: by_composition(methane=80, hydrogen=20)),
    ],
    ids=["gas", "liquid", "composition"],
)
def test_no_result_depends_on_the_block_the_order_or_the_neighbours(first, second):
    valves, random = [first(LPG), second(LPG)], np.random.default_rng(4)
    pressure, kelvin = random.uniform(2.5e6, 3e6, (12, 2)), random.uniform(290, 300, (12, 2))
    kelvin[3], pressure[5] = np.nan, 0
    together = state_of(valves, pressure, kelvin).density
    assert np.isfinite(together).sum() == 20
    mixture.forget_tables()
    for row, column in reversed(list(np.ndindex(12, 2))):
        alone = state_of([valves[column]], pressure[row, column], kelvin[row, column]).density
        np.testing.assert_allclose(alone.item(), together[row, column], rtol=1e-14)


@pytest.mark.parametrize("phase", ["gas", "liquid"])
def test_no_input_upsets_a_mixture(phase):
    bar, kelvin = np.meshgrid([np.nan, -1, 0, 5e-324, 1e-3, 30, 9e3, 1e300], [np.nan, 0, 1, 60, 300, 2400])
    result = calc(by_coolprop(LPG, phase), bar, kelvin)
    assert (np.isfinite(result.flow) == (result.quality != "bad")).all()
    assert all(result.reason[result.quality != "good"])


def test_a_surface_is_right_beside_a_step_and_a_hole_and_is_cheap_elsewhere():
    asked = []

    def function(x, y):
        asked.append((x, y))
        return [np.sin(x) * np.cos(y) / 4 + (x > 1.3), np.nan if y > 0.7 else x]

    surface, points = Surface(function), np.random.default_rng(5).uniform(0, 2, (3000, 2)).tolist()
    ours = [surface(*point) for point in points]
    asked.clear()
    np.testing.assert_array_equal(ours[::-1], [surface(*point) for point in points[::-1]])
    assert len(asked) < 300
    np.testing.assert_allclose(ours, [function(*point) for point in points], atol=3e-4)


PLANT = f"""
[templates.t]
cv = 75
characteristic = "linear"
style = "globe"
mv = 60
p1 = {{ column = "P1", unit = "barA" }}
p2 = "1.5 barA"
temperature = "15 degC"
fluid = {{ phase = "gas", composition = {{ methane = 89, ethane = 6, propane = 3, nitrogen = 2 }} }}
[valves]
A = {{ template = "t" }}
B = {{ template = "t", fluid = {{ coolprop = "{GAS}" }} }}
C = {{ template = "t", fluid = {{ phase = "liquid", coolprop = "{SPIRIT}", vapor_pressure = "5 kPaA" }} }}
"""


def test_an_engine_stays_small_when_it_is_pickled_for_a_worker():
    engine = Engine(parse_config(PLANT).valves, 60)
    assert pickle.loads(pickled := pickle.dumps(engine)).assets == engine.assets
    assert len(pickled) < 100_000


def test_a_row_of_a_valve_list_gives_its_own_composition(tmp_path):
    headings = "name;template;fluid.composition.methane;Fluid.Composition.n-Butane"
    (tmp_path / "list.csv").write_text(f"{headings}\nD;t;98,5;1,5\nE;t;;\n", encoding="utf-8")
    a, _, _, d, e = parse_config('valve_list = "list.csv"' + PLANT, tmp_path / "plant.toml").valves
    assert dict(d.fluid.composition) == pytest.approx({"methane": 0.985, "n_butane": 0.015})
    assert e.fluid == a.fluid


def test_a_composition_says_so_where_pyaga8_is_not_installed(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyaga8", None)
    with pytest.raises(InputError, match=r"fluid\.composition: needs the package pyaga8"):
        parse_config(
            config_text(fluid={"phase": "gas", "composition": {"methane": 100}}, temperature="5 degC")
        )
