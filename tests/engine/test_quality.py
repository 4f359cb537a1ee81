import math

import numpy as np
import pytest
import tomlkit

from flowsoft.catalogue import OUTPUTS
from flowsoft.physics.regime import Regime
from flowsoft.plant.inputs import SignalState
from flowsoft.plant.outputs import Health
from tests.support.plant import TEMPERATURE, Rig, assert_same, valve_table

WATER = {"fluid": "water", "temperature": TEMPERATURE}


def test_regimes_change_where_the_textbook_says():
    drops = [-50, 0, 599, 600, 629, 630, 809, 810.001, 1000, 1001]
    rig = Rig()(p2=[1100 - drop for drop in drops])
    words = [
        "reverse",
        "no_flow",
        "normal",
        "incipient",
        "incipient",
        "developed",
        "developed",
        "full",
        "full",
    ]
    assert [Regime(code).word for code in rig["regime"]] == [*words, "flashing"]
    assert (rig(p2=600)["sigma"], rig["cavitation_margin"]) == ([2], [100])


@pytest.mark.parametrize(
    ("tag", "value", "words"),
    [
        ("p1", math.nan, "is not a number"),
        ("p1", -5, "impossible"),
        ("p2", 1e30, "impossible"),
        ("p2", math.inf, "impossible"),
        ("mv", 250, "impossible"),
        ("temperature", -300, "impossible"),
    ],
)
def test_a_senseless_input_makes_flow_bad_and_is_named(tag, value, words):
    rig = Rig(**WATER)(**{"temperature": 20, tag: value})
    assert rig.quality() == "B"
    assert math.isnan(rig["flow"][0])
    assert f"ns=2;s={tag}" in rig.reason
    assert words in rig.reason
    assert rig["health"] == [Health.FAILURE]


def test_only_what_depends_on_a_bad_input_is_bad():
    rig = Rig(**WATER)(temperature=20, states={"mv": [SignalState.BAD, 0], "p1": [0, SignalState.MISSING]})
    assert [rig.quality(key) for key in ("flow", "cv", "sigma")] == ["BB", "BG", "GB"]


def test_uncertain_keeps_its_number():
    rig = Rig()(states={"p2": SignalState.UNCERTAIN})
    assert (rig["flow"], rig.quality(), rig["health"]) == (pytest.approx([100]), "U", [Health.OFF_SPEC])


def test_a_lost_link_leaves_nothing_good():
    rig = Rig()(3)(states=dict.fromkeys(("mv", "p1", "p2"), SignalState.NO_LINK))
    assert {rig.quality(output.key) for output in OUTPUTS if output.kind == "number"} == {"B"}
    assert {rig.quality(output.key) for output in OUTPUTS if output.kind == "boolean"} == {"B"}
    assert rig.reason == "the source is not connected"


def test_a_frozen_value_is_bad_only_where_a_limit_is_set():
    assert Rig()(50).quality()[-1] == "G"
    rig = Rig(p1={"tag": "ns=2;s=p1", "unit": "kPaA", "frozen_after": "3 s"})
    assert rig(p1=[1100] * 6 + [1101]).quality() == "GGGBBBG"


@pytest.mark.parametrize("spell", [SignalState.NO_LINK, SignalState.STALE, SignalState.BAD])
def test_a_frozen_value_stays_bad_through_a_spell_without_it_until_it_moves(spell):
    rig = Rig(p1={"tag": "ns=2;s=p1", "unit": "kPaA", "frozen_after": "3 s"})
    assert rig(5).quality() == "GGGBB"
    rig(20, p1=math.nan, states={"p1": spell})
    assert (rig().quality(), rig.reason) == ("B", "p1 (ns=2;s=p1) is frozen")
    assert rig(time=[500, 501, 502], p1=[1100, 1100, 1101]).quality() == "BBG"


def test_a_link_that_keeps_dropping_hides_no_frozen_value_and_its_outages_do_not_count():
    rig = Rig(p1={"tag": "ns=2;s=p1", "unit": "kPaA", "frozen_after": "3 s"})
    down = SignalState.NO_LINK
    seen = [rig(states={"p1": [down] * 9 + [0, 0]}).quality()[-2:] for _ in range(4)]
    assert seen == ["GG", "GG", "GB", "BB"]  # each spell with the link up shows it still for one second


def test_a_differential_transmitter_stands_for_either_pressure():
    dp = {"tag": "ns=2;s=dp", "unit": "bar"}
    assert Rig(p2=None, dp=dp)(dp=[1, 12]).quality() == "GB"
    rig = Rig(p1=None, p2="0 kPaG", dp=dp)(dp=0.25)
    assert (rig["p1"], rig["flow"]) == (pytest.approx([126.325]), pytest.approx([50]))


