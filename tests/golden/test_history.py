"""`replay` and `calibrate`."""

import csv
import math
import tomllib
from datetime import datetime, timedelta
from pathlib import Path

import polars as pl

from tests.golden.compare import compare, one_line, transcript

START = datetime.fromisoformat("2024-03-25T10:00:00")
# P2 in barA from each row on: through every regime and back, then reverse.
OUTLET = {0: 5, 6: 2.7, 11: 2.2, 16: 1.2, 21: 0.5, 27: 5, 62: 1.2, 74: 5, 92: 7.2, 94: 4.5}
CELLS = {
    (44, 46): {"ZT": "I/O Timeout"},
    (46, 47): {"ZT Quality": "Uncertain"},
    (47, 48): {"ZT": 1.0, "MV": "Bad"},
    (49, 51): {"P2 Quality": "Uncertain"},
    (51, 52): {"ZT": "", "P2 Quality": "Uncertain", "T": "#N/A", "RHO": "", "DP": "Bad"},
    (53, 54): {"FT": ""},
    (54, 55): {"P2 Quality": "Bad"},
    (56, 58): {"MV": 0, "ZT": 4, "FT": 0},
    (58, 60): {"MV": 97, "ZT": 19.5, "T": 110},
    (66, 67): {"P2": ""},
    (70, 73): {"RUN": "false"},
    (78, 90): {"P1": 590},  # frozen, with no gap or Bad cell in or beside it
    (94, 95): {"P1": 581, "P2": 6.8, "DP": 0, "FT": 0},
}


def write(rows):
    with Path("history.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


def reading(row):
    mv = 40 + abs(row % 20 - 10) * 3
    p1, p2 = 580 + row % 7, OUTLET[max(first for first in OUTLET if first <= row)]
    drop = p1 + 99 - 100 * p2
    meter = 0.085 * 44 * 50 ** (mv / 100 - 1) * math.sqrt(min(max(drop, 0), 500))
    cells = {
        "Time": START + timedelta(seconds=20 * row + 3600 * (row >= 69)),  # a gap, during an alarm
        "MV": mv,
        "ZT": round(4 + 0.16 * (mv - 1), 2),
        "ZT Quality": "Good",
        "P1": p1,
        "P2": p2,
        "P2 Quality": "Good",
        "DP": round(drop / 6.895, 2),
        "T": 90,
        "FT": round(meter * (2 if 30 <= row < 37 else 1), 2),
        "RHO": 0.78,
        "MW": 18,
        "RUN": "true",
    }
    for rows, changed in CELLS.items():
        if row in range(*rows):
            cells |= changed
    return cells


def test_replay(cli):
    write([reading(row) for row in range(100)])
    valves = [f"--valve={name}" for name in ("water", "solvent", "slow_stem", "slow_meter")]
    summary = transcript(cli, "replay", "plant.toml", "history.csv", "-o", "flows.csv", *valves)
    compare("replay.txt", summary)
    compare("replay.csv", Path("flows.csv").read_text(encoding="utf-8"))


def test_replay_of_every_valve(cli):
    write([reading(row) for row in (0, 17, 22, 51, 58, 70, 92)])
    command = "replay", "plant.toml", "history.csv", "--max-gap", "20 min", "-o"
    summary = transcript(cli, *command, "flows.parquet")
    schema = "".join(f"{name}: {kind}\n" for name, kind in pl.read_parquet_schema("flows.parquet").items())
    compare("replay-all.txt", summary + schema)
    cli(*command, "flows.csv")
    compare("replay-all.csv", Path("flows.csv").read_text(encoding="utf-8"))


def test_calibrate(cli):
    rows, stem = [], 50.0
    for row in range(240):
        mv = 25 + (row // 8 * 37) % 60
        stem += 0.4 * (mv - stem)  # a lag to be found
        p1 = 580 + row % 7
        meter = 0.085 * 40 * 35 ** (stem / 100 - 1) * math.sqrt(p1 - 401) * (1 + (row * 7 % 11 - 5) / 500)
        cells = {"Time": START + timedelta(seconds=2 * row), "MV": mv, "ZT": round(4 + 0.16 * stem, 3)}
        rows.append(reading(0) | cells | {"P1": p1, "FT": round(meter, 3)})
    rows[20]["P2"] = "Bad"
    rows[45]["P2 Quality"] = "Uncertain"
    rows[70]["FT"] = ""
    rows[95]["FT"] = rows[94]["FT"]
    rows[125]["FT"] *= 3
    rows[150]["P2"] = 6.82
    rows[239] |= {"MV": 0, "ZT": 4, "FT": 0}
    write(rows)

    done = cli("calibrate", "plant.toml", "history.csv", "--valve", "water", "-o", "new.toml")
    assert done.returncode == 0, done.stderr
    lines = done.stdout.splitlines(keepends=True)
    compare("calibrate.txt", "".join(line for line in lines if line.startswith(("water:", "Left out"))))
    written = tomllib.loads(Path("new.toml").read_text(encoding="utf-8"))["calibrations"]["water"]
    text = ""
    for key, value in written.items():
        parts = value.items() if isinstance(value, dict) else [("", value)]
        text += "".join(f"{key} {name} {one_line(each)}" for name, each in parts)
    compare("calibration.txt", text, tolerance=1e-3)
