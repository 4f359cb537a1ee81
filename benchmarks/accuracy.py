"""How close calibrated valves come to real meters, against the targets in docs/calibration.md.

    python benchmarks/accuracy.py DATA_FOLDER

The folder holds damadics_feedwater.csv, damadics_thick_juice.csv and lab_rig.csv. Hama's points come from
tests/data. Each case runs `flowsoft calibrate` on the fitted rows alone and `flowsoft replay` on the scored
ones, with default settings; the errors are worked out here, from the replay's file and the meter's column.
The exit status is 1 if a target is missed.
"""

import argparse
import io
import sys
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from flowsoft.cli.commands import app
from flowsoft.cli.terminal import print_table

HAMA = Path(__file__).parents[1] / "tests" / "data"

DAMADICS = """
[valves.V]
style = "globe"
characteristic = "equal_percentage"
rangeability = 50
p1 = { column = "P1_kPa", unit = "kPaG" }
p2 = { column = "P2_kPa", unit = "kPaG" }
temperature = { column = "T_degC", unit = "degC" }
"""
POSITION = 'position = { column = "X_pct", closed = 100, open = 0 }\n'
MV = 'mv = { column = "CV_pct", closed = 100, open = 0 }\n'
FEEDWATER = f"""{DAMADICS}
kv = 65.2
fluid = "water"
flow_unit = "t/h"
reference = {{ column = "F_tph", unit = "t/h" }}
"""
# No nameplate is known for the thick-juice valve or the rig's: these are round guesses, for the fit to mend.
THICK_JUICE = f"""{DAMADICS}{POSITION}{MV}
kv = 500
fluid = {{ phase = "liquid", density = "1300 kg/m3" }}
reference = {{ column = "F_m3h", unit = "m3/h" }}
"""
LAB_RIG = """
[valves.V]
style = "globe"
characteristic = "linear"
kv = 1.5
fluid = "water"
flow_unit = "L/min"
mv = { column = "MV_frac", closed = 0, open = 1 }
p1 = { column = "Ppump_kPag", unit = "kPaG" }
p2 = { column = "Ptop_kPag", unit = "kPaG" }
temperature = { column = "T_degC", unit = "degC" }
reference = { column = "F_Lmin", unit = "L/min" }
"""
HAMA_VALVE = """
[valves.V]
style = "globe"
characteristic = "{plug}"
cv = 60
rangeability = 50
fluid = "water"
temperature = "15.6 degC"
flow_unit = "gpm"
mv = {{ column = "travel_pct" }}
dp = {{ column = "dp_psi", unit = "psi" }}
p2 = "0 psiG"
reference = {{ column = "gpm", unit = "gpm" }}
"""


class Row(NamedTuple):
    case: str
    measure: str
    value: str
    nameplate: str
    target: str
    is_met: bool


class Replayed(NamedTuple):
    meter: np.ndarray
    calibrated: pl.DataFrame
    nameplate: pl.DataFrame


def flowsoft(*arguments: object) -> None:
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        app([str(each) for each in arguments], standalone_mode=False)


def fit_and_replay(config: str, fitted: pl.DataFrame, scored: pl.DataFrame, meter: str) -> Replayed:
    with tempfile.TemporaryDirectory() as name:
        old, new, before, after, out = (
            Path(name, file) for file in ("old.toml", "new.toml", "fit.csv", "score.csv", "out.csv")
        )
        old.write_text(config, encoding="utf-8")
        fitted.write_csv(before)
        scored.write_csv(after)
        flowsoft("calibrate", old, before, "--valve", "V", "-o", new)
        results = []
        for each in (new, old):
            flowsoft("replay", each, after, "-o", out)
            results.append(pl.read_csv(out, infer_schema_length=None))
            assert len(results[-1]) == len(scored)
    return Replayed(scored[meter].to_numpy(), *results)


def errors(results: pl.DataFrame, meter: np.ndarray, rows_in_a_mean: int = 1) -> np.ndarray:
    """In % of each reading, as the targets are. The error that flowsoft prints weighs small flows less."""
    whole = len(meter) // rows_in_a_mean * rows_in_a_mean
    flow, meter = (
        each[:whole].reshape(-1, rows_in_a_mean).mean(axis=1) for each in (results["flow"].to_numpy(), meter)
    )
    return 100 * np.abs(flow / meter - 1)


def is_inside(run: Replayed) -> np.ndarray:
    return (
        np.abs(run.calibrated["flow"].to_numpy() - run.meter) <= run.calibrated["flow_uncertainty"].to_numpy()
    )


def scored_rows(case: str, run: Replayed, rows_in_a_mean: int, target: float) -> Iterator[Row]:
    ours, theirs = (errors(each, run.meter, rows_in_a_mean).mean() for each in run[1:])
    measure = "one-minute error" if rows_in_a_mean == 60 else "one-second error"
    yield Row(case, measure, f"{ours:.2f} %", f"{theirs:.1f} %", f"at most {target} %", ours <= target)
    covered = 100 * is_inside(run).mean()
    yield Row(case, "inside the band", f"{covered:.1f} %", "", "90 to 99 %", 90 <= covered <= 99)
    alarming = int(run.calibrated["deviation_alarm"].sum())
    yield Row(case, "samples in deviation alarm", str(alarming), "", "0", alarming == 0)


