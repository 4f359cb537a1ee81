"""`flowsoft calibrate` as a user runs it, and the file that it writes."""

import csv
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from flowsoft.calibration.document import with_calibrations
from flowsoft.config.load import load_config, parse_config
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
from tests.support.processes import flowsoft

NAME = "FV.1 <b>給水</b>"
KEYS = """cv = 100  # from the data sheet
characteristic = "equal_percentage"
rangeability = 50
fluid = { phase = "liquid", specific_gravity = 1 }
mv = { column = "mv" }
p1 = { column = "p1", unit = "kPaA" }
p2 = { column = "p2", unit = "kPaA" }
reference = { column = "meter", unit = "m3/h" }
"""
PLANT = f"""# Boiler house

[valves."{NAME}"]  # replaced in 2019
{KEYS}position = {{ column = "position" }}

# The spare
[valves.other]
{KEYS.partition("reference")[0]}"""


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibrate")
    (folder / "plant.toml").write_bytes(PLANT.replace("\n", "\r\n").encode("utf-16"))
    columns = recording(delay=2, lag=5)
    columns["meter"][100] *= 5
    write_csv(folder / "day.csv", columns)
    arguments = "calibrate plant.toml day.csv -o new.toml --report report.html --valve"
    done = flowsoft(*arguments.split(), NAME, cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder, done


@pytest.fixture(scope="module")
def calibration():
    return calibrated(recording(rows=300), valve_of(position={"column": "position"})).calibration


def test_it_prints_the_score_beside_the_nameplate(job):
    lines = {line.partition("  ")[0]: line for line in job[1].stdout.splitlines()}
    assert lines["Error of one-minute means"].count("(nameplate") == 2
    assert "30 (nameplate 50)" in lines["Fitted rangeability"]
    assert "Warning" not in job[1].stdout


def test_the_new_file_is_the_old_one_with_the_fit_added(job):
    written = (job[0] / "new.toml").read_bytes().decode()
    assert written.startswith(PLANT.replace("\n", "\r\n"))
    assert load_config(job[0] / "new.toml").valve("other").calibration is None


@pytest.mark.parametrize(("heading", "when"), [("", ""), ("date,", "2024-03-18,"), ("time,", "9:{}0,")])
def test_spots_need_no_times(cli, tmp_path, heading, when):
    meter = water_flow(80 * 50 ** (np.array([30, 50, 70]) / 100 - 1), 600, 400)
    rows = [f"{when.format(n)}{30 + 20 * n},600,400,{flow}\n" for n, flow in enumerate(meter)]
    (tmp_path / "spots.csv").write_text(
        f"{heading}mv,p1,p2,meter\n{''.join(rows)}\nSigned\n", encoding="utf-8"
    )
    (tmp_path / "plant.toml").write_text(config_text(), encoding="utf-8")
    done = cli("calibrate", "plant.toml", "spots.csv", "--valve", "V", "-o", "new.toml", cwd=tmp_path)
    assert "3 of 3 rows" in done.stdout
    assert "nameplate x 0.8" in done.stdout


def test_replay_and_calc_apply_it(cli, job):
    later = recording(delay=2, lag=5, seed=2)
    write_csv(job[0] / "later.csv", later)
    assert (
        cli("replay", "new.toml", "later.csv", "--valve", NAME, "-o", "out.csv", cwd=job[0]).returncode == 0
    )
    with (job[0] / "out.csv").open(encoding="utf-8-sig") as file:
        flow = np.array([float(row["flow"]) for row in csv.DictReader(file)])
    assert np.mean(np.abs(flow / later["true"] - 1)) < 0.003

    done = cli(
        "calc", "new.toml", NAME, "--mv", 50, "--p1", "600 kPaA", "--p2", "330 kPaA", "--json", cwd=job[0]
    )
    point = json.loads(done.stdout)
    assert point["cv"] == pytest.approx(SHAPES["equal_percentage"](0.5), rel=0.005)
    assert 0.015 < point["flow_uncertainty"] / point["flow"] < 0.03


def test_the_report_draws_everything_offline_and_keeps_text_as_text(job, chromium):
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        complaints = []
        page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on(
            "request", lambda sent: sent.url.startswith(("file:", "data:")) or complaints.append(sent.url)
        )
        page.goto((job[0] / "report.html").as_uri())
        page.wait_for_selector(".legendtext")
        assert page.inner_text("h1") == f"Calibration of {NAME}"
        legends = set(page.locator(".legendtext").all_text_contents())
        assert legends >= {
            "Readings",
            "Outliers",
            "Nameplate",
            "Fit, where Flow is Good",
            "Hama's tolerance",
            "Meter",
        }
        assert page.locator("h3", has_text="Residuals").count() == 2
        assert not complaints


def test_spots_and_a_history_without_the_mv_work_too(cli, tmp_path):
    (tmp_path / "plant.toml").write_text(config_text(position={"column": "position"}), encoding="utf-8")
    columns = spots([30, 50, 70], 80 * 50 ** np.array([-0.7, -0.5, -0.3]))
    write_csv(tmp_path / "spots.csv", {"position": columns.pop("mv"), **columns})
    done = cli(
        *["calibrate", "plant.toml", "spots.csv", "--valve", "V", "-o", "new.toml", "--report", "r.html"],
        cwd=tmp_path,
    )
    assert "nameplate x 0.800" in done.stdout, done.stderr
    assert "mv has too few Good readings" in done.stdout


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({"reference": None}, "--valve V -o new.toml", "has no meter"),
        ({"reference": {"column": "metre", "unit": "m3/h"}}, "--valve V -o new.toml", "meter"),
        ({}, "--valve W -o new.toml", "there is no valve"),
        ({}, "--valve V -o plant.toml", "would be lost"),
    ],
)
def test_a_mistake_is_explained_and_nothing_is_written(cli, tmp_path, changes, arguments, message):
    (tmp_path / "plant.toml").write_text(config_text(**changes), encoding="utf-8")
    write_csv(tmp_path / "day.csv", recording(rows=20))
    done = cli("calibrate", "plant.toml", "day.csv", *arguments.split(), cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["day.csv", "plant.toml"]


def rewritten(text, calibration, name="V", source=Path("plant.toml"), target=Path("new.toml")):
    written = with_calibrations(text, source, target, {name: calibration})
    assert parse_config(written, target).valve(name).calibration == calibration
    return written


INLINE = ", ".join(line.partition("#")[0] for line in KEYS.splitlines())


@pytest.mark.parametrize(
    "text",
    [
        f'[templates.T]\n{KEYS}[valves.V]\ntemplate = "T"\n[valves.W]\ntemplate = "T" # no line end',
        f"valves = {{ V = {{ {INLINE} }} }}\n",
        "".join(f"valves.V.{line}\n" for line in KEYS.splitlines()),
        f'[valves.V]\n{KEYS}[web]\n[valves.W]\n{KEYS}[valves.V.alarm]\nlevel = "full"\n',
    ],
)
def test_any_layout_is_kept_to_the_letter(text, calibration):
    assert rewritten(text, calibration).startswith(text)


def test_calibrating_again_replaces_the_fit_and_keeps_every_comment(calibration):
    text = rewritten(f"[valves.V]\n{KEYS}[valves.W]\n{KEYS}", calibration)
    text = rewritten(text, calibration, "W").replace("\nlag =", "\n# checked by Ops\nlag =")
    text = text.replace("[calibrations.W]", "# Line two\n[calibrations.W]").replace(
        '"iec"', '"iec"  # as sized'
    )
    assert rewritten(text, calibration) == text

    slower = calibration._replace(position=None, mv=calibration.mv._replace(lag=9.0))
    again = rewritten(
        text.replace("[calibrations.V.position]", "[calibrations.V.position]\n# new feedback"), slower
    )
    assert tomllib.loads(again)["calibrations"]["W"] == tomllib.loads(text)["calibrations"]["W"]
    assert all(
        comment in again for comment in ("# Line two", "# new feedback", "# as sized", "# checked by Ops")
    )


def test_a_calibration_that_was_retyped_inline_is_replaced(calibration):
    fit = "{ range = [0, 100], travel = [0, 100], cv = [0, 9], band = [5, 5] }"
    old = f'calibrations = {{ V = {{ method = "iec", drop = ["1 bar", "2 bar"], mv = {fit} }} }}\n'
    assert "[0, 9]" not in rewritten(f"{old}[valves.V]\n{KEYS}", calibration)


def test_in_another_folder_it_still_finds_the_valve_list_the_state_and_the_keys(tmp_path, calibration):
    for folder in ("site/state", "site/pki/trusted-clients", "out"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "site/valves.csv").write_text("name,template\nV,T\n", encoding="utf-8")
    source, target = tmp_path / "site/plant.toml", tmp_path / "out/new.toml"
    text = f'valve_list = "valves.csv"  # from the index\n[templates.T]\n{KEYS}'
    text += '[server]\nsecurity = "Basic256Sha256"\n'
    written = rewritten(text, calibration, source=source, target=target)
    old, new = parse_config(text, source), parse_config(written, target)
    assert (new.valve_list, new.state_dir, new.server.trust) == (
        old.valve_list,
        old.state_dir,
        old.server.trust,
    )
    assert "# from the index" in written
    assert "trust" not in rewritten(text.replace("Basic256Sha256", "none"), calibration, "V", source, target)
    assert rewritten(text, calibration, source=source, target=source.with_name("new.toml")).startswith(text)
