"""The sources size a valve for a flow. Our flow, put into their equations, must give back its Cv."""

from math import log10, sqrt

import pytest

from flowsoft import ControlValve

ON = {"characteristic": "on_off", "mv": 100}


def kpa(p1, p2, celsius=None):
    return {"p1": (p1, "kPaA"), "p2": (p2, "kPaA"), "temperature": celsius and (celsius, "degC")}


def oil(centistokes):
    return {"phase": "liquid", "specific_gravity": 0.9, "viscosity": f"{centistokes} cSt"}


@pytest.mark.parametrize("centistokes", [5, 19.9, 20, 100, 1000, 20_000, 300_000])
def test_fci_viscosity(centistokes):
    flow = ControlValve(method="fci", cv=25, fluid=oil(centistokes), **ON).calc(**kpa(500, 400)).flow
    plain_cv = 11.56 * flow * sqrt(0.9 / 100)
    r = 44_000 * flow / (sqrt(plain_cv) * centistokes)
    fr = 1 if centistokes < 20 else max(1, 15.5 / sqrt(r) if r <= 70 else 0.95 + 63.14 / r)
    assert plain_cv * fr == pytest.approx(25)


@pytest.mark.parametrize(
    ("celsius", "density", "cap"),
    # Steam tables: water boils at 179.9 degC under 1 MPa, and under 476.2 kPa at 150 degC.
    [(150, 917.3, 0.9 * (1000 - 476.2)), (178, 889.1, 0.06 * 1000)],
)
def test_fci_caps_the_drop_of_hot_water(celsius, density, cap):
    result = ControlValve(method="fci", cv=25, fluid="water", **ON).calc(**kpa(1000, 150, celsius))
    assert 11.56 * result.flow * sqrt(density / 999.1 / cap) == pytest.approx(25, rel=5e-4)
    assert (result.choked, result.regime) == (True, "flashing")


def test_fci_adds_the_cv_of_the_flashed_vapour():
    fluid = {
        "phase": "liquid",
        "density": "500 kg/m3",
        "vapor_pressure": [["10 degC", "637 kPaA"], ["17 degC", "772 kPaA"], ["20 degC", "836 kPaA"]],
        "specific_heat": "2.6 kJ/(kg K)",
        "latent_heat": "350 kJ/kg",
        "molar_mass": 44.1,
    }
    result = ControlValve(method="fci", cv=25, fluid=fluid, **ON).calc(**kpa(900, 772, 20))
    flashed = 2.6 * 3 / 350 * result.mass_flow
    liquid_cv = 11.56 * (result.mass_flow - flashed) / 500 * sqrt(500 / 999.1 / 128)
    vapor_cv = flashed / 44.1 * 23.70 / 2.930 * sqrt(44.1 / 28.96 * 293 / (128 * 1672))
    assert liquid_cv + vapor_cv == pytest.approx(25, rel=1e-3)
    assert vapor_cv > 2


@pytest.mark.parametrize(("p2", "term"), [(600, 2.930 * sqrt(200 * 1400)), (300, 2.538 * 800)])
def test_fci_gas(p2, term):
    valve = ControlValve(
        method="fci", cv=25, fluid={"phase": "gas", "specific_gravity": 0.6}, flow_unit="Sm3/h", **ON
    )
    at_fci_conditions = valve.calc(**kpa(800, p2, 40)).flow * 288.75 / 288.15 * 101.325 / 101.3
    assert at_fci_conditions * sqrt(0.6 * 313) / term == pytest.approx(25)


@pytest.mark.parametrize(("celsius", "k"), [(None, 1), (279.9, 1.13)])
@pytest.mark.parametrize(("p2", "term"), [(800, 0.1391 * sqrt(200 * 1800)), (300, 0.1205 * 1000)])
def test_fci_steam(p2, term, celsius, k):
    flow = ControlValve(method="fci", cv=25, fluid="steam", **ON).calc(**kpa(1000, p2, celsius)).flow
    assert flow * k / term == pytest.approx(25, rel=1e-4)


