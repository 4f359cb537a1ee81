"""Fits to plants of known truth, judged through the live engine on another day's data."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from fluids.control_valve import size_control_valve_g
from hypothesis import given, settings
from hypothesis import strategies as st

from flowsoft.calibration import summary
from flowsoft.calibration.shape import closest_ideal, slopes
from flowsoft.errors import InputError
from tests.calibration.plants import (
    SHAPES,
    calibrated,
    followed,
    recording,
    replayed,
    spots,
    valve_of,
    wander,
    water_flow,
)

DATA = Path(__file__).parents[1] / "data"


def applied(outcome, columns):
    return replayed(replace(outcome.samples.valve, calibration=outcome.calibration), columns)


def cv_at(outcome, opening):
    """Steady values, each from a new engine."""
    points = spots(opening, 1)
    valve = replace(outcome.samples.valve, calibration=outcome.calibration)
    each = [
        replayed(valve, {key: values[[row]] for key, values in points.items()}) for row in range(len(opening))
    ]
    return {key: np.array([results[key][0] for results in each]) for key in each[0]}


def curve_error(outcome, shape="equal_percentage", opening=(25, 35, 45, 55, 65, 75)):
    return np.abs(cv_at(outcome, opening)["cv"] / SHAPES[shape](np.array(opening) / 100) - 1).max()


def warned(outcome):
    return " ".join(summary.warnings(outcome))


@pytest.mark.parametrize(
    ("shape", "nameplate", "step", "noise", "delay", "lag"),
    [
        ("equal_percentage", "equal_percentage", 1, 0.02, 3, 8),
        ("linear", "equal_percentage", 0.5, 0.005, 2.2, 0),
        ("quick_opening", "linear", 10, 0.02, 0, 45),
        ("s_shaped", "equal_percentage", 60, 0.01, 90, 120),
        ("flattening", "linear", 1, 0.06, 0, 0),
    ],
)
def test_curve_timing_and_band_hold_on_another_day(shape, nameplate, step, noise, delay, lag):
    plant = {"step": step, "noise": noise, "delay": delay, "lag": lag}
    outcome = calibrated(recording(shape, **plant), valve_of(characteristic=nameplate))
    fit = outcome.calibration.mv
    assert curve_error(outcome, shape) < max(0.015, noise / 2)
    assert fit.delay + fit.lag == pytest.approx(delay + lag, rel=0.1)
    assert fit.lag == pytest.approx(lag, abs=1.5 * step)
    assert not summary.warnings(outcome)

    later = recording(shape, seed=2, **plant)
    results = applied(outcome, later)
    assert np.mean(np.abs(results["flow"] / later["true"] - 1)) < 0.007
    assert 0.93 < np.mean(np.abs(results["flow"] - later["meter"]) <= results["flow_uncertainty"]) < 0.995
    assert not results["deviation_alarm"].any()


@pytest.mark.parametrize(("rows_at_each_step", "delay", "lag"), [(30, 4, 8), (90, 0, 15)])
def test_a_damped_meter_is_told_from_a_slow_actuator(rows_at_each_step, delay, lag):
    def stepped(seed):
        columns, rng = recording(seed=seed), np.random.default_rng(seed)
        mv = np.repeat(rng.permutation(np.linspace(20, 80, 1800 // rows_at_each_step)), rows_at_each_step)
        p2 = 250 + 2.5 * mv
        true = followed(water_flow(SHAPES["equal_percentage"](mv / 100), columns["p1"], p2), 1, delay, lag)
        return columns | {
            "mv": mv,
            "p2": p2,
            "true": true,
            "meter": true * columns["meter"] / columns["true"],
        }

    outcome, later = calibrated(stepped(1)), stepped(2)
    fit, results = outcome.calibration.mv, applied(outcome, later)
    assert (fit.applies_to, fit.delay, fit.lag) == (
        "flow",
        pytest.approx(delay, abs=0.3),
        pytest.approx(lag, abs=0.3),
    )
    assert curve_error(outcome) < 0.005
    assert np.mean(np.abs(results["flow"] / later["true"] - 1)) < 0.003
    assert 0.93 < np.mean(np.abs(results["flow"] - later["meter"]) <= results["flow_uncertainty"]) < 0.995
    score = outcome.signals["mv"].score
    assert np.mean(np.abs(score.flow / outcome.samples.meter[score.rows] - 1)[score.is_counted]) < 0.01


def test_position_and_mv_each_get_a_fit():
    columns = recording(delay=2, lag=6)
    columns["mv"] = columns["mv"] + 4  # a positioner that is off
    outcome = calibrated(columns, valve_of(position={"column": "position"}))
    position, mv = outcome.calibration.position, outcome.calibration.mv
    assert (position.delay + position.lag, mv.delay + mv.lag) == pytest.approx((0, 8), abs=0.5)
    columns["position"][900:] = np.nan
    assert np.abs(applied(outcome, columns)["flow"] / columns["true"] - 1).max() < 0.015


def shut_for_a_while(columns, rng):
    columns["mv"][300:900], columns["meter"][300:900] = 0, rng.normal(0.3, 0.2, 600)


def bad_rows(columns, rng):
    for name in ("mv", "p1", "meter"):
        columns[name][rng.random(1800) < 0.1] = np.nan


def spikes(columns, rng):
    hit = rng.random(1800) < 0.1
    columns["meter"][hit] *= rng.choice([0, 0.3, 1.5, 3, 1000], hit.sum())


def spikes_in_the_signal(columns, rng):
    columns["mv"][rng.random(1800) < 0.01] = 100


def open_bypass(columns, rng):
    columns["meter"][200:500] += 25


def stuck(columns, rng):
    columns["meter"][400:1100] = columns["meter"][400]


def stuck_at_full_scale(columns, rng):
    columns["meter"][400:1100] = 150


def flickering_at_full_scale(columns, rng):
    columns["meter"][400:1100] = rng.normal(150, 0.1, 700)


def flickering_at_zero(columns, rng):
    columns["meter"][300:1400] = rng.normal(0.2, 0.05, 1100)


def stopped_pump(columns, rng):
    columns["p2"][:500], columns["meter"][:500] = (
        columns["p1"][:500] + rng.normal(0, 1, 500),
        rng.normal(0, 0.5, 500),
    )


def slow_meter(columns, rng):
    columns["meter"] = np.repeat(columns["meter"][::10], 10)


@pytest.mark.parametrize(
    "fault",
    [
        shut_for_a_while,
        bad_rows,
        spikes,
        spikes_in_the_signal,
        open_bypass,
        stuck,
        stuck_at_full_scale,
        flickering_at_full_scale,
        flickering_at_zero,
        stopped_pump,
        slow_meter,
    ],
)
def test_it_is_not_misled(fault):
    columns = recording()
    fault(columns, np.random.default_rng(0))
    outcome = calibrated(columns)
    fit = outcome.calibration.mv
    assert curve_error(outcome, opening=[28, 40, 50, 60, 70]) < 0.01
    assert fit.delay + fit.lag < 0.5
    assert np.interp(50, fit.travel, fit.band) < 4
    assert fit.range[1] < 90


@pytest.mark.parametrize(("lag", "flicker"), [(0, 0), (5, 0), (0, 0.05)])
def test_openings_at_which_the_meter_was_pegged_count_as_unseen(lag, flicker):
    columns = recording(noise=0.02, lag=lag)
    top = water_flow(SHAPES["equal_percentage"](0.6), 600, 340)
    columns["meter"] = np.random.default_rng(0).normal(np.minimum(columns["meter"], top), flicker).round(3)
    outcome = calibrated(columns)
    assert curve_error(outcome, opening=[25, 35, 45, 55, 58]) < 0.015
    assert cv_at(outcome, [55, 75])["quality"].tolist() == [0, 1]
    assert "the meter is at the end of its range" in outcome.samples.left_out


def test_a_coarse_meter_is_not_taken_for_a_pegged_one():
    columns = recording("flattening")
    columns["meter"] = columns["meter"].round()
    outcome = calibrated(columns)
    assert "the meter is at the end of its range" not in outcome.samples.left_out
    assert curve_error(outcome, "flattening") < 0.01


def measured(mv, cv, noise, drop=200.0):
    """At 1 Hz, with `noise` as a share of the flow."""
    columns = spots(mv, cv, drop) | {"time": np.arange(len(mv))}
    return columns | {"meter": columns["meter"] * np.random.default_rng(0).normal(1, noise, len(mv))}


def test_a_curve_that_levels_off_is_not_taken_for_a_pegged_meter():
    mv = 55 + 45 * np.sin(np.arange(1800) / 50)
    assert not calibrated(measured(mv, 100 * np.tanh(mv / 35), 0.003)).samples.left_out


@pytest.mark.parametrize(("swing", "backlash"), [(0.3, 0), (0.02, 1.5)])
def test_nor_is_a_loop_that_holds_its_highest_set_point(swing, backlash):
    rng = np.random.default_rng(1)
    drop = 200 * np.exp(swing * wander(rng, 1800, 80))
    cv = np.minimum(np.linspace(20, 180, 1800), 50) * np.sqrt(200 / drop)
    mv = cv + backlash * np.sign(wander(rng, 1800, 10))
    assert not calibrated(measured(mv, cv, 0.002, drop)).samples.left_out


def test_one_sweep_with_backlash_is_not_taken_for_a_long_lag():
    travel = np.linspace(20, 80, 600)
    mv = travel + 1.5 * np.sign(wander(np.random.default_rng(1), 600, 10))
    outcome = calibrated(measured(mv, SHAPES["equal_percentage"](travel / 100), 0.002))
    assert outcome.calibration.mv.delay + outcome.calibration.mv.lag < 15


def test_a_step_test_on_a_steady_meter_gives_a_curve():
    mv = np.repeat([20.0, 35, 50, 65, 80], 60)
    assert curve_error(calibrated(measured(mv, SHAPES["linear"](mv / 100), 0)), "linear") < 0.03


@pytest.mark.parametrize("rows", [60, 400])
def test_the_band_grows_toward_the_seat_where_the_meters_noise_is_a_fixed_flow(rows):
    rng = np.random.default_rng(0)
    mv = rng.uniform(10, 90, rows)
    columns = spots(mv, SHAPES["equal_percentage"](mv / 100))
    outcome = calibrated(columns | {"meter": rng.normal(columns["meter"], 0.5)})
    assert cv_at(outcome, [12, 30, 50])["flow_uncertainty"] == pytest.approx([1.96 * 0.5] * 3, rel=0.4)


def test_coarse_rows_get_a_word_on_means():
    assert "If they are means" in summary.sampling_caveat(calibrated(recording(rows=150, step=60)), 1)[0]
    assert not summary.sampling_caveat(calibrated(recording(rows=150)), 1)


def test_beyond_the_openings_seen_it_is_cautious_and_says_so():
    outcome = calibrated(recording(span=(30, 55)))
    opening = np.array([5, 20, 40, 56, 65, 80, 100])
    results, true = cv_at(outcome, opening), SHAPES["equal_percentage"](opening / 100)
    band = results["flow_uncertainty"] / results["flow"]
    assert results["quality"].tolist() == [1, 1, 0, 0, 1, 1, 1]
    assert np.all(np.diff(results["cv"]) > 0)
    assert np.all(results["cv"][4:] < true[4:])
    assert band[0] > band[1] > band[2] < band[3] < band[4] < band[5] < band[6]
    assert np.all(np.abs(true / results["cv"] - 1) < band)


def test_between_two_working_points_it_keeps_the_nameplates_shape_and_widens_the_band():
    columns = recording()
    columns["mv"] = np.where(columns["mv"] > 50, 80.0, 20.0)
    noise = columns["meter"] / columns["true"]
    columns["meter"] = noise * water_flow(
        SHAPES["equal_percentage"](columns["mv"] / 100), columns["p1"], columns["p2"]
    )
    results = cv_at(calibrated(columns), [20, 50, 80])
    error = np.abs(SHAPES["equal_percentage"](np.array([0.2, 0.5, 0.8])) / results["cv"] - 1)
    band = results["flow_uncertainty"] / results["flow"]
    assert np.all(error < [0.005, 0.05, 0.005])
    assert band[1] > 0.15 > band[0]


def test_it_says_when_the_data_are_too_narrow():
    for span in ((44, 48), (45, 45)):
        outcome = calibrated(recording(span=span))
        assert "too narrow" in warned(outcome)
        assert curve_error(outcome, opening=[45]) < 0.005
        assert cv_at(outcome, [45, 60])["quality"].tolist() == [0, 1]


def test_it_says_when_it_is_no_better_than_the_nameplate():
    assert "no better than the nameplate" in warned(
        calibrated(recording(), valve_of(cv=110, rangeability=30))
    )


def test_the_score_comes_from_a_period_that_was_not_fitted_and_a_shift_widens_the_band():
    columns = recording(noise=0.005)
    columns["meter"][1200:] *= 1.12
    outcome = calibrated(columns)
    score, fit = outcome.signals["mv"].score, outcome.calibration.mv
    assert score.fit.bias == pytest.approx(1 / 1.12 - 1, abs=0.005)
    assert np.interp(50, fit.travel, fit.band) > 10
    assert "changes with time" in warned(outcome)


def test_the_score_is_replays_error_so_a_small_flow_counts_for_little():
    outcome = calibrated(recording())
    score = outcome.signals["mv"].score
    flow, meter = score.flow[score.is_counted], outcome.samples.meter[score.rows][score.is_counted]
    assert score.fit.error == pytest.approx(np.abs(flow - meter).sum() / meter.sum())
    assert score.fit.minute_error < score.fit.error


def test_rows_a_minute_apart_have_no_error_of_one_minute_means():
    labels = [label for label, _ in summary.figures(calibrated(recording(rows=150, step=60)))[1]]
    assert "Error of each reading" in labels
    assert "Error of one-minute means" not in labels


def test_it_points_at_a_wrong_unit_and_at_a_reversed_signal():
    columns = recording()
    assert "Check the units" in warned(calibrated(columns | {"meter": columns["meter"] * 1000}))
    with pytest.raises(InputError, match="runs the other way"):
        calibrated(columns | {"mv": 100 - columns["mv"]})


def test_it_points_at_another_lines_meter_and_refuses_one_that_never_moves():
    columns = recording()
    assert "hardly rises" in warned(calibrated(columns | {"meter": 50 * columns["meter"] / columns["true"]}))
    with pytest.raises(InputError, match="in 1,800 the meter is at the end of its range"):
        calibrated(columns | {"meter": np.full(1800, 50.0)})


def test_it_gives_the_rangeability_and_hamas_verdict():
    def judged(**nameplate):
        valve = valve_of(**nameplate)
        fitted = calibrated(recording(), valve).signals["mv"].fitted
        return closest_ideal(valve.body, fitted.curve, fitted.travel), slopes(valve.body, fitted.curve)

    ideal, slope = judged(rangeability=50)
    assert (ideal.rangeability, ideal.rated_cv) == pytest.approx((30, 110), rel=0.02)
    assert slope.ratio == pytest.approx(np.log(30) / np.log(50), abs=0.05)
    assert slope.is_within
    assert not judged(rangeability=300)[1].is_within


def test_it_works_through_the_valves_own_method_for_a_gas_that_chokes():
    rng = np.random.default_rng(0)
    opening, p2 = rng.uniform(20, 80, 150), rng.uniform(120, 550, 150)
    gas = {"T": 293.15, "MW": 44.01, "mu": 1.5e-5, "gamma": 1.3, "Z": 1, "P1": 600e3, "xT": 0.5}
    kv_for_one = np.array([size_control_valve_g(**gas, P2=1e3 * each, Q=1 / 3600) for each in p2])
    meter = 0.865 * SHAPES["linear"](opening / 100) / kv_for_one
    valve = valve_of(
        fluid={"phase": "gas", "molar_mass": 44.01, "gamma": 1.3, "z": 1},
        xt=0.5,
        temperature="20 degC",
        reference={"column": "meter", "unit": "Nm3/h"},
    )
    assert curve_error(calibrated(spots(opening, 1) | {"p2": p2, "meter": meter}, valve), "linear") < 0.004


def test_it_undoes_the_loss_in_reducers():
    opening = np.linspace(20, 80, 20)
    cv = SHAPES["linear"](opening / 100)
    # IEC 60534-2-1: a 50 mm valve in a 100 mm pipe has a loss coefficient of 1.5 (1 - 1/4)^2.
    fp = (1 + 1.5 * 0.75**2 / 0.0016 * (0.865 * cv / 50**2) ** 2) ** -0.5
    valve = valve_of(diameter="50 mm", inlet_pipe="100 mm", outlet_pipe="100 mm")
    assert fp.min() < 0.9
    assert curve_error(calibrated(spots(opening, cv * fp), valve), "linear") < 0.004


@pytest.mark.parametrize("opening", [[50], [35, 60], [30, 40, 50, 60, 70]])
def test_a_handful_of_spots_scales_the_nameplate(opening):
    cv = (
        0.8
        * 100
        * 50 ** (np.array(opening) / 100 - 1)
        * np.array([1, 1.01, 0.99, 1.005, 0.995][: len(opening)])
    )
    outcome = calibrated(spots(opening, cv))
    everywhere = np.array([3, 22, 50, 77, 100])
    results = cv_at(outcome, everywhere)
    assert results["cv"] == pytest.approx(80 * 50 ** (everywhere / 100 - 1), rel=0.01)
    assert results["quality"][[0, 2, 4]].tolist() == [1, 0, 1]


def test_one_wrong_spot_among_five_is_ignored():
    opening = np.array([30, 40, 50, 60, 70])
    outcome = calibrated(spots(opening, 80 * 50 ** (opening / 100 - 1) * np.array([1, 1.01, 10, 0.99, 1])))
    assert outcome.signals["mv"].fitted.curve.scale == pytest.approx(0.8, rel=0.005)
    assert outcome.signals["mv"].fitted.is_outlier.tolist() == [False, False, True, False, False]


def test_spots_that_stand_while_the_valve_moves_on_count_once():
    columns = recording(noise=0)
    columns["meter"] = np.repeat(columns["meter"][::300], 300)
    fitted = calibrated(columns, valve_of(rangeability=30)).signals["mv"].fitted
    assert (len(fitted.rows), fitted.curve.scale) == pytest.approx((6, 1.1), rel=1e-3)


def test_an_on_off_valve_gets_its_one_cv():
    columns = recording()
    columns["mv"] = np.where(columns["mv"] > 50, 100.0, 0.0)
    columns["meter"] *= water_flow(0.7 * columns["mv"], columns["p1"], columns["p2"]) / columns["true"]
    results = cv_at(calibrated(columns, valve_of(characteristic="on_off")), [0, 30, 100])
    assert results["cv"] == pytest.approx([0, 0, 70], rel=0.003)
    assert not results["quality"].any()


@pytest.mark.parametrize("plug", ["linear", "equal_percentage"])
def test_hamas_measurements_are_predicted_within_two_percent(plug):
    points = np.genfromtxt(DATA / f"hama_{plug}.csv", delimiter=",", names=True)
    outcome = calibrated(spots(points["travel_pct"], points["cv"]), valve_of(cv=60, characteristic=plug))
    fitted = outcome.signals["mv"].fitted
    assert np.median(np.abs(fitted.held_out / points["cv"] - 1)) <= 0.02
    assert cv_at(outcome, [100])["cv"] == pytest.approx(
        {"linear": 55.4, "equal_percentage": 51.7}[plug], rel=0.01
    )


def test_a_sharp_bend_is_not_taken_for_outliers():
    """Hama's equal-percentage plug flattens above 90 %, where he measured 43.2 to 44.9."""
    points = np.delete(np.genfromtxt(DATA / "hama_equal_percentage.csv", delimiter=",", names=True), 7)
    outcome = calibrated(spots(points["travel_pct"], points["cv"]), valve_of(cv=60))
    assert cv_at(outcome, [90])["cv"] == pytest.approx(44.2, rel=0.01)


