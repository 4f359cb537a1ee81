"""Headers, a batch tank and a wearing valve, whose truth is known. Nothing here uses flowsoft's equations."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import tomlkit
from scipy.signal import lfilter

VALVE = {
    "rangeability": 50,
    "fluid": {"phase": "liquid", "specific_gravity": 1},
    "p1": {"column": "p1", "unit": "kPaA"},
}
METER = {"column": "meter", "unit": "m3/h"}


class Simulated(NamedTuple):
    tables: dict  # the configuration
    columns: dict  # the history, with `time` in seconds
    true: dict  # m3/h through each valve

    @property
    def text(self) -> str:
        return tomlkit.dumps(self.tables)

    def write(self, config: Path, history: Path) -> None:
        config.write_text(self.text, encoding="utf-8")
        time = np.datetime64("2026-01-01") + (1000 * self.columns["time"]).astype("timedelta64[ms]")
        pl.DataFrame(self.columns | {"time": time}).fill_nan(None).write_csv(history)


def wander(rng, rows: int, memory: int) -> np.ndarray:
    """Smooth noise with a standard deviation of 1, which forgets itself in about `memory` rows."""
    kept = np.exp(-1 / memory)
    drift = lfilter([1 - kept], [1, -kept], rng.normal(size=rows + 10 * memory))[-rows:]
    return (drift - drift.mean()) / drift.std()


def true_curve(rng, kind: str, rated: float, bend: float = 0.0):
    """20 % off its nameplate, with a rangeability of 30 or 80 for 50, and any bend."""
    size, ratio, phase = rated * rng.choice([0.8, 1.2]), rng.choice([30, 80]), rng.uniform(0, 6)

    def cv(percent):
        lift = percent / 100
        ideal = ratio ** (lift - 1) if kind == "equal_percentage" else 1 / ratio + (1 - 1 / ratio) * lift
        return np.where(percent > 0.5, size * ideal * np.exp(bend * np.sin(5 * lift + phase)), 0)

    return cv


def water_flow(cv, drop):
    return 0.865 * cv * np.sqrt(drop / 100)


def header(
    count: int, seed: int, *, rows=3000, step=60.0, together=0.0, bend=0.0, kind=None, swing=40
) -> Simulated:
    """Valves that never shut. They share `together` of their movement, and each one's P2 swings in kPa."""
    rng = np.random.default_rng(seed)
    columns = {"time": step * np.arange(rows), "p1": 600 + 15 * wander(rng, rows, 200)}
    valves, true, common = {}, {}, wander(rng, rows, 40)
    for number in range(count):
        name, rated = "ABCDEF"[number], float(rng.choice([25, 40, 63]))
        shape = kind or ("equal_percentage", "linear")[rng.integers(2)]
        movement = together * common + np.sqrt(1 - together**2) * wander(rng, rows, 40)
        columns[name] = np.clip(55 + 17 * movement, 12, 98)
        p2 = columns[f"p2{name}"] = 300 + swing * wander(rng, rows, 100)
        true[name] = water_flow(true_curve(rng, shape, rated, bend)(columns[name]), columns["p1"] - p2)
        inputs = {"mv": {"column": name}, "p2": {"column": f"p2{name}", "unit": "kPaA"}}
        valves[name] = VALVE | {"cv": rated, "characteristic": shape, **inputs}
    columns["meter"] = sum(true.values()) * (1 + 0.01 * rng.normal(size=rows))
    return Simulated(
        {"valves": valves, "groups": {"G": {"valves": [*valves], "reference": METER}}}, columns, true
    )


def batch_tank(
    seed: int, *, batches=12, step=10.0, stream=0.0, idle=60, kind="equal_percentage"
) -> Simulated:
    """A 20 m3 tank is filled from 15 to 85 % at a few openings, rests, and is dumped through a hand valve.

    `stream` is a steady draw in m3/h that the configuration does not know.
    """
    rng = np.random.default_rng(seed)
    curve, level, rows = true_curve(rng, kind, 40), 15.0, []

    def advance(opening, dump=0.0):
        nonlocal level
        p1 = 400 + 10 * np.sin(len(rows) / 150)
        flow = float(water_flow(curve(opening), p1 - 101.3))
        rows.append((opening, p1, level, flow))
        level += (flow - dump - stream) * step / 3600 / 20 * 100

    for _ in range(batches):
        for top in (50, 85):
            opening = rng.uniform(45, 90)
            while level < top:
                advance(opening)
        for _ in range(idle):
            advance(0.0)
        while level > 15:
            advance(0.0, dump=150)
    opening, p1, levels, flow = np.array(rows).T
    columns = {"time": step * np.arange(len(rows)), "V": opening, "p1": p1}
    columns["level"] = levels + 0.2 * rng.normal(size=len(rows))
    tank = {"level": {"column": "level", "unit": "%"}, "volume": "20 m3"}
    valve = VALVE | {
        "cv": 40,
        "characteristic": kind,
        "mv": {"column": "V"},
        "p2": "101.3 kPaA",
        "fills": tank,
    }
    return Simulated({"valves": {"V": valve}}, columns, {"V": flow})


def wearing_valve(seed: int, *, days=112, step=600.0, wear=0.1) -> Simulated:
    """It passes `wear` more each month, from its nameplate on. The meter has 0.5 % noise."""
    rng = np.random.default_rng(seed)
    time = np.arange(0, days * 86400, step)
    opening = np.clip(60 + 10 * wander(rng, len(time), 20), 30, 90)
    p1 = 600 + 15 * wander(rng, len(time), 200)
    flow = water_flow(40 * 50 ** (opening / 100 - 1), p1 - 300) * (1 + wear * time / (30 * 86400))
    columns = {"time": time, "V": opening, "p1": p1, "meter": flow * (1 + 0.005 * rng.normal(size=len(time)))}
    keys = {"cv": 40, "characteristic": "equal_percentage", "mv": {"column": "V"}, "p2": "300 kPaA"}
    return Simulated({"valves": {"V": VALVE | keys | {"reference": METER}}}, columns, {"V": flow})