def feedwater(folder: Path) -> Iterator[Row]:
    data = pl.read_csv(folder / "damadics_feedwater.csv")
    cut = 2 * len(data) // 3
    for case, signal, target in (("position", POSITION, 1.0), ("MV only", MV, 2.5)):
        run = fit_and_replay(FEEDWATER + signal, data[:cut], data[cut:], "F_tph")
        yield from scored_rows(f"Feedwater, {case}", run, 60, target)


def feedwater_without_p2(folder: Path) -> Iterator[Row]:
    """The boiler's pressure, as a round constant, and an unknown loss stand in for the P2 column."""
    data = pl.read_csv(folder / "damadics_feedwater.csv")
    cut, case, measured = 2 * len(data) // 3, "Feedwater, no P2", data["P2_kPa"].to_numpy()
    line = 'p2 = "26 barG"\ndownstream = { loss = "unknown" }'
    config = FEEDWATER.replace('p2 = { column = "P2_kPa", unit = "kPaG" }', line) + POSITION
    run = fit_and_replay(config, data[:cut].drop("P2_kPa"), data[cut:].drop("P2_kPa"), "F_tph")
    yield from scored_rows(case, run, 60, 1.0)
    ours, theirs = (each["outlet_pressure"].to_numpy() - 101.325 - measured[cut:] for each in run[1:])
    for measure, summed in (("mean", np.mean), ("mean absolute", lambda misses: np.abs(misses).mean())):
        figures = (f"{summed(misses):.0f} kPa" for misses in (ours, theirs))
        yield Row(case, f"{measure} error of the computed P2", *figures, "", True)


def lab_rig(folder: Path) -> Iterator[Row]:
    """The runs have no dates, so they are laid an hour apart in the order of the file."""
    data = pl.read_csv(folder / "lab_rig.csv")
    for (valve,), rows in data.group_by("valve", maintain_order=True):
        run_number = pl.col("run").rle_id()
        rows = rows.with_columns(run=run_number, time=_dated(3600 * run_number + pl.col("t_s"))).drop("t_s")
        run = fit_and_replay(
            LAB_RIG, rows.filter(pl.col("run") < 4), rows.filter(pl.col("run") >= 4), "F_Lmin"
        )
        yield from scored_rows(f"Lab rig, valve {valve}", run, 1, 4.5)


def thick_juice(folder: Path) -> Iterator[Row]:
    data = pl.read_csv(folder / "damadics_thick_juice.csv").drop("fault")
    is_early = pl.col("time").str.slice(0, 10).rle_id() < 2
    run = fit_and_replay(THICK_JUICE, data.filter(is_early), data.filter(~is_early), "F_m3h")
    is_wrong = ~(np.abs(run.calibrated["flow"].to_numpy() - run.meter) <= 0.15 * run.meter)
    is_owned_up = (run.calibrated["quality"] != "good").to_numpy() | is_inside(run)
    share = 100 * is_owned_up[is_wrong].mean()
    measure = f"of {is_wrong.sum():,} samples over 15 % wrong: not Good, or in the band"
    yield Row("Thick juice", measure, f"{share:.1f} %", "", "at least 90 %", share >= 90)


def hama() -> Iterator[Row]:
    for plug in ("linear", "equal_percentage"):
        data = pl.read_csv(HAMA / f"hama_{plug}.csv")
        if "dp_psi" not in data.columns:
            data = data.with_columns(dp_psi=pl.col("p1_psig") - pl.col("p2_psig"))
        data = data.with_columns(
            gpm=pl.col("cv") * pl.col("dp_psi").sqrt(), time=_dated(3600.0 * pl.int_range(len(data)))
        )
        runs = [
            fit_and_replay(
                HAMA_VALVE.format(plug=plug), pl.concat([data[:left], data[left + 1 :]]), data[left], "gpm"
            )
            for left in range(len(data))
        ]
        ours, theirs = np.median([[errors(each, run.meter)[0] for each in run[1:]] for run in runs], axis=0)
        case = f"Hama, {plug.replace('_', ' ')}"
        yield Row(
            case,
            "median error, each point left out",
            f"{ours:.2f} %",
            f"{theirs:.1f} %",
            "at most 2 %",
            ours <= 2,
        )


def _dated(seconds: pl.Expr) -> pl.Expr:
    return pl.datetime(2020, 1, 1) + pl.duration(milliseconds=(1000 * seconds).round().cast(pl.Int64))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, metavar="DATA_FOLDER")
    folder = parser.parse_args().folder
    for name in ("damadics_feedwater.csv", "damadics_thick_juice.csv", "lab_rig.csv"):
        if not (folder / name).is_file():
            parser.error(f"{folder} has no {name}")
    rows = [
        *feedwater(folder),
        *feedwater_without_p2(folder),
        *lab_rig(folder),
        *thick_juice(folder),
        *hama(),
    ]
    print_table(
        ["Data", "Measure", "Calibrated", "Nameplate", "Target", ""],
        [[*row[:-1], row.target and ("met" if row.is_met else "MISSED")] for row in rows],
    )
    sys.exit(0 if all(row.is_met for row in rows) else 1)


if __name__ == "__main__":
    main()
