"""`calibrate` on groups and tanks, through the commands, against a simulated truth."""

import re

import numpy as np
import polars as pl
import pytest

from benchmarks.simulated_plants import METER, batch_tank, header, water_flow
from tests.calibration.plants import followed


@pytest.fixture
def fit(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(plant, *flags):
        plant.write(tmp_path / "a.toml", tmp_path / "in.csv")
        done = cli("calibrate", "a.toml", "in.csv", "-o", "b.toml", *flags)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture
def replay(cli, tmp_path):
    def run(plant):
        """For each asset: its mean error, its usual band, and the share of the truth inside that."""
        plant.write(tmp_path / "unused.toml", tmp_path / "later.csv")
        assert cli("replay", "b.toml", "later.csv", "-o", "out.csv").returncode == 0
        results, found = pl.read_csv("out.csv", infer_schema_length=None), {}
        for name, true in (plant.true | {"G": sum(plant.true.values())}).items():
            if len(rows := results.filter(valve=name)):
                flow, band = (rows[key].to_numpy()[true > 0] for key in ("flow", "flow_uncertainty"))
                miss = np.abs(flow - true[true > 0])
                found[name] = np.mean(miss / true[true > 0]), np.median(band / flow), np.mean(miss <= band)
        return found

    return run


def test_valves_that_move_apart_are_each_found_despite_spikes_and_a_damped_meter(fit, replay, tmp_path):
    plant = header(3, 1, rows=1200, step=1.0)
    meter = followed(sum(plant.true.values()), 1.0, 2, 6) * np.random.default_rng(0).normal(1, 0.005, 1200)
    plant.columns["meter"] = meter * np.where(np.arange(1200) % 97, 1, 3)
    said = fit(plant, "--group", "G", "--report", "r.html")
    assert said.startswith("G: A good fit: the sum is")
    assert sum(
        map(float, re.search(r"Delay (\S+) s and lag (\S+) s, of each valve's flow", said).groups())
    ) == (pytest.approx(8, abs=1.5))
    assert "</h1>\n<p>G: A good fit" in (tmp_path / "r.html").read_text(encoding="utf-8")
    damped = {name: followed(true, 1.0, 2, 6) for name, true in plant.true.items()}
    for error, band, inside in replay(plant._replace(true=damped)).values():
        assert (error < 0.03, band < 0.1, inside > 0.9) == (True, True, True)


def test_a_good_sum_does_not_vouch_for_its_parts_until_the_advised_move_is_made(fit, replay):
    plant = header(2, 3, rows=600, together=1, swing=0, bend=0.08, kind="linear")
    said = fit(plant, "--group", "G")
    assert said.startswith("G: Rely on the sum only: A, B cannot be told apart")
    found = replay(plant)
    assert (found["G"][0] < 0.005, found["G"][1] < 0.04) == (True, True)
    assert all(found[name][1] > 0.15 and found[name][2] > 0.9 for name in "AB")

    [name] = re.findall(r"To settle it, shut (\w)", said)
    for rows in (slice(100, 140), slice(400, 440)):
        plant.columns["meter"][rows] -= plant.true[name][rows]
        plant.columns[name][rows] = plant.true[name][rows] = 0
    assert replay(plant)["G"][2] > 0.95  # the sum's band knows that these flows are new
    assert fit(plant, "--group", "G").startswith("G: A good fit")
    assert all(error < 0.03 for error, _, _ in replay(plant).values())


def test_all_fits_valves_first_and_a_failure_harms_no_other(fit, replay, cli, tmp_path):
    plant = header(3, 2, rows=400, together=1, swing=0)
    valves, noise = plant.tables["valves"], 1 + 0.005 * np.random.default_rng(0).normal(size=(2, 400))
    for name, own in zip("AB", noise, strict=True):
        valves[name]["reference"] = METER | {"column": f"meter{name}"}
        plant.columns[f"meter{name}"] = plant.true[name] * own
    valves["C"]["reference"] = METER
    valves["X"] = valves["A"] | {"reference": METER | {"column": "absent"}}
    said = fit(plant, "--all")
    assert re.findall(r"(?m)^(\w): (?:A good|Usable)", said) == ["A", "B", "G"]
    assert "X was not fitted" in said
    assert "another reference: A, B" in said
    assert all(error < 0.02 for error, _, _ in replay(plant).values())

    assert cli("calibrate", "b.toml", "in.csv", "--valve", "A", "--until", "2026-01-01 03:00", "-o", "c.toml")
    assert "calibration has changed since the group's" in cli("check", "c.toml").stdout
    fewer = (tmp_path / "b.toml").read_text("utf-8").replace('["A", "B", "C"]', '["A", "B"]', 1)
    (tmp_path / "c.toml").write_text(fewer, "utf-8")
    assert "the group was calibrated as A, B, C" in cli("check", "c.toml").stderr


def test_a_lasting_change_or_a_reversed_signal_is_not_to_be_relied_on(fit, replay):
    plant = header(2, 0, rows=400)
    plant.columns["meter"][340:] += 0.5 * plant.true["A"][340:]
    plant.true["A"][340:] *= 1.5
    assert fit(plant, "--group", "G").startswith("G: Do not rely on it")
    assert replay(plant)["G"][2] > 0.95
    plant = header(2, 0, rows=400)
    plant.columns["B"] = 100 - plant.columns["B"]
    assert fit(plant, "--group", "G").startswith("G: Do not rely on it")


def test_the_band_of_the_sum_grows_when_mv_stands_in(fit, replay):
    plant = header(2, 0, rows=400, kind="equal_percentage")
    plant.tables["valves"]["A"]["position"] = {"column": "Z"}
    plant.columns.update(Z=plant.columns["A"], A=plant.columns["A"] + 5)
    fit(plant, "--group", "G")
    plant.columns["Z"] = np.full(400, np.nan)
    plant.columns["meter"][:] = np.nan
    assert all(inside > 0.9 for _, _, inside in replay(plant).values())


def test_a_meter_that_two_valves_share_points_to_groups(fit, cli):
    plant = header(2, 0, rows=7)
    del plant.tables["groups"]
    for valve in plant.tables["valves"].values():
        valve["reference"] = METER
    said = fit(plant, "--valve", "B")
    assert (said.startswith("B: Do not rely on it"), "[groups]" in said) == (True, True)
    assert cli("check", "a.toml").stdout.count("[groups]") == 2
    assert "B is left as it was" in fit(plant, "--all")


def test_a_members_unknown_loss_is_fitted_with_it(fit, replay):
    plant = header(2, 4, rows=400, kind="linear")
    drop = plant.columns["p1"] - plant.columns["p2A"]
    with_loss = (plant.true["A"] ** -2 + water_flow(40, drop) ** -2) ** -0.5
    plant.columns["meter"] *= 1 + (with_loss - plant.true["A"]) / sum(plant.true.values())
    plant.true["A"] = with_loss
    plant.tables["valves"]["A"]["downstream"] = {"loss": "unknown"}
    fit(plant, "--group", "G")
    assert all(error < 0.04 and inside > 0.9 for error, _, inside in replay(plant).values())


def test_a_batch_tank_with_dumps_some_of_them_while_the_valve_is_open(fit, replay):
    plant = batch_tank(0)
    for row in (150, 1500):
        plant.columns["level"][row:] -= 4
    said = fit(plant, "--valve", "V")
    assert (said.startswith("V: A good fit"), "Warning" in said) == (True, False)
    error, band, inside = replay(batch_tank(0, batches=2))["V"]
    assert (error < 0.01, band < 0.06, inside) == (True, True, 1)


@pytest.mark.parametrize(
    ("how", "words"),
    [
        ({"idle": 0}, "To rule it out"),
        ({"stream": 1.0}, "shut the balance shows -"),
        ({"stream": 3.0, "idle": 0}, "suggest -"),
    ],
)
def test_a_steady_stream_cannot_hide(fit, replay, how, words):
    plant = batch_tank(1, batches=6, **how)
    said = fit(plant, "--valve", "V")
    assert ("a steady unknown stream could be hiding" in said, words in said) == (True, True)
    if stream := how.get("stream"):
        assert float(re.search(r" -([\d.]+) m3/h", said)[1]) == pytest.approx(stream, rel=0.2)
    assert replay(plant)["V"][2] > 0.95


def test_replay_keeps_a_group_whole(fit, cli, tmp_path):
    plant = header(2, 0, rows=20)
    plant.tables["valves"] = {"Y": (own := plant.tables["valves"])["A"], **own, "Z": own["A"]}
    plant.write(tmp_path / "a.toml", tmp_path / "in.csv")

    def replayed(*flags):
        said = cli("replay", "a.toml", "in.csv", "-o", "out.csv", *flags).stdout
        return said, pl.read_csv("out.csv")

    _, whole = replayed()
    assert whole["valve"][:5].to_list() == ["Y", "A", "B", "G", "Z"]
    assert replayed("--jobs", "2")[1].equals(whole)
    assert replayed("--valve", "G")[1].equals(whole.filter(pl.col("valve").is_in([*"ABG"])))
    assert "The group G is left out" in replayed("--valve", "A")[0]
