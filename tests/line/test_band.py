"""The band against truths that are off by the stated accuracies, worked out here by hand."""

import numpy as np
import pytest
from scipy.optimize.elementwise import find_root

from tests.line.support import LIQUID, PUMP, head, valve

TRIALS = 4000
PARABOLA = PUMP | {"head": [52, 47, 32]}  # 52 - Q^2 / 80


@pytest.mark.parametrize(
    ("opening", "line_kv", "lift", "p2"),
    [
        (50, 300, 0, 400),
        (50, 15, 0, 400),
        (100, 3, 0, 400),
        (100, 0.05, 0, 400),
        (70, 40, 38, 300),
        (20, 60, 0, 20),
    ],
    ids=["valve", "shared", "line", "all line", "near the static head", "choked"],
)
def test_the_band_of_a_liquid_covers_90_to_99_percent(opening, line_kv, lift, p2):
    upstream = {"elevation": "2 m", "pump": PARABOLA, "loss": {"kv": 2 * line_kv}}
    downstream = {"elevation": f"{lift} m", "loss": {"kv": line_kv}}
    thin = {key: value for key, value in LIQUID.items() if key != "viscosity"}
    line = valve(kv=30, fluid=thin, upstream=upstream, downstream=downstream)
    result = line.calc(mv=opening, p1="300 kPaA", p2=f"{p2} kPaA")
    assert result.quality == "good"
    assert result.choked == (p2 == 20)
    random = np.random.default_rng(1)

    def error(band):
        return random.normal(0, band / 1.96, TRIALS)

    kv = 30 * (0.02 + 0.98 * (opening + error(2)) / 100) * (1 + error(0.2)) + error(0.2 * 3)
    inlet, outlet = (
        300 * (1 + error(0.005)) + head(2 + error(0.25)),
        p2 * (1 + error(0.005)) + head(lift + error(0.25)),
    )
    pump, before, after = 1 + error(0.05), 1 + error(0.2), 1 + error(0.2)

    def excess(flow, kv, inlet, outlet, pump, before, after):
        loss = 100 * (flow / line_kv) ** 2
        p1 = inlet + pump * head(52 - flow**2 / 80) - before * loss / 4
        return np.minimum(p1 - outlet - after * loss, 0.81 * (p1 - 1.9)) - 100 * (flow / kv) ** 2

    truth = find_root(excess, (0, 200), args=(kv, inlet, outlet, pump, before, after)).x
    assert 0.90 < np.mean(np.abs(truth - result.flow) <= result.flow_uncertainty) < 0.99


@pytest.mark.parametrize(
    ("side", "line_kv", "p2"),
    [("upstream", 40, 700), ("upstream", 4, 100), ("downstream", 8, 900), ("downstream", 25, 100)],
)
def test_the_band_of_a_gas_covers_90_to_99_percent(side, line_kv, p2):
    line = valve(
        kv=30,
        fluid={"phase": "gas", "molar_mass": 29, "gamma": 1.4},
        flow_unit="kg/h",
        **{side: {"loss": {"kv": line_kv}}},
    )
    result = line.calc(mv=80, p1="1000 kPaA", p2=f"{p2} kPaA", temperature="300 K")
    random = np.random.default_rng(2)

    def error(band):
        return random.normal(0, band / 1.96, TRIALS)

    def passed(kv, inlet, outlet):
        x = np.minimum(1 - outlet / inlet, 0.7)
        return 3.1609 * kv * (1 - x / 2.1) * inlet * np.sqrt(x * 29 / (8.31446 * 300))

    own = 30 * (0.02 + 0.98 * (80 + error(2)) / 100) * (1 + error(0.2)) + error(0.2 * 3)
    first, second = (line_kv / np.sqrt(1 + error(0.2)), own)[:: 1 if side == "upstream" else -1]
    inlet, outlet = 1000 * (1 + error(0.005)), p2 * (1 + error(0.005))

    def excess(between, first, second, inlet, outlet):
        return passed(first, inlet, between) - passed(second, between, outlet)

    truth = passed(first, inlet, find_root(excess, (outlet, inlet), args=(first, second, inlet, outlet)).x)
    assert 0.90 < np.mean(np.abs(truth - result.mass_flow) <= result.flow_uncertainty) < 0.99
