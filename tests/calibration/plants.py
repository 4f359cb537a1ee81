"""Simulated valves whose truth is known. Nothing here uses flowsoft's equations or filters."""

import numpy as np
import tomlkit
from scipy.signal import lfilter

from flowsoft.calibration.run import calibrate_valve
from flowsoft.config.load import parse_config
from flowsoft.engine.engine import Engine
from flowsoft.engine.readings import Readings
from flowsoft.plant.outputs import FLOW
from tests.support.plant import OUTPUT, value

# The true Cv over travel from 0 to 1.
SHAPES = {
    "linear": lambda h: 2 + 80 * h,
    "equal_percentage": lambda h: 110 * 30 ** (h - 1),
    "quick_opening": lambda h: 90 * np.sqrt(0.002 + h),
    "s_shaped": lambda h: 3 + 85 / (1 + np.exp(-8 * (h - 0.55))),
    "flattening": lambda h: 1 / np.sqrt(1 / (5 + 200 * h) ** 2 + 1 / 60**2),
}
NAMEPLATE = {
    "cv": 100,
    "characteristic": "equal_percentage",
    "rangeability": 50,
    "fluid": {"phase": "liquid", "specific_gravity": 1},
    "mv": {"column": "mv"},
    "p1": {"column": "p1", "unit": "kPaA"},
    "p2": {"column": "p2", "unit": "kPaA"},
    "reference": {"column": "meter", "unit": "m3/h"},
}


def config_text(**changes):
    keys = {key: value for key, value in (NAMEPLATE | changes).items() if value is not None}
    return tomlkit.dumps({"valves": {"V": keys}})


def valve_of(**changes):
    return parse_config(config_text(**changes)).valve("V")


def wander(rng, rows, memory):
    """Smooth noise with a standard deviation of 1, which forgets itself in about `memory` rows."""
    kept = np.exp(-1 / memory)
    drift = lfilter([1 - kept], [1, -kept], rng.normal(size=rows + 10 * memory))[-rows:]
    return (drift - drift.mean()) / drift.std()


def followed(signal, step, delay, lag):
    """A delay and a lag, simulated on a grid twenty times finer than the samples."""
    time, fine = np.arange(len(signal)) * step, np.arange(20 * len(signal)) * step / 20
    late = np.interp(fine - delay, time, signal)
    kept = lag / (lag + step / 20)
    return (lfilter([1 - kept], [1, -kept], late - late[0]) + late[0])[::20]


def water_flow(cv, p1, p2):
    return 0.865 * cv * np.sqrt((p1 - p2) / 100)


def recording(
    shape="equal_percentage", *, rows=1800, step=1.0, noise=0.01, delay=0.0, lag=0.0, span=(20, 80), seed=1
):
    """Columns by name. The valve follows `mv` with the delay and the lag, and `position` is where it is."""
    rng = np.random.default_rng(seed)
    sweep = np.sin(np.arange(rows) * 2 * np.pi * 7.3 / rows) + 0.3 * wander(rng, rows, 15)
    mv = np.interp(sweep, [sweep.min(), sweep.max()], span)
    position = followed(mv, step, delay, lag)
    p1 = 600 + 20 * wander(rng, rows, 200)
    p2 = 250 + 1.5 * position + 10 * wander(rng, rows, 100)
    true = water_flow(SHAPES[shape](position / 100), p1, p2)
    meter = true * (1 + noise * rng.normal(size=rows))
    return {
        "time": np.arange(rows) * step,
        "mv": mv,
        "position": position,
        "p1": p1,
        "p2": p2,
        "meter": meter,
        "true": true,
    }


def spots(opening, cv, drop=200.0):
    opening, ones = np.asarray(opening, float), np.ones(len(opening))
    p1, p2 = 600 * ones, 600 - drop * ones
    return {
        "time": 3600.0 * np.arange(len(ones)),
        "mv": opening,
        "p1": p1,
        "p2": p2,
        "meter": water_flow(cv, p1, p2),
    }


def _readings(engine, columns):
    values = np.column_stack([columns[signal.column] for signal in engine.signals]).astype(float)
    return Readings(columns["time"].astype(float), values, np.isnan(values) * np.uint8(2))


def _max_gap(columns):
    return 10 * np.median(np.diff(columns["time"])) if len(columns["time"]) > 1 else 10.0


def calibrated(columns, valve=None):
    valve = valve or valve_of()
    return calibrate_valve(valve, _readings(Engine([valve], 1), columns), _max_gap(columns))


def replayed(valve, columns):
    """Each result of the live engine as a column, and the flow's quality."""
    engine = Engine([valve], _max_gap(columns))
    results = engine.step(_readings(engine, columns))
    columns = {
        key: value(results, key)[:, 0] for key in ("opening", "reference", *OUTPUT.keys() - {"reason"})
    }
    return columns | {"quality": results.quality[FLOW][:, 0]}


def write_csv(path, columns):
    stamps = np.datetime64("2024-03-01T00:00:00") + (1000 * columns["time"]).astype("timedelta64[ms]")
    table = {"time": stamps} | {name: values for name, values in columns.items() if name != "time"}
    lines = [",".join(table), *(",".join(map(str, row)) for row in zip(*table.values(), strict=True))]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path
