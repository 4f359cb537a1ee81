"""A valve to start from, and an engine that is fed by role on a virtual clock."""

import numpy as np
import tomlkit

from flowsoft.catalogue import OUTPUTS
from flowsoft.config.load import parse_config
from flowsoft.engine.engine import Engine
from flowsoft.engine.readings import Readings
from flowsoft.engine.reasons import explain

VALVE = {
    "kv": 100,
    "characteristic": "linear",
    "rangeability": 50,
    "fl": 0.9,
    "xt": 0.7,
    "kc": 0.6,
    # With these, 100 kPa passes Kv in m3/h, and the regimes change at round drops.
    "fluid": {"phase": "liquid", "specific_gravity": 1, "vapor_pressure": "100 kPaA"},
    "mv": {"tag": "ns=2;s=mv"},
    "p1": {"tag": "ns=2;s=p1", "unit": "kPaA"},
    "p2": {"tag": "ns=2;s=p2", "unit": "kPaA"},
}
TEMPERATURE = {"tag": "ns=2;s=temperature", "unit": "degC"}
# For many valves, each with its own MV and P2. Lines added to it belong to the template.
WATER_TEMPLATE = """
[fluids.simple]
phase = "liquid"
density = "999.1 kg/m3"
vapor_pressure = "2 kPaA"
critical_pressure = "22064 kPaA"

[templates.water]
kv = 36
characteristic = "linear"
rangeability = 50
fl = 0.9
kc = 0.5
fluid = "simple"
mv = { tag = "ns=2;s={name}.MV" }
p1 = "1002 kPaA"
p2 = { tag = "ns=2;s={name}.P2", unit = "kPaA" }
"""


OUTPUT = {output.key: output for output in OUTPUTS}


def value(results, key):
    return results.value(OUTPUT[key]) if key in OUTPUT else getattr(results, key)


def assert_same(found, expected, cells=np.s_[:], expected_cells=np.s_[:], **tolerance):
    """Every output, quality, reason and working value, in some cells of two sets of results."""
    for output in expected.quality:
        values = found.value(output)[cells], expected.value(output)[expected_cells]
        np.testing.assert_allclose(*values, err_msg=output.tag, **tolerance)
        np.testing.assert_array_equal(found.quality[output][cells], expected.quality[output][expected_cells])
    for name in ("opening", "p1", "p2", "temperature", "density", "vapor_pressure", "reference"):
        values = getattr(found, name)[cells], getattr(expected, name)[expected_cells]
        np.testing.assert_allclose(*values, err_msg=name, **tolerance)
    for reason in {*found.reasons, *expected.reasons}:
        own, other = (each.reasons.get(reason, np.zeros(each.flow.shape)) for each in (found, expected))
        np.testing.assert_array_equal(own[cells], other[expected_cells], err_msg=str(reason))


def valve_table(**changes):
    """None removes a key."""
    return {key: value for key, value in (VALVE | changes).items() if value is not None}


def config_text(top=None, **changes):
    return tomlkit.dumps({**(top or {}), "valves": {"V": valve_table(**changes)}})


class Rig:
    """Each call is a block of rows, one a second unless `time` says otherwise."""

    def __init__(self, text=None, **changes):
        self.engine = Engine(parse_config(text or config_text(**changes)).valves, max_gap=10)
        self.now = 0

    def __call__(self, rows=1, time=None, states=None, **values):
        values = {"mv": 100, "p1": 1100, "p2": 1000} | values
        rows = max(rows, np.size(time), *map(np.size, [*values.values(), *(states or {}).values()]))
        time = self.now + np.arange(rows) if time is None else np.asarray(time)
        self.now = time[-1] + 1
        names = [signal.tag.partition(";s=")[2] for signal in self.engine.signals]

        def block(given, kind):
            return np.column_stack([np.broadcast_to(given.get(name, 0), rows) for name in names]).astype(kind)

        readings = Readings(time.astype(float), block(values, float), block(states or {}, np.uint8))
        self.results = self.engine.step(readings)
        return self

    def __getitem__(self, key):
        return value(self.results, key)[:, 0].tolist()

    def quality(self, key="flow"):
        return "".join("GUB"[code] for code in self.results.quality[OUTPUT[key]][:, 0])

    @property
    def reason(self):
        return explain(
            self.engine.assets[0], self.results.reasons, self.results.flow.size - len(self.engine.assets)
        )