def test_a_liquid_without_a_vapour_pressure_has_flow_but_no_cavitation_results():
    rig = Rig(fluid={"phase": "liquid", "density": "999.1 kg/m3"})()
    assert (rig["flow"], rig.quality()) == (pytest.approx([100]), "G")
    assert {rig.quality(key) for key in ("sigma", "cavitation_margin", "regime", "cavitation_alarm")} == {"B"}


def test_water_keeps_its_phase_through_saturation_and_then_gives_up():
    rig = Rig(**WATER)(p1=1000, p2=990, temperature=[179.8, 180.0, 200, 400])
    assert rig.quality() == "GUBB"
    assert rig["density"][:2] == pytest.approx([887, 887], abs=0.5)


def test_saturated_steam_may_read_a_little_cold():
    rig = Rig(fluid="steam", temperature=TEMPERATURE)(p1=1000, p2=900, temperature=[180, 177, 150])
    assert rig.quality() == "GGU"
    assert rig["density"] == pytest.approx([5.145] * 3, abs=0.005)


def test_properties_follow_temperature_and_are_doubted_beyond_their_data():
    ethanol = {
        "phase": "liquid",
        "density": [["20 degC", "789 kg/m3"], ["80 degC", "735 kg/m3"]],
        "vapor_pressure": {
            "antoine": [8.20417, 1642.89, 230.3],
            "unit": "mmHgA",
            "temperature_unit": "degC",
            "range": ["-57 degC", "80 degC"],
        },
    }
    rig = Rig(fluid=ethanol, temperature=TEMPERATURE)(temperature=[78.3, 50, 90])
    assert rig["vapor_pressure"][0] == pytest.approx(101.325, rel=2e-3)  # it boils at 78.3 degC
    assert (rig["density"][1], rig.quality()) == (pytest.approx(762), "GGU")


def test_density_and_molar_mass_from_tags():
    liquid = Rig(fluid={"phase": "liquid", "density": {"tag": "ns=2;s=weight", "unit": "kg/m3"}})
    assert liquid(weight=[999.1, 3996.4])["flow"] == pytest.approx([100, 50])
    assert liquid(weight=0).quality() == "B"
    gas = Rig(
        fluid={"phase": "gas", "gamma": 1.4, "molar_mass": {"tag": "ns=2;s=weight"}}, temperature="20 degC"
    )
    light, heavy = gas(weight=[4, 16])["flow"]
    assert light / heavy == pytest.approx(2)


@pytest.mark.parametrize(
    ("unit", "per_kmol"),
    [
        ("Nm3/h", 22.414),
        ("Sm3/h", 23.645),
        ("scfh", 836.62),
        ("scfm", 13.944),
        ("L/min(ANR)", 406.23),
        ("m3/h", 2.2158),
    ],
)
def test_gas_volumes_are_at_their_own_conditions(unit, per_kmol):
    rig = Rig(fluid={"phase": "gas", "gamma": 1.4, "molar_mass": 20}, temperature="20 degC", flow_unit=unit)()
    assert rig["flow"][0] / (rig["mass_flow"][0] / 20) == pytest.approx(per_kmol, rel=1e-4)


@pytest.mark.parametrize(
    ("unit", "flow"), [("L/min", 1666.67), ("L/s", 27.778), ("gpm", 440.29), ("kg/s", 27.753)]
)
def test_liquid_units(unit, flow):
    assert Rig(flow_unit=unit)()["flow"] == pytest.approx([flow], rel=1e-4)


def test_a_valve_gives_the_same_alone_and_among_others():
    tables = [
        valve_table(),
        valve_table(**WATER, method="fci"),
        valve_table(fluid="steam", characteristic={"travel": [0, 100], "cv": [0, 9]}),
        valve_table(fluid="air", temperature=TEMPERATURE, p1={"tag": "ns=2;s=broken", "unit": "kPaA"}),
        valve_table(**WATER, leakage=1, diameter="80 mm", inlet_pipe="150 mm"),
        valve_table(
            fluid={"phase": "liquid", "specific_gravity": 0.9, "viscosity": "900 cSt"},
            diameter="80 mm",
            fd=0.5,
        ),
    ]
    random = np.random.default_rng(1)
    values = {
        name: random.uniform(0, top, 200) for name, top in (("mv", 100), ("p2", 1200), ("temperature", 250))
    }

    def results(chosen):
        text = tomlkit.dumps({"valves": {f"V{place}": table for place, table in enumerate(chosen)}})
        return Rig(text)(**values, broken=math.nan).results

    together = results(tables)
    for column, table in enumerate(tables):
        assert_same(together, results([table]), np.s_[:, column], np.s_[:, 0], rtol=1e-9)
