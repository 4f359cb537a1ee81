"""Drift, the widened band and BestFlow, and a tank as their reference. Rows are a minute apart."""

import numpy as np
import pytest

from benchmarks.simulated_plants import wearing_valve
from flowsoft.plant.outputs import Health
from tests.groups.support import METER, TANK, Run, header, moving, single

DAY = 1440
TIGHT = {"accuracy": {"curve": 1, "mv": 0, "p1": "0.1 kPa", "p2": "0.1 kPa"}}
METERED = single(reference=METER, **TIGHT)


def test_a_worn_valve_keeps_its_flow_and_gets_a_band_that_covers_the_meter():
    opening, noise = moving(3 * DAY)
    meter = opening * (np.where(np.arange(3 * DAY) < DAY, 1, 1.13) + 0.003 * noise)
    run = Run(METERED, A=opening, meter=meter)
    is_inside = np.abs(run("flow") - meter) <= run("flow_uncertainty")
    assert run("flow") == pytest.approx(opening, rel=1e-3)
    assert run("drift")[[DAY - 1, -1]] == pytest.approx([0, 13], abs=0.7)
    assert set(run("health")[: DAY + 60]) == {Health.NORMAL}
    assert is_inside[DAY + 180 :].mean() > 0.95
    assert run("flow_uncertainty")[-1] < 0.16 * opening[-1]
    assert (run.quality()[-1], run("health")[-1]) == ("G", Health.MAINTENANCE_REQUIRED)


def test_the_band_comes_back_once_the_reference_does():
    opening, _ = moving(3 * DAY)
    run = Run(METERED, A=opening, meter=opening * np.where(np.arange(3 * DAY) < DAY, 1.13, 1))
    assert "widened" in run.reason(row=DAY)
    assert (run.reason(), run("flow_uncertainty")[-1] < 0.02 * opening[-1]) == ("", True)


def test_a_group_that_is_off_discredits_its_open_valves():
    opening, _ = moving(DAY)
    run = Run(header(TIGHT, TIGHT, reference=METER), A=opening, B=0, meter=1.13 * opening)
    assert run("flow_uncertainty", "A")[-1] == pytest.approx(0.13 * opening[-1], rel=0.05)
    assert ("its group" in run.reason("A"), run.reason("B")) == (True, "")


@pytest.mark.parametrize(
    "spoil",
    [
        lambda opening, meter: (opening, np.nan * meter),
        lambda opening, meter: (opening, np.full(len(meter), meter[0])),
        lambda opening, meter: (opening, 0.02 * meter),
        lambda opening, meter: (0 * opening, meter),
        lambda opening, meter: (opening, meter * np.where(np.arange(len(meter)) % 20, 1, 2.5)),
        lambda opening, meter: (opening, meter * np.where(np.arange(len(meter)) < 120, 1.5, 1)),
    ],
    ids=["Bad", "stuck", "dead", "shut", "spikes", "a bypass for two hours"],
)
def test_drift_is_not_misled(spoil):
    opening, noise = moving(2 * DAY)
    meter = opening * (1.05 + 0.003 * noise)
    opening[DAY:], meter[DAY:] = spoil(opening[DAY:], meter[DAY:])
    assert Run(METERED, A=opening, meter=meter)("drift")[DAY - 1 :] == pytest.approx(5, abs=0.6)


def test_a_steady_meter_beside_a_steady_flow_is_believed():
    run = Run(METERED, A=50, meter=np.full(100, 52.0))
    assert run("drift")[-1] == pytest.approx(4, abs=0.1)
    assert run.quality("drift")[:3] + run.quality("drift")[-1] == "BUUG"
    assert set(run.quality("best_flow")) == {"G"}


def test_best_flow_has_its_own_quality_and_says_when_it_stands_in():
    opening, meter = np.full(105, 50.0), 52 + 0.01 * moving(105)[1]
    opening[[101, 103]], meter[[102, 103]] = np.nan, np.nan
    run = Run(METERED, A=opening, meter=meter)
    assert (run.quality()[-5:], run.quality("best_flow")[-5:]) == ("GBGBG", "GGUBG")
    assert run("best_flow")[-5:] == pytest.approx([52, 52, 52, np.nan, 52], abs=0.05, nan_ok=True)
    assert "BestFlow follows the valve" in run.reason(row=102)


