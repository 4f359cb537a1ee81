"""What holds for any line, under every method."""

import copy

import numpy as np
import pytest

from flowsoft.physics.methods import METHODS
from tests.line.support import LIQUID, PUMP, solved, valve

OIL = {"phase": "liquid", "density": "880 kg/m3", "viscosity": "150 cSt", "vapor_pressure": "1 kPaA"}
PROPANE = {"phase": "liquid", "density": "500 kg/m3", "vapor_pressure": "5 barA", "molar_mass": 44.1}
PROPANE |= {"specific_heat": "2.6 kJ/(kg K)", "latent_heat": "350 kJ/kg", "critical_pressure": "42.5 barA"}
AIR = {"fluid": "air", "temperature": "20 degC"}
SERVICES = {
    "iec water": {"fluid": "water", "temperature": "90 degC"},
    "iec oil": {"fluid": OIL, "diameter": "50 mm", "fd": 0.46},
    "iec reducers": {"diameter": "40 mm", "inlet_pipe": "80 mm", "outlet_pipe": "80 mm"},
    "iec gas": AIR,
    "iec steam": {"fluid": "steam"},
    "fci water": {"fluid": "water", "temperature": "60 degC"},
    "fci oil": {"fluid": OIL},
    "fci propane": {"fluid": PROPANE, "temperature": "2 degC"},
    "fci gas": AIR,
    "fci steam": {"fluid": "steam", "temperature": "250 degC"},
    "iso6358 gas": AIR | {"kv": None, "sonic_conductance": 100, "critical_ratio": 0.3},
    "nfpa gas": AIR,
    "solenoid water": {},
    "solenoid steam": {"fluid": "steam"},
}
DROOPING = PUMP | {"flow": [0, 10, 20, 40, 90], "head": [48, 52, 50, 42, 5]}
OPENINGS = np.linspace(0, 100, 201)


def is_liquid(service):
    return not service.endswith(("gas", "steam"))


def keys_of(service, seed):
    random = np.random.default_rng(seed)

    def side():
        losses = [
            {"kv": 10 ** random.uniform(0.7, 2.3)},
            {"drop": "0.5 bar", "at": "20 t/h" if is_liquid(service) else "1 t/h"},
        ]
        pipe = {"length": f"{10 ** random.uniform(0, 2.5)} m", "bore": f"{random.uniform(30, 90)} mm", "k": 3}
        return {"elevation": f"{random.uniform(-4, 12)} m", "loss": losses[seed % 2], "pipe": pipe}

    line = {"upstream": side(), "downstream": side()}
    if is_liquid(service) and seed % 3:
        line["upstream"]["pump"] = DROOPING if seed % 3 == 1 else PUMP
    pressures = {"p1": "12 barA", "p2": f"{random.choice([1, 4, 9.5])} barA"}
    return {"method": service.split()[0], "kv": 30, "fluid": LIQUID, **pressures, **line, **SERVICES[service]}


def table(keys):
    return {key: value for key, value in keys.items() if value is not None}


def test_every_method_and_phase_has_a_service():
    def phase(service):
        return "liquid" if is_liquid(service) else service.split()[1]

    served = {(service.split()[0], phase(service)) for service in SERVICES}
    assert served == {(name, phase) for name, method in METHODS.items() for phase in method.equations}


@pytest.mark.parametrize("service", SERVICES)
def test_flow_rises_without_a_jump_as_the_valve_opens_and_falls_with_a_loss(service):
    lines = [table(keys_of(service, seed)) for seed in range(6)]
    longer = copy.deepcopy(lines)
    for seed, line in enumerate(longer):
        line["upstream" if seed < 3 else "downstream"]["pipe"]["k"] = 30
    results = solved(lines + longer, OPENINGS[2:])
    flow, cv = results.mass_flow, results.cv
    # Beyond the point at which the inlet boils there is no number.
    is_known = ~np.isnan(flow)
    assert is_known[0].all()
    assert is_known.mean() > 0.6
    growth = np.nan_to_num(np.diff(np.log(flow), axis=0))
    assert growth.min() > -1e-7
    assert (growth <= 2 * np.diff(np.log(cv), axis=0)).all()  # 2, since laminar flow outruns Cv
    assert not (flow[:, 6:] > flow[:, :6] * (1 + 1e-7)).any()


