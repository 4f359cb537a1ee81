"""What lines cost: the engine's CPU time for a cycle of valves with lines, over that of the same without.

    python benchmarks/lines.py [--valves 2000]

Every line has a height and a pipe on both sides, and a loss. Every other liquid one has a tank and a pump
with a drive. Sizes and readings are random, and change in every cycle. The two engines take turns, and the
quickest tenth of each one's cycles counts. benchmarks/live measures the whole service.
"""

import argparse
import time

import numpy as np
import tomlkit

from flowsoft.config.load import parse_config
from flowsoft.engine.engine import Engine
from flowsoft.engine.readings import Readings

CYCLES = 100
OIL = {"phase": "liquid", "density": "880 kg/m3", "viscosity": "150 cSt", "vapor_pressure": "1 kPaA"}
SERVICES = {
    "water": {"fluid": "water"},
    "air": {"fluid": "air"},
    "steam": {"fluid": "steam", "temperature": "250 degC"},
    "oil": {"fluid": OIL, "diameter": "80 mm"},
}
PLANTS = {
    "Water": ["water"],
    "Mixed: 60 % water, 20 % air, 20 % steam": ["water", "water", "water", "air", "steam"],
    "Air": ["air"],
    "Steam": ["steam"],
    "Viscous oil": ["oil"],
}
RANGES = {
    "mv": (5, 95),
    "p1": (800, 1200),
    "p2": (200, 700),
    "t": (20, 80),
    "level": (10, 90),
    "speed": (80, 100),
}


def valve(index, service, has_line, random):
    def column(role, **keys):
        return {"column": f"{role} {index}", **keys}

    def side():
        pipe = {"length": f"{random.uniform(5, 100)} m", "bore": "80 mm", "k": 4}
        return {"elevation": f"{random.uniform(-5, 10)} m", "pipe": pipe}

    keys = {"cv": random.uniform(10, 100), "characteristic": "equal_percentage", "style": "globe"}
    keys |= {"mv": column("mv"), "temperature": column("t", unit="degC"), **SERVICES[service]}
    keys |= {role: column(role, unit="kPaA") for role in ("p1", "p2")}
    line = {"upstream": side(), "downstream": side() | {"loss": {"cv": random.uniform(30, 300)}}}
    if service in ("water", "oil") and index % 2:
        curve = {"flow": [0, 120, 240], "head": [random.uniform(50, 60), 45, 25], "flow_unit": "m3/h"}
        pump = curve | {"head_unit": "m", "speed": column("speed", rated=100)}
        line["upstream"] |= {"level": column("level", unit="%", span="8 m"), "pump": pump}
    return keys | line if has_line else keys


def measure(services, count):
    """Seconds for a cycle, without lines and with them."""
    engines, seconds = [], np.zeros((CYCLES, 2))
    for has_line in (False, True):
        random = np.random.default_rng(0)
        valves = {f"V{n}": valve(n, services[n % len(services)], has_line, random) for n in range(count)}
        engines.append(Engine(parse_config(tomlkit.dumps({"valves": valves})).valves, max_gap=10))
    limits = [np.transpose([RANGES[each.column.split()[0]] for each in engine.signals]) for engine in engines]
    for cycle in range(CYCLES):
        for which, engine in enumerate(engines):
            values = random.uniform(*limits[which])[None]
            readings = Readings(np.array([float(cycle)]), values, np.zeros(values.shape, np.uint8))
            began = time.thread_time()
            results = engine.step(readings)
            seconds[cycle, which] = time.thread_time() - began
            assert (results.flow > 0).mean() > 0.95
    return np.quantile(seconds, 0.1, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--valves", type=int, default=2000)
    count = parser.parse_args().valves
    for name, services in PLANTS.items():
        without, with_lines = measure(services, count)
        print(f"{name:<42}{1e3 * without:6.1f} ms, {with_lines / without:.1f} times that with lines")
