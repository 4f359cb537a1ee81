"""Where a line's laws stop applying, and where its inputs fail."""

import numpy as np
import pytest

from flowsoft.physics.regime import Regime
from flowsoft.plant.inputs import SignalState
from tests.line.support import LIQUID, PUMP, head, valve
from tests.support.plant import Rig

RUNNING = {"tag": "ns=2;s=run"}
OPEN_ENDS = {"p1": "0 kPaG", "p2": "0 kPaG"}
HOT = LIQUID | {"vapor_pressure": "400 kPaA", "critical_pressure": "22064 kPaA"}


def test_the_flanges_decide_sigma_the_margin_and_the_alarm():
    # Alone the valve would cavitate, but a loss of its own Kv takes half of the drop.
    plain, piped = Rig()(20, p2=400), Rig(downstream={"loss": {"kv": 100}})(20, p2=400)
    assert (plain["cavitation_alarm"][-1], piped["cavitation_alarm"][-1]) == (1, 0)
    assert (piped["p2"][0], piped["outlet_pressure"][0]) == pytest.approx((400, 750))
    assert (piped["sigma"][0], piped["cavitation_margin"][0]) == pytest.approx((1000 / 350, 600 - 350))


def test_a_line_that_takes_the_whole_drop_still_flows():
    result = valve(
        kv=1000, fluid={"phase": "liquid", "specific_gravity": 1}, downstream={"loss": {"kv": 1}}
    ).calc(mv=100, p1="500 kPaA", p2="100 kPaA")
    assert (result.flow, result.quality) == (pytest.approx(2, rel=1e-5), "good")


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"kv": 60, "upstream": {"pump": PUMP}}, "the pump runs beyond its curve"),
        ({"kv": 3, "upstream": {"pump": PUMP | {"flow": [10, 20, 40]}}}, "the pump runs beyond its curve"),
        (
            {"upstream": {"pump": PUMP | {"speed": "0 %"}, "elevation": "9 m"}},
            "the pump runs beyond its curve",
        ),
        ({"fluid": HOT, "p1": "420 kPaA", "upstream": {"elevation": "-3 m"}}, "boils in the upstream line"),
        ({"fluid": HOT, "p1": "450 kPaA", "upstream": {"loss": {"kv": 6}}}, "boils in the upstream line"),
        ({"fluid": HOT, "p1": "200 kPaA", "upstream": {"pump": PUMP}}, "boils in the upstream line"),
        (
            {"fluid": HOT, "p1": "600 kPaA", "downstream": {"loss": {"kv": 5}}},
            "flashes in the downstream line",
        ),
        ({"p1": "1 barG", "downstream": {"elevation": "-15 m"}}, "flashes in the downstream line"),
        ({"p1": "1 barG", "downstream": {"loss": "unknown"}}, "loss is unknown"),
        ({"fluid": "steam", "p1": "1 barG", "upstream": {"loss": "Unknown"}}, "loss is unknown"),
    ],
)
def test_a_stretched_line_is_uncertain_and_says_why(keys, reason):
    open_, shut = (valve(**{"kv": 10} | OPEN_ENDS | keys).calc(mv=opening) for opening in (100, 0))
    assert (open_.quality, reason in open_.reason, open_.flow > 0) == ("uncertain", True, True)
    assert (shut.quality, shut.flow) == ("good", 0)


def test_a_flashing_line_leaves_a_well_choked_flow_good_but_not_its_pressures():
    rig = Rig(downstream={"loss": {"kv": 3000}})(p2=50)
    assert (rig["choked"], rig.quality(), rig.quality("outlet_pressure"), rig.quality("sigma")) == (
        [1],
        *"GUU",
    )
    assert rig["flow"] == pytest.approx(Rig()(p2=50)["flow"])


def test_a_slow_pump_cannot_lift():
    line = valve(
        kv=10,
        upstream={"pump": PUMP | {"speed": {"rated": 50}}},
        downstream={"elevation": "30 m"},
        **OPEN_ENDS,
    )
    result = line.calc(mv=100, speed=[50, 35])
    assert result.quality.tolist() == ["good", "uncertain"]
    assert (result.flow[1], "cannot lift the static head" in result.reason[1]) == (0, True)
    assert result.inlet_pressure[1] == pytest.approx(101.325 + head(52 * 0.7**2))


def test_a_drooping_curve_is_followed():
    pump = PUMP | {"flow": [0, 10, 20, 40], "head": [48, 52, 50, 42]}
    # This Kv passes 10 m3/h on the 7 m that the top of the curve has to spare.
    line = valve(
        kv=10 / np.sqrt(head(52 - 45) / 100), upstream={"pump": pump}, downstream={"elevation": "45 m"}
    )
    assert line.calc(mv=100, **OPEN_ENDS).flow == pytest.approx(10)