@pytest.mark.parametrize("kv", [10, 40])  # in 50 mm: a reduced trim, and a full-size one
@pytest.mark.parametrize("centistokes", [200, 1000, 5000, 200_000])
def test_iec_viscous_flow(kv, centistokes):
    valve = ControlValve(kv=kv, fl=0.9, fd=0.46, diameter="50 mm", fluid=oil(centistokes), **ON)
    flow = valve.calc(**kpa(500, 400)).flow
    rev = (
        0.0707
        * 0.46
        * flow
        / (centistokes * 1e-6 * sqrt(kv * 0.9))
        * (0.81 * kv**2 / (0.0016 * 50**4) + 1) ** 0.25
    )
    n = 0.0016 / (kv / 2500) ** 2 if kv / 2500 >= 0.01384 else 1 + 140 * (kv / 2500) ** (2 / 3)
    fr = min(1, 0.026 / 0.9 * sqrt(n * rev))
    if rev >= 10:
        fr = min(fr, 1 + 0.33 * sqrt(0.9) / n**0.25 * log10(rev / 10_000))
    assert flow / (0.1 * fr) * sqrt(0.9 / 100) == pytest.approx(kv)
    assert fr < 1


def test_iec_gas_between_reducers():
    gas = {"phase": "gas", "molar_mass": 44.01, "gamma": 1.3, "z": 0.988}
    bores = {"diameter": "50 mm", "inlet_pipe": "80 mm", "outlet_pipe": "100 mm"}
    flow = ControlValve(kv=70, xt=0.6, fluid=gas, **bores, **ON).calc(**kpa(680, 310, 160)).flow
    zeta_1, zeta_2, bernoulli_1, bernoulli_2 = 0.186, 0.563, 0.847, 0.938
    fp = 1 / sqrt(1 + (zeta_1 + zeta_2 + bernoulli_1 - bernoulli_2) / 0.0016 * (70 / 2500) ** 2)
    xtp = 0.6 / fp**2 / (1 + 0.6 * (zeta_1 + bernoulli_1) / 0.0018 * (70 / 2500) ** 2)
    x = 370 / 680
    y = 1 - x / (3 * 1.3 / 1.4 * xtp)
    assert flow / (24.6 * fp * 680 * y) * sqrt(44.01 * 433.15 * 0.988 / x) == pytest.approx(70, rel=2e-3)


def test_nfpa():
    valve = ControlValve(method="nfpa", cv=2, fluid="air", flow_unit="L/min(ANR)", **ON)
    assert valve.calc(**kpa(700, 686, 20)).flow / 60 / (114.5 * sqrt(0.14 * 6.86 / 293.15)) == pytest.approx(
        2
    )
    assert valve.calc(**kpa(700, 400, 20)).quality == "uncertain"


def test_solenoid_liquid():
    valve = ControlValve(method="solenoid", kv=1.5, fluid=oil(1), flow_unit="L/min", **ON)
    assert valve.calc(**kpa(236, 200)).flow / (53 * sqrt(0.036 / 0.9)) == pytest.approx(1.5)


DENSE = {"phase": "gas", "molar_mass": 20, "gamma": 1.3, "z": 0.7}


@pytest.mark.parametrize(
    ("method", "fluid", "p1", "celsius", "words"),
    [
        ("solenoid", oil(2000), 300, None, "too viscous"),
        ("solenoid", oil(2), 3000, None, ""),
        ("fci", DENSE, 9000, 20, "density is far"),
        ("nfpa", DENSE, 9000, 20, "density is far"),
        ("fci", DENSE | {"z": 0.9}, 9000, 20, ""),
        *((method, "steam", 20_000, None, "density is far") for method in ("fci", "solenoid")),
        *((method, "steam", p1, None, "") for method in ("fci", "solenoid") for p1 in (100, 10_000)),
    ],
)
def test_a_simpler_method_is_doubted_where_it_parts_from_iec(method, fluid, p1, celsius, words):
    valve = {"kv": 2, "style": "globe", "diameter": "15 mm", "fluid": fluid, **ON}
    simple, iec = (
        ControlValve(method=each, **valve).calc(**kpa(p1, 0.97 * p1, celsius)) for each in (method, "iec")
    )
    assert (simple.quality, words in simple.reason) == ("uncertain" if words else "good", True)
    assert (simple.flow != pytest.approx(iec.flow, rel=0.1)) == bool(words)
