"""A valve in a line, fitted to a meter. The truth is a valve and a loss in series, worked out here."""

from pathlib import Path

import numpy as np
import pytest

from flowsoft import InputError
from flowsoft.calibration import summary
from flowsoft.calibration.document import with_calibrations
from flowsoft.calibration.loss import with_fit
from flowsoft.config.load import parse_config
from tests.calibration.plants import calibrated, config_text, recording, replayed, spots, valve_of, water_flow

UNKNOWN = {"downstream": {"loss": "unknown"}}


def day(line_cv, noise, seed):
    """The trim is 15 % small, and of rangeability 35 for the nameplate's 50."""
    columns = recording(rows=450, span=(20, 95), lag=2, seed=seed)
    cv = 85 * 35 ** (columns["position"] / 100 - 1)
    true = water_flow(1 / np.sqrt(1 / cv**2 + 1 / line_cv**2), columns["p1"], columns["p2"])
    meter = true * (1 + noise * np.random.default_rng(seed).normal(size=len(true)))
    return columns | {
        "true": true,
        "meter": meter,
        "outlet": columns["p2"] + 100 * (true / 0.865 / line_cv) ** 2,
    }


def stored(outcome, **keys):
    return with_calibrations(config_text(**keys), Path("a.toml"), Path("b.toml"), {"V": outcome.calibration})


@pytest.fixture(scope="module")
def fitted():
    return calibrated(day(30, 0.01, 1), valve_of(**UNKNOWN))


def test_an_unknown_loss_is_found_and_the_flow_becomes_good(fitted):
    other = day(30, 0.01, 2)
    before, after = (
        replayed(each, other)
        for each in (valve_of(**UNKNOWN), parse_config(stored(fitted, **UNKNOWN)).valves[0])
    )
    assert (set(before["quality"]), set(after["quality"])) == ({1}, {0})
    assert np.abs(after["flow"] / other["true"] - 1).mean() < 0.005
    assert 0.9 < np.mean(np.abs(after["flow"] - other["meter"]) <= after["flow_uncertainty"]) < 0.995
    loss, misses = fitted.calibration.line, np.abs(after["outlet_pressure"] - other["outlet"])
    assert loss.unknown_cv == pytest.approx(30, rel=0.03)
    assert (100 * misses / (other["p1"] - other["p2"])).max() < loss.band < 10
    assert summary.warnings(fitted) == []
    assert "The downstream loss is that of Cv" in summary.fitted_loss(fitted)[0]


def test_a_calibration_holds_for_its_own_line_alone(fitted):
    text = stored(fitted, **UNKNOWN)
    assert with_fit(parse_config(text).valves[0]).line == with_fit(valve_of(**UNKNOWN)).line
    tables = text[text.index("[calibrations") :]
    plain = stored(calibrated(spots([50], 20)))
    for other in (
        config_text() + tables,
        config_text(upstream={"loss": "unknown"}) + tables,
        config_text(**UNKNOWN, upstream={"elevation": "1 m"}) + tables,
        config_text(downstream={"loss": {"cv": 30}}) + tables,
        config_text(upstream={"elevation": "2 m"}) + plain[plain.index("[calibrations") :],
    ):
        with pytest.raises(InputError, match="calibrated with another line"):
            parse_config(other)


def test_neither_noise_nor_a_loss_given_too_large_biases_a_valve_of_little_authority():
    line = {"downstream": {"loss": {"cv": 11}}}
    outcome, other = calibrated(day(15, 0.05, 3), valve_of(**line)), day(15, 0.05, 4)
    text = stored(outcome, **line)
    after = replayed(parse_config(text).valves[0], other)
    assert outcome.calibration.line.factor == pytest.approx((11 / 15) ** 2, rel=0.06)
    with pytest.raises(InputError, match=r"downstream\.loss: the valve was calibrated with another line"):
        parse_config(text.replace("cv = 11\n", "cv = 15\n"))
    assert (outcome.samples.left_out, outcome.calibration.mv.applies_to) == ({}, "opening")
    assert abs(np.mean(after["flow"] / other["true"]) - 1) < 0.006
    assert 0.9 < np.mean(np.abs(after["flow"] - other["meter"]) <= after["flow_uncertainty"]) < 0.995


def test_one_reading_leaves_the_loss_in_doubt_and_the_pressures_uncertain():
    columns = spots([60], 19)
    outcome = calibrated(columns, valve_of(**UNKNOWN))
    loaded = parse_config(stored(outcome, **UNKNOWN)).valves[0]
    after = replayed(loaded, columns)
    assert (after["flow"], after["quality"]) == (pytest.approx(columns["meter"], rel=1e-3), 0)
    assert "poorly known" in loaded.warnings[-1]
    assert any("loss is poorly known" in warning for warning in summary.warnings(outcome))


def test_a_line_that_cannot_pass_the_meters_flow_is_named_and_widens_the_band():
    line = {"downstream": {"loss": {"cv": 11}}, "accuracy": {"loss": 0}}
    columns = spots([60, 80, 90], np.array([12, 13.5, 14]))
    outcome = calibrated(columns, valve_of(**line))
    assert any("28 % more than the line as described can pass" in each for each in summary.warnings(outcome))
    after = replayed(parse_config(stored(outcome, **line)).valves[0], columns)
    assert (np.abs(after["flow"] - columns["meter"]) < after["flow_uncertainty"]).all()
