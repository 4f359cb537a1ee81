"""A liquid whose vapour pressure CoolProp lacks, and a gas too dense for the standard's choking ratio."""

import numpy as np
import pytest

from flowsoft import ControlValve
from flowsoft.physics.fluids.state import Inlet

BUTTERFLY = {"cv": 300, "characteristic": "equal_percentage", "style": "butterfly", "mv": 50}
HOT = {"p1": "2 barg", "p2": "0.5 barg", "temperature": "95 degC"}
ROWS = [["60 degC", "17.7 kPaA"], ["95 degC", "75 kPaA"], ["100 degC", "90 kPaA"]]
# Water's constants, with A lowered to the 89 % of it that the solution has.
ANTOINE = {"antoine": [8.0192, 1730.63, 233.426], "unit": "mmHgA", "temperature_unit": "degC"}
ANTOINE |= {"range": ["1 degC", "100 degC"]}


def liquid(name, **keys):
    return ControlValve(fluid={"phase": "liquid", "coolprop": name, **keys}, **BUTTERFLY)


@pytest.mark.parametrize(
    ("name", "words"),
    [("INCOMP::MEG-30%", "choked flow reads high"), ("INCOMP::DowQ", "below 120 degC")],
)
def test_a_missing_vapor_pressure_is_warned_of_until_one_is_given(name, words):
    for valve in liquid(name), liquid(name, critical_pressure="50 barA"):
        (warning,) = valve.warnings
        assert words in warning
    assert liquid(name, vapor_pressure="1 kPaA").warnings == ()


@pytest.mark.parametrize("name", ["Ethanol", "Ethanol[0.4]&Water[0.6]", "INCOMP::MITSW[0.035]"])
def test_a_liquid_that_has_one_gets_no_warning(name):
    assert liquid(name).warnings == ()


@pytest.mark.parametrize("vapor_pressure", ["75 kPaA", ROWS, ANTOINE])
def test_glycol_chokes_by_the_vapor_pressure_that_is_given(vapor_pressure):
    valve = liquid("INCOMP::MEG-30%", vapor_pressure=vapor_pressure)
    result = valve.calc(**HOT)
    assert (result.flow, result.regime, result.quality) == (pytest.approx(49.0, abs=0.1), "full", "good")
    assert "fluid.critical_pressure = 22064 kPaA (that of water)" in valve.assumptions


def test_the_cures_for_a_solution_can_be_followed():
    near_boiling = HOT | {"p1": "1 barA", "p2": "0.5 barA"}
    assert (
        "no critical_pressure" in liquid("INCOMP::MEG-30%", vapor_pressure=ROWS).calc(**near_boiling).reason
    )
    valve = liquid("INCOMP::MEG-30%", vapor_pressure=ROWS, critical_pressure="200 barA")
    assert valve.calc(**near_boiling).quality == "good"
    assert "outside the fluid's data" in valve.calc(**HOT | {"temperature": "40 degC"}).reason


@pytest.mark.parametrize("name", ["Ethanol", "Ethanol[0.4]&Water[0.6]"])
def test_a_given_vapor_pressure_outranks_coolprops(name):
    fluid, pressure = liquid(name, vapor_pressure=ROWS)._valve.fluid, np.array([[75e3]])
    assert fluid.properties([fluid])(Inlet(pressure, np.nan)).boiling_point(pressure) == pytest.approx(368.15)
    assert fluid.has_boiling_curve
    constant = liquid(name, vapor_pressure="75 kPaA")
    assert constant.calc(**HOT).sigma == pytest.approx((301.325 - 75) / 150)
    assert not constant._valve.fluid.has_boiling_curve


def gas(fluid, xt):
    return ControlValve(cv=1, characteristic="on_off", mv=100, xt=xt, flow_unit="kg/h", fluid=fluid)


def described(gamma):
    return {"phase": "gas", "molar_mass": 4, "gamma": gamma}


@pytest.mark.parametrize(
    ("fluid", "xt", "bar", "kelvin"),
    [
        ({"phase": "gas", "coolprop": "Hydrogen"}, 0.72, 900, 300),
        ({"phase": "gas", "composition": {"methane": 100}}, 0.72, 400, 290),
        ("steam", 0.9, 600, 700),
    ],
)
def test_a_dense_gas_chokes_however_high_its_gamma_and_xt(fluid, xt, bar, kelvin):
    outlet = np.linspace(0.99 * bar, 1, 500)
    result = gas(fluid, xt).calc(p1=(bar, "barA"), p2=(outlet, "barA"), temperature=(kelvin, "K"))
    assert (result.regime[0], result.regime[-1]) == ("normal", "choked")
    assert (result.quality == np.where(result.choked, "uncertain", "good")).all()
    assert "too high for the standard" in result.reason[-1]
    assert (np.diff(result.flow) >= 0).all()


@pytest.mark.parametrize(("gamma", "xt"), [(1.667, 0.85), (1.667, 1), (1.4, 1)])
def test_an_ordinary_gas_in_a_multistage_trim_follows_the_standard(gamma, xt):
    x = np.array([0.5, 0.85, 0.99])
    result = gas(described(gamma), xt).calc(p1="20 barA", p2=(20 * (1 - x), "barA"), temperature="300 K")
    density, y = 2e6 * 4 / (8314.46 * 300), 1 - x / (3 * gamma / 1.4 * xt)
    assert result.flow == pytest.approx(3.1609 * 0.865 * y * np.sqrt(x * 2e3 * density), rel=1e-6)
    assert (result.quality == "good").all()


def test_flow_has_no_step_as_a_gas_grows_dense():
    point = {"p1": "100 barA", "p2": "0.1 barA", "temperature": "300 K"}
    flows = [gas(described(gamma), 1).calc(**point).flow for gamma in np.linspace(1.65, 1.95, 16).tolist()]
    assert np.abs(np.diff(np.log(flows))).max() < 0.02


def test_dense_hydrogen_is_near_its_isentropic_flow():
    valve = gas({"phase": "gas", "coolprop": "Hydrogen"}, 0.72)
    assert valve.calc(p1="900 barA", p2="1 barA", temperature="300 K").flow == pytest.approx(3560, rel=0.05)


def test_flow_has_no_step_where_the_standard_ends():
    point = {"p1": "1000 barA", "p2": "0.1 barA", "temperature": "300 K"}
    flows = [gas(described(1.4 * ratio / 0.7), 0.7).calc(**point).flow for ratio in (0.99, 0.998, 1.001, 1.2)]
    density = 1e8 * 4 / (8314.46 * 300)
    printed = [3.1609 * 0.865 * 2 / 3 * np.sqrt(ratio * 1e5 * density) for ratio in (0.99, 0.998, 1, 1)]
    assert flows[:2] == pytest.approx(printed[:2], rel=1e-9)
    assert flows[2:] == pytest.approx(printed[2:], rel=1e-3)
