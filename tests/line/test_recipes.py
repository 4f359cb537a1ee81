"""Each recipe of the manual, through `calc`, against a calculation by hand."""

import json
import math
import re

import pytest
from CoolProp.CoolProp import PropsSI
from fluids.compressible import isothermal_gas
from fluids.friction import friction_factor
from scipy.optimize import brentq

from flowsoft.config.line_entry import LossEntry, PipeEntry, PumpEntry, SideEntry
from tests.docs.test_docs import PAGES, blocks

KV = 0.865 * 40 * 50**-0.4  # at 60 % open
METRE = 998.2 * 9.80665 / 1e5  # bar


def valve_drop(flow):
    return 998.2 / 999.1 * (flow / KV) ** 2


def solved(left_over):
    """The flow in m3/h at which the valve takes the bar that the line leaves."""
    return brentq(lambda flow: left_over(flow) - valve_drop(flow), 0.1, 100)


def pump_discharge():
    def pipe(flow):
        speed = flow / 3600 / (math.pi / 4 * 0.08**2)
        return (friction_factor(speed * 0.08 / 1.003e-6, 0.045 / 80) * 500 + 3.5) * 998.2 * speed**2 / 2e5

    return solved(lambda flow: 6 - 20 * METRE - pipe(flow))


def tank_level():
    power = math.log2(19 / 5)
    return solved(lambda flow: METRE * (1 + 4 - 2 + 0.81 * (52 - 5 * (flow / 0.9 / 20) ** power)))


def condensate_leg():
    density = PropsSI("D", "P", 601_325, "Q", 0, "Water")
    choking = 0.81 * (
        6.01325 * (1 - (0.96 - 0.28 * math.sqrt(6.01325 / 220.64))) + 4 * density * 9.80665 / 1e5
    )
    return KV * math.sqrt(choking * 999.1 / density) * density / 1000


def gas_main():
    def density(pressure):
        return PropsSI("D", "P", pressure, "T", 293.15, "Methane")

    def through_valve(inlet):
        x = 1 - 501_325 / inlet
        return (
            3.1609
            * KV
            * (1 - x / (3 * 0.72 * 1.306 / 1.4))
            * math.sqrt(x * inlet / 1e3 * density(inlet))
            / 3600
        )

    def excess(inlet):
        f = friction_factor(4 * through_valve(inlet) / (math.pi * 0.08 * 1.1e-5), 0.045 / 80)
        return isothermal_gas(density(901_325), f, 901_325, inlet, 2500, 0.08) - through_valve(inlet)

    return through_valve(brentq(excess, 5.1e5, 9e5)) * 3600 * 22.414 / 16.043


RECIPES = {
    "pump-discharge": (["--p1", "9 barG"], pump_discharge),
    "tank-level": (["--level", "50", "--speed", "90"], tank_level),
    "gravity-drain": (["--level", "3 m"], lambda: solved(lambda _: 5 * METRE)),
    "exchanger": (["--p1", "5 barG"], lambda: solved(lambda flow: 3 - 0.6 * (flow / 10) ** 2)),
    "nozzle": (["--p1", "4 barG"], lambda: solved(lambda flow: 4 - 998.2 / 999.1 * (flow / 6) ** 2)),
    "condensate-leg": (["--p1", "5 barG"], condensate_leg),
    "gas-main": (["--p1", "8 barG"], gas_main),
}
TEXT = "".join(blocks("line.md", "toml"))


@pytest.mark.parametrize(("name", "printed"), re.findall(r"\[valves\.([\w-]+)\] +#.*: ([\d.]+) ", TEXT))
def test_a_recipe_gives_the_flow_that_it_prints(cli, tmp_path, name, printed):
    (tmp_path / "plant.toml").write_text(TEXT, encoding="utf-8")
    flags, by_hand = RECIPES[name]
    answer = json.loads(cli("calc", tmp_path / "plant.toml", name, "--mv", "60", *flags, "--json").stdout)
    assert (answer["quality"], answer["warnings"]) == ("good", [])
    assert answer["flow"] == pytest.approx(by_hand(), rel=0.002)
    assert float(f"{answer['flow']:.3g}") == float(printed)


def test_the_page_has_every_recipe_and_key():
    assert re.findall(r"\[valves\.([\w-]+)\]", TEXT) == list(RECIPES)
    keys = [key for entry in (SideEntry, LossEntry, PipeEntry, PumpEntry) for key in entry.model_fields]
    assert [key for key in keys if not re.search(rf"`[^`]*\b{key}\b", PAGES["line.md"])] == []
