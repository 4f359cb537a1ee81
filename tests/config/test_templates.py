"""A valve that overrides its template is the valve that the surviving keys give, written out."""

import pytest
import tomlkit

from flowsoft.config.load import parse_config
from flowsoft.errors import InputError

BASE = {
    "cv": 44,
    "characteristic": "linear",
    "style": "globe",
    "fluid": "air",
    "temperature": "20 degC",
    "mv": 50,
    "p1": "5 barG",
    "p2": "1 barG",
}
SIGNAL = {"tag": "ns=2;s=P", "column": "P", "frozen_after": "1 min", "unit": "barG"}
CONSTANT = {"value": 2, "unit": "barG"}
PNEUMATIC = {"method": "iso6358", "cv": None, "sonic_conductance": 4, "critical_ratio": 0.3}
NOT_PNEUMATIC = {"method": "iec", "sonic_conductance": None, "critical_ratio": None}
TABLE = {"travel": [0, 100], "cv": [0, 50]}
GAS = {"phase": "gas", "gamma": 1.3}
LIQUID = {"phase": "liquid", "vapor_pressure": "3 kPaA"}
ETHANOL = {"phase": "liquid", "coolprop": "Ethanol"}
RICH = {"phase": "gas", "composition": {"methane": 90, "ethane": 10}}
LEAN = {"composition": {"methane": 98, "nitrogen": 2}}
ANTOINE = {
    "antoine": [8.20417, 1642.89, 230.3],
    "unit": "mmHgA",
    "temperature_unit": "degC",
    "range": ["0 degC", "80 degC"],
}


def valve(base, *overrides):
    """Each table starts from the one before, and the last is the valve's. None removes a key of BASE."""
    tables = [{key: value for key, value in (BASE | base).items() if value is not None}]
    tables += [{"template": f"T{index}", **table} for index, table in enumerate(overrides)]
    templates = {f"T{index}": table for index, table in enumerate(tables[:-1])}
    return parse_config(tomlkit.dumps({"templates": templates, "valves": {"V": tables[-1]}})).valves[0]


@pytest.mark.parametrize(
    ("template", "own", "meant"),
    [
        (SIGNAL, {"value": 2}, CONSTANT),
        ({"column": "P", "unit": "barG"}, {"value": 2}, CONSTANT),
        (CONSTANT, {"column": "P"}, {"column": "P", "unit": "barG"}),
        (CONSTANT, {"tag": "i=1"}, {"tag": "i=1", "unit": "barG"}),
        (CONSTANT, {"frozen_after": "1 min"}, CONSTANT),
        (SIGNAL, {"tag": "i=1"}, SIGNAL | {"tag": "i=1"}),
        (SIGNAL, {"column": "{name}.P"}, SIGNAL | {"column": "V.P"}),
        (SIGNAL, "2 barG", CONSTANT),
    ],
)
def test_the_origin_of_an_input(template, own, meant):
    assert valve({"p2": template}, {"p2": own}) == valve({"p2": meant})


@pytest.mark.parametrize(
    ("template", "own", "changes"),
    [
        ({}, {"kv": 10}, {"cv": None}),
        ({}, {"method": "iso6358", "effective_area": 20}, {"cv": None}),
        (PNEUMATIC, {"method": "iec", "cv": 3}, NOT_PNEUMATIC),
        (PNEUMATIC, {"method": "iec", "characteristic": TABLE}, NOT_PNEUMATIC),
        (PNEUMATIC, {"effective_area": 20}, {"sonic_conductance": None}),
        (PNEUMATIC, {"critical_ratio": 0.4}, {}),
        ({}, {"characteristic": TABLE}, {}),
        (
            {"characteristic": TABLE},
            {"characteristic": {"kv": [0, 9]}},
            {"characteristic": {"travel": [0, 100], "kv": [0, 9]}},
        ),
    ],
)
def test_the_rating(template, own, changes):
    assert valve(template, own) == valve(template | own | changes)


@pytest.mark.parametrize(
    ("layers", "meant"),
    [
        ([GAS | {"molar_mass": 44}, {"specific_gravity": 0.6}], GAS | {"specific_gravity": 0.6}),
        ([GAS | {"specific_gravity": 0.6}, {"molar_mass": 44}], GAS | {"molar_mass": 44}),
        ([GAS, {"molar_mass": 44}, {"specific_gravity": 0.6}], GAS | {"specific_gravity": 0.6}),
        (
            [LIQUID | {"density": "900 kg/m3", "molar_mass": 44}, {"specific_gravity": 0.6}],
            LIQUID | {"specific_gravity": 0.6, "molar_mass": 44},
        ),
        (
            [LIQUID | {"specific_gravity": 0.6}, {"molar_mass": 44}],
            LIQUID | {"specific_gravity": 0.6, "molar_mass": 44},
        ),
        ([LIQUID, {"density": "900 kg/m3"}, GAS | {"molar_mass": 44}], GAS | {"molar_mass": 44}),
        ([GAS, {"z": 0.9}, LIQUID | {"specific_gravity": 1}], LIQUID | {"specific_gravity": 1}),
        ([LIQUID | {"specific_gravity": 1, "viscosity": "1 cP"}, {"coolprop": "Ethanol"}], ETHANOL),
        ([RICH, LEAN], RICH | LEAN),
        ([RICH, {"phase": "gas"}], RICH),
        ([GAS | {"molar_mass": 44, "viscosity": "0.01 cP"}, LEAN], RICH | LEAN),
        ([{"phase": "gas", "coolprop": "Argon"}, LEAN], RICH | LEAN),
        ([RICH, {"coolprop": "Argon"}], {"phase": "gas", "coolprop": "Argon"}),
        ([RICH, GAS | {"molar_mass": 44}], GAS | {"molar_mass": 44}),
        ([RICH, ETHANOL], ETHANOL),
        ([ETHANOL, {"vapor_pressure": "3 kPaA"}], ETHANOL | LIQUID),
        ([ETHANOL | LIQUID, {"coolprop": "Water"}], ETHANOL | {"coolprop": "Water"}),
        ([ETHANOL, {"specific_gravity": 0.6}], {"phase": "liquid", "specific_gravity": 0.6}),
        ([LIQUID, ETHANOL, {"specific_gravity": 0.6}], {"phase": "liquid", "specific_gravity": 0.6}),
        (
            [LIQUID | {"specific_gravity": 1}, {"vapor_pressure": ANTOINE}],
            LIQUID | {"specific_gravity": 1, "vapor_pressure": ANTOINE},
        ),
        (
            [LIQUID | {"vapor_pressure": ANTOINE}, LIQUID | {"specific_gravity": 1}],
            LIQUID | {"specific_gravity": 1},
        ),
        (
            [
                LIQUID | {"specific_gravity": 1, "vapor_pressure": ANTOINE},
                {"vapor_pressure": {"antoine": [8, 1700, 230]}},
            ],
            LIQUID | {"specific_gravity": 1, "vapor_pressure": ANTOINE | {"antoine": [8, 1700, 230]}},
        ),
    ],
)
def test_the_fluid(layers, meant):
    assert valve(*({"fluid": fluid} for fluid in layers)) == valve({"fluid": meant})


