"""Two valves whose flows are known by hand: at 100 kPa, each passes its opening in % as m3/h."""

import numpy as np
import tomlkit

from flowsoft.config.load import parse_config
from flowsoft.engine.engine import Engine
from flowsoft.engine.readings import Readings
from flowsoft.engine.reasons import explain
from tests.support.plant import OUTPUT, value, valve_table

STRAIGHT = {"kv": None, "rangeability": None, "characteristic": {"travel": [0, 100], "kv": [0, 100]}}
METER = {"tag": "ns=2;s=meter", "unit": "m3/h"}
TANK = {"level": {"tag": "ns=2;s=level", "unit": "%"}, "volume": "10 m3"}


def valve(name="A", **keys):
    return valve_table(**(STRAIGHT | {"mv": {"tag": f"ns=2;s={name}"}} | keys))


def header(a=None, b=None, **keys):
    valves = {"A": valve("A", **a or {}), "B": valve("B", **b or {})}
    return {"valves": valves, "groups": {"G": {"valves": ["A", "B"], **keys}}}


def single(**keys):
    return {"valves": {"A": valve(**keys)}}


def config_of(tables, **how):
    return parse_config(tomlkit.dumps(tables), **how)


class Run:
    """The engine on columns by tag. NaN is Bad."""

    def __init__(self, tables, step=60.0, block=10**9, **columns):
        self.assets = config_of(tables).assets
        self.engine = Engine(self.assets, 10 * step)
        columns = {"p1": 1100, "p2": 1000} | columns
        rows = max(map(np.size, columns.values()))
        names = [(signal.tag or signal.column).rpartition("=")[2] for signal in self.engine.signals]
        values = np.column_stack([np.broadcast_to(columns[name], rows) for name in names]).astype(float)
        time, states = step * np.arange(rows), np.isnan(values) * np.uint8(2)
        self._blocks = [
            self.engine.step(Readings(*(each[first : first + block] for each in (time, values, states))))
            for first in range(0, rows, block)
        ]

    def _column(self, name):
        return [asset.name for asset in self.assets].index(name)

    def __call__(self, key, name="A"):
        return np.concatenate([value(each, key)[:, self._column(name)] for each in self._blocks])

    def quality(self, key="flow", name="A"):
        codes = np.concatenate([each.quality[OUTPUT[key]][:, self._column(name)] for each in self._blocks])
        return "".join("GUB"[code] for code in codes)

    def reason(self, name="A", row=-1):
        last, column = self._blocks[-1], self._column(name)
        return explain(self.assets[column], last.reasons, row % len(last.flow) * len(self.assets) + column)


def moving(rows, seed=0):
    """An opening in %, and noise with a standard deviation of 1."""
    return 50 + 20 * np.sin(np.arange(rows) / 37), np.random.default_rng(seed).normal(size=rows)