@pytest.mark.parametrize(
    ("share", "words"), [(None, "stands still"), (0.02, "three times"), (9, "three times")]
)
def test_best_flow_does_not_vouch_for_a_meter_that_fails_with_a_good_status(share, words):
    opening, _ = moving(130)
    meter = np.r_[opening[:100], share * opening[100:] if share else np.full(30, opening[99])]
    run = Run(METERED, A=opening, meter=meter)
    assert (run.quality("best_flow")[99], run.quality("best_flow")[-1], words in run.reason()) == (
        "G",
        "U",
        True,
    )
    assert run("best_flow")[-1] == pytest.approx(opening[-1], rel=0.01)


def test_best_flow_carries_on_without_a_step_where_the_curve_is_wrong():
    """The meter reads 10 % high at one opening and 10 % low at another, so Drift cannot make up for it."""
    opening = np.where(np.arange(4400) // 1000 % 2, 70.0, 30.0)
    meter = opening * np.where(opening > 50, 0.9, 1.1) + 0.01 * moving(4400)[1]
    meter[3900:], opening[3900:] = np.nan, 70
    run = Run(single(reference=METER), 1.0, A=opening, meter=meter)
    assert np.abs(np.diff(run("best_flow")[3800:])).max() < 0.012 * 63
    assert run("best_flow")[-1] == pytest.approx(run("flow")[-1] * (1 + run("drift")[-1] / 100))
    assert run("best_flow")[-1] > 66


def test_best_flow_bridges_a_week_of_wear():
    plant = wearing_valve(0, days=28)
    is_hidden = plant.columns["time"] >= 21 * 86400
    plant.columns["meter"][is_hidden] = np.nan
    best = Run(plant.tables, 600.0, **plant.columns)("best_flow", "V")
    assert np.abs(best / plant.true["V"] - 1)[is_hidden].mean() < 0.015


def batches(times, noise=0.2):
    """At 30 % the valve passes 0.5 % of the tank in a row of 6 s, `times` over. Then the tank is dumped."""
    phase = np.arange(1500) % 150
    level = 10 + np.where(phase <= 100, phase, (150 - phase) * 2) * 0.5 * times
    return {"A": np.where(phase <= 100, 30.0, 0.0), "level": level + noise * moving(1500)[1]}


@pytest.mark.parametrize(("times", "alarms"), [(1.0, False), (1.1, False), (0.6, True)])
def test_a_tank_gives_deviation_and_its_dumps_do_not_count(times, alarms):
    run = Run(single(fills=TANK), 6.0, **batches(times))
    assert run("deviation")[-60] == pytest.approx(100 / times - 100, abs=4 / times)
    assert run("drift")[-1] == pytest.approx(100 * times - 100, abs=1)
    assert run("deviation_alarm").any() == alarms
    assert np.isnan(run("best_flow")).all()


def test_a_meter_on_the_other_side_of_a_tank_adds_to_its_loss():
    """The valve drains 33 m3/h while 27 come in, so the level falls by 0.1 % a row."""
    level = 90 - 0.1 * np.arange(700) + 0.2 * moving(700)[1]
    run = Run(single(drains=TANK, reference=METER), 6.0, A=30, level=level, meter=27)
    assert run("drift")[-1] == pytest.approx(10, abs=0.5)


def test_a_stuck_meter_beyond_a_tank_teaches_nothing():
    opening, noise = moving(3000)
    meter = np.where(np.arange(3000) < 1000, opening, opening[999])
    run = Run(single(fills=TANK, reference=METER), 6.0, A=opening, level=50 + 0.2 * noise, meter=meter)
    assert run("drift")[[999, -1]] == pytest.approx([0, 0], abs=0.5)
    assert "stands still" in run.reason()


@pytest.mark.parametrize("reading", [np.nan, 40.0, 100.0])
def test_a_failed_level_teaches_nothing(reading):
    columns = batches(1.05)
    columns["level"][780:] = reading
    assert Run(single(fills=TANK), 6.0, **columns)("drift")[-1] == pytest.approx(5, abs=1)