def test_one_wrong_spot_does_not_bend_a_curve():
    opening = np.linspace(15, 90, 16)
    cv = SHAPES["linear"](opening / 100) * np.where(np.arange(16) == 9, 1.4, 1)
    assert curve_error(calibrated(spots(opening, cv)), "linear") < 0.01


def test_with_nothing_to_fit_it_says_why():
    columns = recording(rows=200)
    columns["mv"][:150], columns["meter"][150:] = 0, np.nan
    with pytest.raises(InputError, match="in 50 the meter has no Good reading; in 150 the valve is shut"):
        calibrated(columns)


@settings(max_examples=12)
@given(
    st.integers(0, 10_000),
    st.sampled_from([1, 2, 3, 8, 20, 99, 100, 130]),
    st.sampled_from(
        ["linear", "quick_opening", "on_off", {"travel": [10, 30, 60, 90], "cv": [0, 20, 20, 50]}]
    ),
    st.sampled_from([[100], [55, 100], [0.6, 1, 2, 3, 99], list(range(101))]),
)
def test_any_nonsense_gives_a_valid_calibration_or_a_clear_refusal(seed, rows, characteristic, openings):
    rng = np.random.default_rng(seed)
    columns = spots(rng.choice(openings, rows), np.exp(rng.normal(0, 3, rows))) | {"time": np.arange(rows)}
    try:
        outcome = calibrated(columns, valve_of(characteristic=characteristic))
    except InputError as error:
        assert "can be fitted" in str(error) or "other way" in str(error)  # noqa: PT017
        return
    results = applied(outcome, columns)
    assert np.isfinite(results["flow"] + results["flow_uncertainty"]).all()
    assert summary.figures(outcome)[1]
    assert summary.warnings(outcome)


def test_a_fit_that_is_poor_at_small_flows_alone_is_not_to_be_relied_on():
    whole = recording(rows=900)
    spots = {key: column[np.argsort(whole["mv"])[::38]] for key, column in whole.items()}
    number = np.arange(len(spots["mv"]))
    spots |= {
        "time": 3600.0 * number,
        "meter": spots["true"] * np.where(number < 8, 1 + 0.3 * (-1) ** number, 1),
    }
    assert any("Do not rely on it" in warning for warning in summary.warnings(calibrated(spots)))