@pytest.mark.parametrize(
    ("layers", "meant"),
    [
        (["p1 p2", "dp"], {"p1": 10, "dp": 31}),
        (["p1 dp", "p2"], {"p1": 10, "p2": 21}),
        (["p2 dp", "p1"], {"p1": 11, "p2": 20}),
        (["p1 p2", "p2 dp"], {"p2": 21, "dp": 31}),
        (["p1 dp", "p1"], {"p1": 11, "dp": 30}),
        (["p1", "dp"], {"p1": 10, "dp": 31}),
        (["p1 p2", "dp", ""], {"p1": 10, "dp": 31}),
        (["p1 p2", "dp", "p2"], {"p1": 10, "p2": 22}),
        (["p1 p2", "p2", "dp"], {"p1": 10, "dp": 32}),
    ],
)
def test_two_of_the_three_pressures(layers, meant):
    """A value's last digit tells which layer it came from."""
    forms = {"p1": "1{} kPaG", "p2": "2{} kPaG", "dp": "3{} kPa"}
    first, *rest = ({key: forms[key].format(n) for key in keys.split()} for n, keys in enumerate(layers))
    inputs = valve({"p1": None, "p2": None} | first, *rest).inputs
    assert {key: inputs[key].constant for key in forms if key in inputs} == meant


def test_accuracy_keeps_all_three_pressures():
    pair, drop = {"p1": "1 kPa", "p2": "2 kPa"}, {"dp": "3 kPa"}
    assert valve({"accuracy": pair}, {"accuracy": drop}) == valve({"accuracy": pair | drop})


def test_a_key_passes_a_template_whose_own_choice_was_overridden():
    assert valve({"p2": SIGNAL}, {"p2": {"value": 2}}, {"p2": {"tag": "i=1"}}) == valve(
        {"p2": SIGNAL | {"tag": "i=1"}}
    )


@pytest.mark.parametrize(
    ("template", "own", "message"),
    [
        ({"p2": SIGNAL}, {"p2": {"column": "P", "value": 1}}, "p2: needs either a tag or a constant"),
        ({}, {"cv": 1, "kv": 1}, "rated twice"),
        (PNEUMATIC, {"method": "iec", "cv": 1, "critical_ratio": 0.3}, "critical_ratio: is not used by iec"),
        ({}, {"p1": "2 barG", "p2": "1 barG", "dp": "1 bar"}, "Remove one of the three"),
        ({"dp": "1 bar"}, {}, "Remove one of the three"),
        ({"fluid": GAS}, {"fluid": {"molar_mass": 44, "specific_gravity": 1}}, "give either `molar_mass`"),
        ({"fluid": GAS}, {"fluid": {"density": "900 kg/m3"}}, "density: is not used for a gas"),
        ({"fluid": ETHANOL}, {"fluid": {"viscosity": "1 cP"}}, "viscosity: is not used for a CoolProp"),
        ({"fluid": LIQUID}, {"fluid": ETHANOL | {"specific_gravity": 1}}, "is not used for a CoolProp"),
        ({"template": "T0"}, {}, "starts from itself"),
    ],
)
def test_a_contradiction_is_refused(template, own, message):
    with pytest.raises(InputError, match=message):
        valve(template, own)


def test_the_rows_of_a_valve_list_override_alike(tmp_path):
    template = {"p2": SIGNAL, "fluid": GAS | {"molar_mass": 44}}
    (tmp_path / "list.csv").write_text(
        "name,template,dp,p2.value,fluid.specific_gravity,fluid.phase\nA,T,1 bar,,,\nB,T,,2,0.6,Gas\n",
        encoding="utf-8",
    )
    text = tomlkit.dumps({"valve_list": "list.csv", "templates": {"T": BASE | template}})
    by_drop, lighter = parse_config(text, tmp_path / "plant.toml").valves
    assert by_drop.inputs == valve({"p2": None, "dp": "1 bar"}).inputs
    assert lighter.inputs["p2"].constant == 2
    assert lighter.fluid.molar_mass == pytest.approx(0.6 * 28.96)