def test_there_is_no_step_between_laminar_and_turbulent():
    line = valve(
        kv=1e3, fluid=OIL | {"viscosity": "10 cSt"}, upstream={"pipe": {"length": "50 m", "bore": "25 mm"}}
    )
    drops = np.geomspace(5, 500, 400)
    flow = line.calc(mv=100, p1=(200 + drops, "kPaA"), p2="200 kPaA").flow
    reynolds = flow / 3600 / (np.pi / 4 * 0.025) / 10e-6
    assert reynolds[0] < 1000 < 5000 < reynolds[-1]
    slopes = np.diff(np.log(flow)) / np.diff(np.log(drops))
    assert 0.35 < slopes.min() < slopes.max() < 1.001


@pytest.mark.parametrize("service", ["iec water", "fci steam"])
def test_size_undoes_calc(service):
    line, openings = valve(**keys_of(service, 2)), np.array([5.0, 20, 45])
    result = line.calc(mv=openings)
    flow = result.flow, result.flow_unit
    by_opening, by_drop = line.size(flow), line.size(flow, mv=openings)
    np.testing.assert_allclose(by_opening.opening, openings, rtol=1e-5)
    np.testing.assert_allclose(by_opening.outlet_pressure, result.outlet_pressure, rtol=1e-5)
    np.testing.assert_allclose(line.calc(mv=openings, p2=(by_drop.p2, "kPaA")).flow, result.flow, rtol=1e-6)


@pytest.mark.parametrize("service", ["iec water", "iec gas", "iec steam", "fci oil"])
def test_an_array_equals_its_elements(service):
    lines = [table(keys_of(service, seed)) for seed in range(3)]
    for line, side in zip(lines, ("upstream", "downstream"), strict=False):
        line[side] = {"elevation": "1 m"} if side == "upstream" else {}
    together = solved(lines, [0, 10, 100])
    for column, line in enumerate(lines):
        for row, opening in enumerate([0, 10, 100]):
            alone = solved([line], [opening])
            for name in ("flow", "inlet_pressure", "outlet_pressure", "flow_uncertainty"):
                expected = getattr(together, name)[row, column]
                assert getattr(alone, name).item() == pytest.approx(expected, rel=1e-6, nan_ok=True)


@pytest.mark.parametrize("service", [name for name in SERVICES if name != "fci propane"])
def test_any_input_gives_a_number_or_a_reason(service):
    """Warnings are errors here."""
    random = np.random.default_rng(5)
    odd = [0, -1, 1e-300, 1e-6, 1, 101_325, 101_326, 1.2e6, 3e7, 4e8, 1e300, np.inf, np.nan]
    keys = keys_of(service, 1) | {"dp_noise": "0 Pa"}
    given = {"mv": random.choice([0, 0.6, 50, 100, np.nan], 500)}
    given |= {role: (random.choice(odd, 500), "PaA") for role in ("p1", "p2")}
    if is_liquid(service):
        keys["upstream"] |= {"level": {"unit": "m"}, "pump": DROOPING | {"speed": {"rated": 1}}}
        given |= {
            "level": random.choice([0, 3, -90, 900], 500),
            "speed": random.choice([0, 1e-9, 0.5, 1, 1.9], 500),
        }
    result = valve(**keys).calc(**given)
    is_bad = result.quality == "bad"
    assert (np.isnan(result.flow) == is_bad).all()
    assert ((result.reason != "") == (result.quality != "good")).all()
    assert (result.flow[~is_bad] >= 0).all()
    is_flowing = result.flow > 0
    assert is_flowing.sum() > 10
    assert np.isfinite([each[is_flowing] for each in (result.inlet_pressure, result.outlet_pressure)]).all()
    assert np.isfinite(result.flow_uncertainty[is_flowing & (result.quality == "good")]).all()
