"""Valves with lines, for the Python API and for the engine."""

import numpy as np
import tomlkit

from flowsoft import ControlValve
from flowsoft.config.load import parse_config
from flowsoft.engine.engine import Engine
from flowsoft.engine.readings import Readings

GRAVITY = 9.80665
# Of specific gravity 1, so that Kv 1 passes 1 m3/h at 1 bar.
LIQUID = {"phase": "liquid", "density": "999.1 kg/m3", "vapor_pressure": "2 kPaA", "viscosity": "1 cSt"}
BODY = {"characteristic": "linear", "rangeability": 50, "fl": 0.9, "xt": 0.7}
PUMP = {"flow": [0, 20, 40], "head": [52, 47, 33], "flow_unit": "m3/h", "head_unit": "m"}


def valve(**keys):
    return ControlValve(**BODY | {"fluid": LIQUID} | keys)


def head(metres):
    """In kPa of LIQUID."""
    return 999.1 * GRAVITY * metres / 1e3


def solved(tables, openings=(100,)):
    """The results of many valves with constant pressures, in a row for each opening."""
    valves = {f"V{index}": BODY | {"mv": {"column": "mv"}} | table for index, table in enumerate(tables)}
    engine = Engine(parse_config(tomlkit.dumps({"valves": valves})).valves, max_gap=0)
    values = np.array(openings, float)[:, None]
    return engine.step(
        Readings(np.arange(len(values), dtype=float), values, np.zeros(values.shape, np.uint8))
    )
