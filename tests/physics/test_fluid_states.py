"""What a line needs of every fluid: a gas's viscosity, and a liquid's boiling point."""

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

from flowsoft import ControlValve
from flowsoft.physics.fluids.gas import NAMED_GASES
from flowsoft.physics.fluids.state import Inlet

GLOBE = {"cv": 10, "style": "globe", "characteristic": "linear"}
GAS = {"phase": "gas", "molar_mass": 28, "gamma": 1.4}
LIQUID = {"phase": "liquid", "specific_gravity": 0.8}
ANTOINE = {
    "antoine": [8.20417, 1642.89, 230.3],
    "unit": "mmHgA",
    "temperature_unit": "degC",
    "range": ["0 degC", "80 degC"],
}
ROWS = [["20 degC", "5.87 kPaA"], ["78.3 degC", "101.325 kPaA"]]


def fluid_of(typed):
    return ControlValve(fluid=typed, temperature="20 degC", **GLOBE)._valve.fluid


@np.errstate(all="ignore")
def state_of(typed, pressure, kelvin):
    fluid = fluid_of(typed)
    return fluid.properties([fluid])(Inlet(*(np.reshape(each, (-1, 1)) * 1.0 for each in (pressure, kelvin))))


def dynamic_viscosity(state):
    return (state.viscosity * state.density).ravel()


# CoolProp has no viscosity for the other two.
@pytest.mark.parametrize("name", sorted(NAMED_GASES.keys() - {"carbon_monoxide", "ethylene"}))
def test_the_viscosity_of_a_built_in_gas(name):
    random = np.random.default_rng(1)
    pressure, kelvin = 10 ** random.uniform(5, 6.85, 300), random.uniform(230, 600, 300)
    state = state_of(name, pressure, kelvin)
    is_good = state.doubt.ravel() == 0
    theirs = PropsSI("V", "T", kelvin[is_good], "P", pressure[is_good], name.title().replace("_", ""))
    assert dynamic_viscosity(state)[is_good] == pytest.approx(theirs, rel=0.1)


def test_the_viscosity_of_steam():
    random = np.random.default_rng(2)
    pressure = 10 ** random.uniform(4, 7.33, 300)
    kelvin = PropsSI("T", "P", pressure, "Q", 1, "Water") + 10 ** random.uniform(-1, 2.6, 300)
    theirs = PropsSI("V", "T", kelvin, "P", pressure, "Water")
    assert dynamic_viscosity(state_of("steam", pressure, kelvin)) == pytest.approx(theirs, rel=0.1)


@pytest.mark.parametrize(
    ("typed", "micropascal_seconds"),
    [
        ({"phase": "gas", "coolprop": "Nitrogen"}, 17.9),
        ({"phase": "gas", "coolprop": "CarbonMonoxide"}, 17.8),  # for which CoolProp has no model
        ({"phase": "gas", "coolprop": "Nitrogen[0.79]&Oxygen[0.21]"}, 18.5),
        ("ethylene", 10.4),
        (GAS | {"viscosity": "0.018 cP"}, 18),
        (GAS | {"viscosity": "16 cSt"}, 18),
        (GAS | {"viscosity": [["200 K", "0.013 cP"], ["400 K", "0.023 cP"]]}, 18),
        (GAS, np.nan),
    ],
)
def test_the_viscosity_of_other_gases_at_300_k(typed, micropascal_seconds):
    ours = dynamic_viscosity(state_of(typed, 1e5, 300)) * 1e6
    assert ours == pytest.approx(micropascal_seconds, rel=0.05, nan_ok=True)


@pytest.mark.parametrize("viscosity", [0.018, "low", {"tag": "i=1"}, [1, 2], "0 cP", True])
def test_a_gas_loads_with_a_viscosity_that_makes_no_sense(viscosity):
    (warning,) = ControlValve(fluid=GAS | {"viscosity": viscosity}, **GLOBE).warnings
    assert warning.startswith("fluid.viscosity: ")
    assert np.isnan(state_of(GAS | {"viscosity": viscosity}, 1e5, 300).viscosity)


@pytest.mark.parametrize(
    ("typed", "celsius"),
    [
        ("water", 99.97),
        (LIQUID | {"vapor_pressure": ANTOINE}, 78.3),
        (LIQUID | {"vapor_pressure": ROWS}, 78.3),
        ({"phase": "liquid", "coolprop": "Ethanol"}, 78.4),
        ({"phase": "liquid", "coolprop": "INCOMP::Water"}, 100),
        ({"phase": "liquid", "coolprop": "R32[0.6976]&R125[0.3024]"}, -51.4),  # R-410A
    ],
)
def test_the_boiling_point_needs_no_temperature(typed, celsius):
    fluid, pressure = fluid_of(typed), np.full((2, 1), 101_325.0)
    assert fluid.has_boiling_curve
    assert fluid.has_vapor_pressure
    boiling = fluid.properties([fluid])(Inlet(pressure, np.nan)).boiling_point(pressure)
    assert boiling - 273.15 == pytest.approx(np.full((2, 1), celsius), abs=0.15)


@pytest.mark.parametrize(
    ("typed", "has_vapor_pressure"),
    [
        (LIQUID, False),
        (LIQUID | {"vapor_pressure": "3 kPaA"}, True),
        ({"phase": "liquid", "coolprop": "INCOMP::MEG-30%"}, False),
        ("steam", False),
        ("air", False),
    ],
)
def test_fluids_without_a_boiling_curve(typed, has_vapor_pressure):
    fluid = fluid_of(typed)
    assert (fluid.has_boiling_curve, fluid.has_vapor_pressure) == (False, has_vapor_pressure)
