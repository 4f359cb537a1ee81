"""A stored calibration in the live engine."""

import pickle

import numpy as np
import pytest
import tomlkit

from flowsoft.api.sheet import cv_curve
from flowsoft.config.load import parse_config
from flowsoft.engine.engine import Engine
from flowsoft.engine.monitors.deviation import DEVIATION
from flowsoft.engine.readings import Readings
from flowsoft.errors import InputError
from tests.support.plant import Rig, assert_same, config_text, valve_table

# As release 1.0 writes it. Files like this are in the field: it must load, and mean the same, for good.
STORED = """
[calibrations.V]
note = "Fitted on march.csv, 2024-03-01 00:00 to 2024-03-02 00:00."
method = "iec"
drop = ["80 kPa", "120 kPa"]

[calibrations.V.position]
delay = "0 s"
lag = "0 s"
range = [20, 80]
travel = [0, 50, 100]
cv = [0, 50, 100]
band = [2, 2, 2]

[calibrations.V.mv]
delay = "2 s"
lag = "10 s"
applies_to = "opening"
range = [10, 90]
travel = [0, 50, 100]
cv = [0, 40, 80]
band = [6, 6, 6]
"""
DAMPED = STORED.replace('"opening"', '"flow"')
POSITION = {"tag": "ns=2;s=position"}


def rig(stored=STORED, **changes):
    return Rig(config_text(**{"position": POSITION} | changes) + stored)


def test_each_signal_has_its_own_curve_and_band():
    both = rig()(mv=60, position=50, states={"position": [0, 2]})
    assert both["flow"] == pytest.approx([0.865 * 50, 0.865 * 48])
    assert both["flow_uncertainty"] == pytest.approx([0.02 * 0.865 * 50, 0.06 * 0.865 * 48])
    assert both.quality() == "GG"


def test_the_fallback_has_followed_its_signal_before_it_is_needed():
    both = rig()(mv=[20] + [70] * 12, position=50)(mv=70, states={"position": 2})
    # The step took the first second, so on average it is 13 - 0.5 - 2 s old.
    assert both["opening"] == pytest.approx([70 - 50 * np.exp(-1.05)], abs=0.02)


def test_the_first_sample_after_a_gap_is_the_steady_value():
    assert rig(position=None)(time=[0, 1, 60], mv=[20, 20, 70])["cv"] == pytest.approx([16, 16, 56])


def test_outside_its_range_the_flow_is_uncertain_but_a_shut_valve_is_not():
    outside = rig()(position=[0, 19, 20, 80, 81])
    assert outside.quality() == "GUGGU"
    assert outside.reason == "the opening is well outside the calibrated range"


def test_the_band_grows_at_drops_that_it_was_not_fitted_on():
    at = rig()(position=50, p2=[1000, 1060, 1090, 800])
    shares = np.divide(at["flow_uncertainty"], at["flow"])
    assert shares[0] == pytest.approx(0.02)
    assert 0.05 < shares[1] < 0.1 < 0.3 < shares[2]
    assert 0.04 < shares[3] < 0.07


def test_a_signal_that_was_not_fitted_borrows_the_curve_with_a_wider_band():
    borrowed = rig(STORED.partition("[calibrations.V.mv]")[0])(mv=50, states={"position": 2})
    assert borrowed["cv"] == pytest.approx([50])
    assert borrowed["flow_uncertainty"][0] / borrowed["flow"][0] == pytest.approx(np.hypot(0.02, 2 / 50))


def test_a_shut_valve_does_not_alarm_while_its_lag_runs_out():
    closing = rig(position=None)(rows=5, mv=80)(rows=30, mv=0, p2=150)
    assert closing["flow"][20] > 0
    assert not any(closing["cavitation_alarm"])


def test_a_meters_damping_acts_on_the_flow_and_its_band_and_dies_away():
    damped = rig(DAMPED, position=None)(mv=[50] + [0] * 199)
    assert damped["cv"][:2] == [40, 0]
    assert damped["flow"][13] == pytest.approx(0.865 * 40 * np.exp(-1.05), rel=1e-3)
    assert damped["flow_uncertainty"][13] == pytest.approx(0.06 * damped["flow"][13])
    assert damped["flow"][100] == 0
    assert damped["total"][-1] == pytest.approx(0.865 * 40 * 13 / 3600, rel=2e-3)


def test_displays_get_the_fitted_curve():
    travel, cv = cv_curve(rig().engine.assets[0])
    assert np.interp(30, travel, cv) == pytest.approx(30)


@pytest.mark.parametrize("stored", [STORED, DAMPED], ids=["opening", "flow"])
def test_neither_blocks_nor_neighbours_nor_pickling_change_a_result(stored):
    rng, rows = np.random.default_rng(0), 400
    keys = {"position": POSITION, "reference": {"tag": "ns=2;s=meter", "unit": "m3/h"}}
    gas = valve_table(fluid="air", temperature="20 degC")
    valves = parse_config(
        tomlkit.dumps({"valves": {"V": valve_table(**keys), "plain": valve_table(), "gas": gas}}) + stored
    ).valves
    engine = Engine(valves, 10)
    levels = {"mv": 50, "position": 50, "p1": 1100, "p2": 1000, "meter": np.repeat([43, 90, 43, 10], 100)}
    values = np.column_stack(
        [levels[signal.tag[7:]] + 3 * rng.normal(size=rows) for signal in engine.signals]
    )
    states = 2 * (rng.random(values.shape) < 0.004).astype(np.uint8)
    states[150:300, 1] = 2
    time = np.cumsum(rng.choice([1, 1.5, 40], rows, p=[0.7, 0.295, 0.005]))
    whole = engine.step(Readings(time, values, states))
    assert set(whole.value(DEVIATION.output)[:, 0]) == {0, 1}

    for cuts in (range(1, rows), [7, 8, 150, 333]):
        engine = Engine(valves[:1], 10)
        for block in np.split(np.arange(rows), cuts):
            part = engine.step(Readings(time[block], values[block], states[block]))
            assert_same(part, whole, np.s_[:, 0], np.s_[block, 0], atol=1e-9)
            engine = pickle.loads(pickle.dumps(engine)) if block[0] % 50 == 0 else engine


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cv = [0, 50, 100]", "cv = [0, 50, 40]", r"calibrations\.V\.position: Cv must not fall"),
        ("band = [6, 6, 6]", "band = [6, 6]", r"calibrations\.V\.mv: .* equally long"),
        ("travel = [0, 50, 100]", "travel = [0, 50, 90]", "must rise from 0 to 100"),
        ("range = [20, 80]", "range = [80, 20]", "runs backwards"),
        ('delay = "2 s"', 'delay = "2 h"', r"calibrations\.V\.mv\.delay"),
        ('method = "iec"', 'method = "fci"', r'valves\.V\.method: the valve was calibrated with "fci"'),
        ("calibrations.V", "calibrations.W", r"calibrations\.W: there is no such valve"),
    ],
)
def test_a_damaged_or_stale_calibration_is_refused(old, new, message):
    with pytest.raises(InputError, match=message):
        rig(STORED.replace(old, new))
