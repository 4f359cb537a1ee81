"""The published worked examples, as a user would type them."""

import json
from pathlib import Path

import tomlkit

EXAMPLES = json.loads(
    (Path(__file__).parent.parent / "data/worked_examples.json").read_text(encoding="utf-8")
)

_VALVE_KEYS = {
    **{key: (key, None) for key in ("cv", "kv", "fl", "fd", "xt")},
    "c_dm3_s_bar": ("sonic_conductance", None),
    "b": ("critical_ratio", None),
    "valve_diameter_mm": ("diameter", "mm"),
    "inlet_pipe_mm": ("inlet_pipe", "mm"),
    "outlet_pipe_mm": ("outlet_pipe", "mm"),
}
_FLUID_KEYS = {
    **{key: (key, None) for key in ("molar_mass", "gamma", "z")},
    "density_kg_m3": ("density", "kg/m3"),
    "vapor_pressure_kpa": ("vapor_pressure", "kPaA"),
    "critical_pressure_kpa": ("critical_pressure", "kPaA"),
    "viscosity_pa_s": ("viscosity", "Pa s"),
}
# By the start of the stated conditions: our unit, and how many of the example's make one of it.
_UNITS = {
    "actual": ("m3/h", 1),
    "273.15": ("Nm3/h", 1),
    "288.71": ("scfh", 0.3048**3),
    "ANR": ("L/min(ANR)", 1),
    "mass": ("kg/h", 1),
}


def _typed(inputs, keys):
    return {
        key: f"{inputs[given]} {unit}" if unit else inputs[given]
        for given, (key, unit) in keys.items()
        if given in inputs
    }


def expected_flow(example):
    """The published flow, and our name for its unit."""
    expected = example["expected"]
    unit, size = next(
        unit for start, unit in _UNITS.items() if expected["reference_conditions"].startswith(start)
    )
    return expected["flow"] / size, unit


def calc_arguments(example, folder):
    """Writes the example's configuration, and gives the command that works it out."""
    inputs, fluid = example["inputs"], _typed(example["inputs"], _FLUID_KEYS)
    valve = {
        "method": example["method"],
        "characteristic": "on_off",
        **_typed(inputs, _VALVE_KEYS),
        "fluid": {"phase": example["phase"], **fluid}
        if fluid
        else {"gas": "air", "steam": "steam"}[example["phase"]],
        "flow_unit": expected_flow(example)[1],
        "mv": 100,
        "p1": {"column": "p1", "unit": "kPaA"},
        "p2": {"column": "p2", "unit": "kPaA"},
        **_typed(inputs, {"t_k": ("temperature", "K")}),
    }
    path = folder / "example.toml"
    path.write_text(tomlkit.dumps({"valves": {"V": valve}}), encoding="utf-8")
    return "calc", path, "V", "--p1", f"{inputs['p1_kpa']} kPaA", "--p2", f"{inputs['p2_kpa']} kPaA", "--json"
