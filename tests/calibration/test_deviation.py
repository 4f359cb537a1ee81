import numpy as np
import pytest

from flowsoft.plant.outputs import Health
from tests.calibration.plants import followed, wander
from tests.support.plant import Rig

METER = {"tag": "ns=2;s=meter", "unit": "m3/h"}


def metered(**changes):
    """Wide open, it passes 100 m3/h."""
    return Rig(**{"reference": METER} | changes)


def travel_for(flow):
    return (np.asarray(flow) - 2) / 0.98


@pytest.mark.parametrize("noise", [0, 0.08])
@pytest.mark.parametrize(
    ("flow", "meter"),
    [(50, 75), (50, 25), (50, 33.3), (50, 100), (75, 50), (25, 50), (33.3, 50), (0, 50), (0, 5), (50, 0)],
)
def test_half_as_much_again_or_half_as_little_alarms_within_a_minute_and_then_clears(flow, meter, noise):
    rng, rig = np.random.default_rng(0), metered()

    def hold(flow, meter, rows):
        return rig(mv=max(travel_for(flow), 0), meter=meter * (1 + noise * rng.normal(size=rows)))[
            "deviation_alarm"
        ]

    assert not any(hold(50, 50, 200))
    alarm = hold(flow, meter, 300)
    assert 30 <= alarm.index(1) <= 60
    assert all(alarm[60:])
    assert "the flow disagrees with the reference meter" in rig.reason.split("; ")
    assert (rig["health"][-1], rig.quality()[-1]) == (Health.MAINTENANCE_REQUIRED, "G")
    assert not any(hold(50, 50, 200)[90:])


def test_it_alarms_at_a_small_opening_too():
    rig = metered(characteristic="equal_percentage")(rows=61, mv=20, meter=1.5 * 100 * 50**-0.8)
    assert rig["deviation_alarm"][-1] == 1


def test_the_value_is_the_difference_over_the_reference_in_any_unit():
    rig = metered(reference=METER | {"unit": "t/h"})(meter=80 * 0.9991)
    assert rig["deviation"] == pytest.approx([25])
    assert rig["reference"] == pytest.approx([80])
    assert metered()(mv=0, meter=30)["deviation"] == [-100]


def test_the_meter_still_shows_while_the_flow_is_bad():
    rig = metered(fluid="water", temperature="20 degC", reference=METER | {"unit": "L/s"})
    assert rig(meter=10, states={"p1": 2})["reference"] == pytest.approx([36])


def test_a_healthy_noisy_loop_with_a_slow_meter_is_silent_for_a_day():
    rng, rows = np.random.default_rng(1), 86_400
    setpoints = np.repeat(rng.choice([0, 10, 30, 60, 90], rows // 120), 120)
    mv = np.where(setpoints > 0, np.clip(setpoints + 3 * wander(rng, rows, 3), 2, 100), 0)
    true = followed(np.where(mv > 0, 2 + 0.98 * mv, 0), 1, delay=2, lag=5)
    meter = 1.04 * true * (1 + 0.1 * rng.normal(size=rows)) + 0.2 + 0.3 * rng.normal(size=rows)
    assert not any(metered()(mv=mv, meter=meter)["deviation_alarm"])


@pytest.mark.parametrize(
    ("mv", "p2", "meter"), [(0, 1000, 0.5), (0, 1100, 0.5), (50, 1100, 0.5), (50, 1150, -30)]
)
def test_a_wandering_zero_or_reverse_flow_is_no_disagreement(mv, p2, meter):
    rig = metered()(rows=200, mv=mv, p2=p2, meter=meter)
    assert set(rig["deviation_alarm"]) == set(rig["deviation"]) == {0}


def test_a_bad_meter_holds_the_alarm_and_leaves_the_flow_good():
    rig = metered()(rows=60, meter=50)(rows=100, meter=100, states={"meter": 2})
    assert set(rig["deviation_alarm"]) == {1}
    assert set(rig.quality("deviation_alarm") + rig.quality("deviation")) == {"B"}
    assert set(rig.quality()) == {"G"}


def test_a_resumed_alarm_holds_until_the_two_have_agreed_for_the_delay():
    rig = metered()
    rig.engine.resume_alarm("deviation", 0)
    assert set(
        rig(rows=50, states={"p1": 3})["deviation_alarm"] + rig(rows=50, meter=50)["deviation_alarm"]
    ) == {1}
    assert rig(rows=100, meter=100)["deviation_alarm"][-1] == 0


def test_a_gap_restarts_the_delay():
    assert not any(metered()(time=[*range(25), *range(100, 125)], meter=50)["deviation_alarm"])


def test_the_settings_and_suppression_apply():
    strict = metered(alarm={"deviation": {"limit": 5, "delay": "3 s", "smoothing": "0 s"}})
    assert strict(rows=5, meter=93)["deviation_alarm"] == [0, 0, 0, 1, 1]
    rig = metered(alarm={"suppress": {"tag": "ns=2;s=running", "when": False}})
    assert rig(rows=60, meter=50, running=1)["deviation_alarm"][-1] == 1
    assert not any(rig(rows=60, meter=50, running=0)["deviation_alarm"])


def test_a_valve_without_a_meter_has_no_deviation():
    rig = Rig()()
    assert rig.quality("deviation") + rig.quality("deviation_alarm") == "BB"
    assert rig["health"] == [Health.NORMAL]
