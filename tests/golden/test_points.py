"""`check`, `calc`, `size` and the Python API."""

import dataclasses
import shlex
from pathlib import Path

import numpy as np
import pytest

import flowsoft
from tests.golden.compare import PLANT, compare, one_line, transcript

WATER = "water --p1 680kPaA --temperature 90degC"
CALC = [
    f"{WATER} --mv 50 --p2 270kPaA",
    f"{WATER} --position 14 --p2 220kPaA",
    f"{WATER} --mv 50 --p2 100kPaA",
    f"{WATER} --mv 50 --p2 50kPaA",
    f"{WATER} --mv 0 --p2 500kPaA",
    f"{WATER} --mv 50 --p2 700kPaA",
    "water --mv 50 --p1 200kPaA --p2 100kPaA --temperature 150degC",
    "solvent --p1 6barG --density 780kg/m3 --mv 95 --dp 20psi --temperature 104degF",
    "oil --mv 30 --p1 400kPaG --p2 300kPaG --temperature 40degC",
    "gas --mv 90 --p1 680kPaA --p2 0psig --temperature 300K",
    "steam --mv 70 --p1 10barG --p2 8barG",
    "saturated --mv 70 --p1 5barG --p2 4barG",
    "fci_gas --mv 60 --p1 100psia --p2 30psia --temperature 30degC --molar-mass 18",
    "fci_water --mv 60 --p1 900kPaA --p2 200kPaA --temperature 160degC",
    "air --mv true --dp 100kPa",
    "vent --mv 80 --p1 40kPaG",
    "slow_stem --position 19 --p1 680kPaA --p2 600kPaA --temperature 20degC",
    "slow_meter --mv 50 --p1 680kPaA --p2 400kPaA",
    "water --mv 50 --p1 680kPa --p2 500kPaA",
]
SIZE = [
    f"{WATER} --flow 30m3/h --p2 400kPaA",
    f"{WATER} --flow 10t/h --mv 50",
    f"{WATER} --flow 300m3/h --p2 400kPaA",
    f"{WATER} --flow 1L/min --p2 400kPaA",
    f"{WATER} --flow 30m3/h --mv 50",
    "oil --flow 100L/min --p1 400kPaG --p2 300kPaG --temperature 40degC",
    "gas --flow 2000Nm3/h --p1 680kPaA --p2 100kPaA --temperature 300K",
    "steam --flow 1t/h --p1 10barG --mv 90",
    "air --flow 500L/min(ANR) --mv true",
    "slow_meter --flow 3kg/s --p1 680kPaA --p2 400kPaA",
]
MISTAKES = [
    ("water", 'write_back = { Flwo = "ns=2;s=OUT" }'),
    ("water", 'write_back = { Nonsense = "ns=2;s=OUT" }'),
    ("vent", 'write_back = { Sigma = "ns=2;s=OUT", CavitationMargin = "ns=2;s=OUT2" }'),
    ("oil", 'write_back = { Deviation = "ns=2;s=OUT", DeviationAlarm = "ns=2;s=OUT2" }'),
    ("oil", "alarm.severity = { flashng = 500 }"),
    ("oil", "alarm.severity = { source = 500 }"),
    ("oil", 'alarm.severity = { full = 1001, flashing = 0, deviation = "high" }'),
]


def test_check(cli):
    compare("check.txt", transcript(cli, "check", "plant.toml"))


def test_mistakes(cli):
    text = ""
    for valve, line in MISTAKES:
        heading = f"[valves.{valve}]\n"
        wrong = PLANT.read_text(encoding="utf-8").replace(heading, f"{heading}{line}\n")
        Path("plant.toml").write_text(wrong, encoding="utf-8")
        text += f"# {valve}: {line}\n" + transcript(cli, "check", "plant.toml")
    compare("mistakes.txt", text)


@pytest.mark.parametrize(("command", "points"), [("calc", CALC), ("size", SIZE)], ids=["calc", "size"])
def test_sheets_and_json(cli, command, points):
    runs = [f"{command} plant.toml {point} {form}" for point in points for form in ("", "--json")]
    if command == "size":  # which is slow, so only one valve's points are run in both forms
        runs = [run for run in runs if WATER in run or run.endswith("--json")]
    compare(f"{command}.txt", "".join(transcript(cli, *shlex.split(run)) for run in runs))


def fields(title, answer):
    named = dataclasses.asdict(answer)
    return f"# {title}\n" + "".join(
        f"{key} {one_line(np.asarray(each).tolist())}" for key, each in named.items()
    )


def test_the_python_api():
    point = {"p1": "680 kPaA", "p2": ([600, 270, 220, 100, 50, 680, 700, np.nan], "kPaA")}
    extra = {"solvent": {"density": "780 kg/m3"}, "fci_gas": {"molar_mass": 18}}
    text = ""
    for name, valve in flowsoft.load_valves("plant.toml").items():
        hot = {} if name in ("steam", "saturated", "slow_meter") else {"temperature": "90 degC"}
        text += fields(name, valve.calc(mv=70, **point, **hot, **extra.get(name, {})))

    valve = flowsoft.ControlValve(cv=44, characteristic="equal_percentage", style="globe", fluid="water")
    inlet = {"p1": "680 kPaA", "temperature": "90 degC"}
    text += one_line([valve.assumptions, valve.warnings])
    text += fields("broadcast", valve.calc(mv=[[0], [70]], dp=([1, 4.6], "bar"), **inlet))
    text += fields("opening", valve.size(([0.1, 30, 300], "m3/h"), p2="400 kPaA", **inlet))
    text += fields("drop", valve.size(([5, 10, 30], "m3/h"), mv=50, **inlet))
    compare("api.txt", text)
