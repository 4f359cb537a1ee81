"""What a calibration records, its verdict, and the factors that it fits beside the curve."""

import re
from pathlib import Path

import numpy as np
import pytest
import tomlkit
from fluids.control_valve import size_control_valve_g

from flowsoft.calibration.document import with_calibrations
from flowsoft.calibration.meter import at_end_of_range
from flowsoft.calibration.summary import summarise
from flowsoft.config.load import parse_config
from flowsoft.errors import InputError
from tests.calibration.plants import (
    SHAPES,
    calibrated,
    config_text,
    recording,
    spots,
    valve_of,
    water_flow,
    write_csv,
)

SPOTS = spots([30, 50, 70], np.array([10, 20, 40]))


@pytest.fixture(scope="module")
def written():
    return with_calibrations(config_text(), Path("a"), Path("a"), {"V": calibrated(SPOTS).calibration})


def changed(text, **keys):
    document = tomlkit.parse(text)
    document["valves"]["V"].update(keys)
    return tomlkit.dumps(document)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"cv": 40}, "cv: the valve was calibrated with cv = 100"),
        ({"characteristic": "linear"}, 'calibrated with "equal_percentage"'),
        ({"rangeability": 30}, "rangeability = 50"),
        (
            {"diameter": "80 mm", "inlet_pipe": "150 mm"},
            "inlet_pipe: the valve was calibrated with no reducer",
        ),
        ({"mv": {"column": "mv", "closed": 50}}, "closed = 0, open = 100"),
    ],
)
def test_it_is_refused_once_its_valve_changes_and_can_then_be_made_again(written, keys, words, cli, tmp_path):
    with pytest.raises(InputError, match=words):
        parse_config(text := changed(written, **keys))
    (tmp_path / "a.toml").write_text(text, encoding="utf-8")
    history = write_csv(tmp_path / "in.csv", SPOTS)
    cli("calibrate", tmp_path / "a.toml", history, "--valve", "V", "-o", tmp_path / "b.toml")
    assert cli("check", tmp_path / "b.toml").returncode == 0


def test_it_outlives_what_does_not_bear_on_the_curve(written):
    keys = {"area": "B", "flow_unit": "t/h", "mv": {"tag": "ns=2;s=X"}, "diameter": "80 mm", "kc": 0.5}
    assert parse_config(changed(written, **keys)).valve("V").calibration


@pytest.mark.parametrize(
    ("keys", "count"), [({}, 0), ({"cv": 110}, 0), ({"cv": 40, "characteristic": "linear"}, 1)]
)
def test_one_that_records_no_valve_loads_and_is_doubted_if_far_off(written, keys, count):
    document = tomlkit.parse(changed(written, **keys))
    del document["calibrations"]["V"]["valve"]
    warnings = parse_config(tomlkit.dumps(document)).valve("V").warnings
    assert sum("far from the nameplate" in each for each in warnings) == count


def test_xt_is_fitted_where_the_drops_show_it():
    """`fluids` sizes a valve with an xT of 0.6 for 1 m3/s of air, so the flow follows from the true Cv."""
    rng = np.random.default_rng(0)
    opening = rng.uniform(30, 80, 40)
    valve = valve_of(
        fluid="air", temperature="20 degC", xt=0.35, reference={"column": "meter", "unit": "Nm3/h"}
    )

    def fitted(drop):
        kv = [
            size_control_valve_g(293.15, 28.96, 1.8e-5, 1.4, 1, 6e5, 6e5 - 1e3 * it, 1, xT=0.6) for it in drop
        ]
        meter = 3600 * 0.865 * SHAPES["equal_percentage"](opening / 100) / kv * rng.normal(1, 0.005, 40)
        return calibrated(spots(opening, 1, drop) | {"meter": meter}, valve).calibration.xt

    assert fitted(rng.uniform(30, 480, 40)) == pytest.approx(0.6, rel=0.03)
    assert fitted(rng.uniform(8, 12, 40)) is None
    assert fitted(600 - 6 * opening) is None  # the curve can explain that


@pytest.mark.parametrize(("true", "most", "expected"), [(0.7, 480, 0.7), (0.9, 560, None), (0.7, 200, None)])
def test_fl_is_fitted_where_the_valve_chokes(true, most, expected):
    rng = np.random.default_rng(0)
    opening, drop = rng.uniform(30, 80, 40), rng.uniform(50, most, 40)
    meter = water_flow(SHAPES["linear"](opening / 100), np.minimum(drop, true**2 * 600), 0)
    outcome = calibrated(
        spots(opening, 1, drop) | {"meter": meter * rng.normal(1, 0.005, 40)}, valve_of(fl=0.9)
    )
    text = with_calibrations(config_text(fl=0.9), Path("a"), Path("a"), {"V": outcome.calibration})
    assert parse_config(text).valve("V").body.fl == pytest.approx(expected or 0.9, rel=0.015)


def test_new_openings_do_not_excuse_a_fit_whose_good_rows_are_as_wrong():
    columns = recording(rows=600, span=(30, 50))
    columns["mv"][500:] += 20
    columns["meter"] = water_flow(SHAPES["linear"](columns["mv"] / 100), columns["p1"], columns["p2"])
    assert summarise(calibrated(columns), 1).verdict.sentence.startswith("Not proven")
    columns["meter"][400:] *= 0.8
    assert summarise(calibrated(columns), 1).verdict.sentence.startswith("Do not rely on it")


def test_a_value_that_repeats_by_chance_is_no_end_of_the_range():
    flow = np.linspace(5, 14, 2000)
    reading = flow * np.random.default_rng(0).normal(1, 0.005, 2000)
    reading[[1840, 1850, 1860]] = reading[1850]
    assert not at_end_of_range(reading, flow, flow).any()


def test_replay_tells_the_fitted_rows_from_others(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.toml").write_text(config_text(), encoding="utf-8")
    for seed in (1, 2):
        write_csv(Path(f"{seed}.csv"), recording(rows=10, step=600, seed=seed))
    said = cli(
        "calibrate", "a.toml", "1.csv", "--valve", "V", "-o", "b.toml", "--until", "2024-03-01 01:00"
    ).stdout
    assert "V: 6 of 6 rows" in said

    def replayed(config, *arguments):
        cli("replay", config, *arguments, "-o", "out.csv", "--report", "r.html")
        return re.search("<p>((?:No|A) calibration.*)</p>", Path("r.html").read_text("utf-8"))[1]

    assert replayed("a.toml", "1.csv") == "No calibration is used."
    assert "these very rows for 56 % of this period" in replayed("b.toml", "1.csv")
    assert "other rows" in replayed("b.toml", "2.csv")
    assert "other rows" in replayed("b.toml", "1.csv", "--since", "2024-03-01 01:00")


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--since", "2024-03-01 00:30"], "From 2024-03-01T01:00:00 to 2024-03-01T02:00:00: 2 times"),
        (["--timezone", "Asia/Tokyo", "--until", "2024-02-29T16:00Z"], ": 1 times"),
        (["--since", "30 d"], "No row lies between"),
        (["--until", "2024-03-01T01:00+01:00"], "give --timezone"),
        (["--since", "March"], "is not a time"),
    ],
)
def test_a_period(flags, expected, cli, tmp_path):
    (tmp_path / "a.toml").write_text(config_text(), encoding="utf-8")
    done = cli(
        "replay", tmp_path / "a.toml", write_csv(tmp_path / "in.csv", SPOTS), "-o", tmp_path / "o.csv", *flags
    )
    assert expected in done.stdout + done.stderr