@pytest.mark.parametrize(("when", "values"), [({}, [1, 1, 0, 0, 2]), ({"when": False}, [0, 0, 1, 1, 0])])
def test_nothing_flows_or_is_counted_while_the_pump_is_stopped(when, values):
    rig = Rig(running=RUNNING | when)(run=values, time=[0, 9, 18, 27, 36])
    assert (rig["flow"], rig.quality()) == (pytest.approx([100, 100, 0, 0, 100]), "GGGGG")
    assert rig["total"] == pytest.approx([0, 0.25, 0.5, 0.5, 0.5])
    assert (rig["regime"][2], rig["flow_uncertainty"][2], rig["cv"][2]) == (Regime.NO_FLOW, 0, rig["cv"][0])


def test_a_stop_ends_a_cavitation_alarm_and_a_bad_switch_holds_it():
    rig = Rig(running=RUNNING)(20, p2=300, run=1)
    assert rig(20, p2=300, run=0, states={"run": SignalState.BAD})["cavitation_alarm"][-1] == 1
    assert rig(p2=300, run=0)["cavitation_alarm"] == [0]


@pytest.mark.parametrize(
    ("tag", "role"),
    [("run", "running"), ("li", "upstream.level"), ("si", "upstream.pump.speed"), ("lo", "downstream.level")],
)
def test_the_flow_is_no_better_than_any_input_of_its_line(tag, role):
    pump = PUMP | {"flow": [0, 200, 400], "speed": {"tag": "ns=2;s=si", "rated": 1500}}
    upstream = {"level": {"tag": "ns=2;s=li", "unit": "%", "span": "4 m"}, "pump": pump}
    rig = Rig(running=RUNNING, upstream=upstream, downstream={"level": {"tag": "ns=2;s=lo", "unit": "mm"}})
    rig(
        run=1, li=0, si=1400, lo=500, states={tag: [SignalState.GOOD, SignalState.UNCERTAIN, SignalState.BAD]}
    )
    assert [rig.quality(key) for key in ("flow", "inlet_pressure", "sigma", "regime")] == ["GUB"] * 4
    assert rig.reason == f"{role} (ns=2;s={tag}) is Bad"


@pytest.mark.parametrize(
    "fluid",
    [
        "water",
        {"phase": "liquid", "coolprop": "Propane"},
        {"phase": "liquid", "density": "500 kg/m3", "critical_pressure": "42 barA"},
        HOT | {"vapor_pressure": [["0 degC", "1 barA"], ["40 degC", "6 barA"], ["90 degC", "30 barA"]]},
    ],
)
def test_a_saturated_liquid_does_not_flicker(fluid):
    p1 = np.random.default_rng(0).uniform(300, 1500, 200)
    keys = {"fluid": fluid, "temperature": "saturated"}
    with_leg, without = Rig(**keys, upstream={"elevation": "3 m"})(p1=p1, p2=120), Rig(**keys)(p1=p1, p2=120)
    assert (with_leg.quality(), without.quality()) == ("G" * 200, "U" * 200)
    assert set(with_leg["regime"] + without["regime"]) == {Regime.FLASHING}
    leg = np.array(with_leg["density"]) * 9.80665 * 3 / 1e3
    np.testing.assert_allclose(with_leg["sigma"], leg / (p1 + leg - 120))


def test_saturated_water_has_the_temperature_of_the_steam_tables():
    rig = Rig(fluid="water", temperature="saturated", upstream={"elevation": "3 m"})(
        p1=[1000, 25_000], p2=900
    )
    assert (rig["temperature"][0], rig["density"][0]) == pytest.approx((179.88, 887.1), abs=0.05)
    assert rig.quality()[1] == "B"


def test_a_pump_on_the_hump_of_its_curve_may_or_may_not_deliver():
    line = valve(kv=35, upstream={"pump": PUMP | {"flow": [0, 10, 20, 40], "head": [50, 55, 50, 30]}})
    result = line.calc(mv=100, p1="0 kPaG", p2=([head(49.9), head(50.1)], "kPaG"))
    assert result.quality.tolist() == ["good", "uncertain"]
    assert (result.flow[1], result.flow_uncertainty[1]) == pytest.approx((0, result.flow[0]), rel=0.02)


@pytest.mark.parametrize("side", ["upstream", "downstream"])
def test_a_dense_gas_in_a_long_pipe_is_uncertain(side):
    line = {side: {"pipe": {"length": "3 km", "bore": "40 mm"}}, "fluid": {"phase": "gas", "coolprop": "CO2"}}
    result = valve(kv=35, **line).calc(mv=100, p1=([100, 12], "barA"), p2="10 barA", temperature="40 degC")
    assert ["Z changes too much" in reason for reason in result.reason] == [True, False]


def test_a_gauge_on_a_gas_reads_against_the_air_at_its_own_height():
    air = {"kv": 10, "fluid": "air", "temperature": "20 degC"}
    ends, riser = {"p1": "5 mbarG", "p2": "0 mbarG"}, {"downstream": {"elevation": "30 m"}}
    flows = valve(**air, **riser, **ends).calc(mv=100).flow, valve(**air, **riser).calc(mv=100, **ends).flow
    assert flows == pytest.approx([valve(**air).calc(mv=100, **ends).flow] * 2, rel=0.003)
