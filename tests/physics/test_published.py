import json

import pytest

from benchmarks import validation
from flowsoft import ControlValve, InputError, rate_conductance, rate_effective_area, rate_kv
from tests.support.examples import EXAMPLES, calc_arguments, expected_flow


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example["id"])
def test_worked_example(example, cli, tmp_path):
    result = json.loads(cli(*calc_arguments(example, tmp_path)).stdout)
    assert result["flow"] == pytest.approx(expected_flow(example)[0], rel=example["tolerance_pct"] / 100)
    assert result["choked"] is example["expected"]["choked"]
    assert result["quality"] == "good"


def test_the_table_in_the_docs_is_current(cli):
    assert validation.table(cli) in validation.PAGE.read_text(encoding="utf-8")


def test_the_catalogues_example_rates_back_to_its_c_and_b():
    rating = rate_conductance(
        choked_flow="600 L/min(ANR)",
        flow="420 L/min(ANR)",
        p1="0.5 MPaA",
        p2="0.4 MPaA",
        temperature="20 degC",
    )
    assert rating == pytest.approx((2, 0.3), rel=2e-3)


def test_the_catalogues_water_example_rates_back_to_its_kv():
    assert rate_kv(flow="15 L/min", dp="0.036 MPa") == pytest.approx(1.5)
    assert rate_kv(flow=([900, 1800], "kg/h"), dp=([36, 144], "kPa")) == pytest.approx(1.5)


def test_a_simulated_blow_down_gives_back_the_area():
    """An adiabatic tank empties through a nozzle of 20 mm2, and then warms up again."""
    volume, area, pressure, kelvin = 0.02, 20e-6, 700e3, 293.0
    start = mass = pressure * volume / (287.1 * kelvin)
    for _ in range(3000):
        left = mass / start
        mass -= 0.04042 * area * pressure * left**1.4 / (kelvin * left**0.4) ** 0.5 * 1e-3
    test = {"volume": "20 L", "duration": "3 s", "p_start": "700 kPaA", "temperature": "293 K"}
    test["p_end"] = (700 * mass / start, "kPaA")
    assert rate_effective_area(**test) == pytest.approx(20, rel=0.02)
    assert rate_effective_area(**test, standard="JIS B 8379") / rate_effective_area(**test) == pytest.approx(
        12.9 / 12.1
    )


def test_an_effective_area_is_a_fifth_of_it_in_conductance():
    valve = ControlValve(
        method="iso6358", effective_area=10, characteristic="on_off", fluid="air", flow_unit="L/min(ANR)"
    )
    flows = valve.calc(mv=True, p1="0.5 MPaA", p2=([0.1, 0.25, 0.4], "MPaA"), temperature="293 K").flow
    assert flows == pytest.approx([600, 600, 480])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"flow": "700 L/min(ANR)"}, "below choked_flow"),
        ({"flow": "420 L/min"}, "not a volume at stated conditions"),
        ({"p1": "0.5 MPa"}, "gauge or absolute"),
        ({"flow": "100 L/min(ANR)"}, "b below zero"),
        ({"p2": ([0.4, 0.45], "MPaA")}, "one p2 for each flow"),
    ],
)
def test_a_senseless_bench_test_is_refused(change, message):
    test = {"choked_flow": "600 L/min(ANR)", "flow": "420 L/min(ANR)", "p1": "0.5 MPaA", "p2": "0.4 MPaA"}
    with pytest.raises(InputError, match=message):
        rate_conductance(**test | change, temperature="20 degC")
