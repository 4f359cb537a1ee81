import numpy as np
import pytest

from flowsoft.config.load import parse_config
from flowsoft.errors import InputError
from tests.support.plant import Rig, config_text

EXACT = {"p1": "0 kPa", "p2": "0 kPa", "mv": 0, "curve": 0}
AIR = {"fluid": "air", "temperature": "20 degC"}


def share(rig):
    return np.divide(rig["flow_uncertainty"], rig["flow"])


@pytest.mark.parametrize(
    ("keys", "p1", "p2"),
    [
        ({}, 1100, 800),
        ({}, 1100, 1070),
        ({}, 1100, 1088),
        ({}, 1100, 1092),
        ({}, 1100, 150),
        ({}, 160, 50),
        (AIR, 1100, 1070),
        (AIR, 1100, 600),
        (AIR, 1100, 150),
        (AIR | {"method": "fci"}, 1100, 1000),
        ({"fluid": "steam"}, 1100, 900),
    ],
)
def test_the_transmitters_part_agrees_with_monte_carlo(keys, p1, p2):
    keys = keys | {"accuracy": EXACT | {"p1": "6 kPa", "p2": "0.5 %"}}
    stated = Rig(**keys)(p1=p1, p2=p2)
    error = np.random.default_rng(0).normal(size=(2, 20_000)) / 1.96
    true = np.array(Rig(**keys)(p1=p1 + 6 * error[0], p2=p2 * (1 + 0.005 * error[1]))["flow"])
    assert stated["flow_uncertainty"][0] == pytest.approx(
        np.quantile(abs(true - stated["flow"][0]), 0.95), rel=0.12
    )


@pytest.mark.parametrize("characteristic", ["linear", "equal_percentage", "quick_opening"])
def test_the_whole_band_covers_95_in_100(characteristic):
    keys = {"characteristic": characteristic, "accuracy": {"curve": 5}}
    stated = Rig(**keys)(mv=40, p1=1100, p2=1040)
    error = np.random.default_rng(0).normal(size=(5, 20_000)) / 1.96
    true = Rig(**keys)(
        mv=40 + 2 * error[0], p1=1100 * (1 + 0.005 * error[1]), p2=1040 * (1 + 0.005 * error[2])
    )
    cv_error = 0.05 * (error[3] + 0.1 * error[4] * 100 / 0.865 / stated["cv"][0])
    is_inside = abs(true["flow"] * (1 + cv_error) - stated["flow"][0]) <= stated["flow_uncertainty"][0]
    assert 0.94 < is_inside.mean() < 0.96


def test_it_grows_as_the_drop_shrinks_beside_the_pressures():
    shares = share(Rig()(p1=5000, p2=[3000, 4800, 4950, 4990]))
    assert np.all(np.diff(shares) > 0)
    assert shares[-1] > 4 * shares[0]


def test_a_differential_transmitter_keeps_it_narrow():
    rig = Rig(p2=None, dp={"tag": "ns=2;s=dp", "unit": "kPa"}, accuracy=EXACT | {"p1": "50 kPa", "dp": "2 %"})
    assert share(rig(p1=5000, dp=10)) == pytest.approx(0.01)


def test_without_a_drop_it_shows_what_could_pass_unseen_and_a_shut_valve_has_none():
    rig = Rig(accuracy={"p1": "4 kPa", "p2": "3 kPa"})(mv=[100, 0], p2=1100)
    assert rig["flow"] == [0, 0]
    # 95 times in 100 the true drop is under 1.645 standard deviations.
    assert rig["flow_uncertainty"] == pytest.approx([100 * np.sqrt(1.645 * 5 / 1.96 / 100), 0], rel=1e-3)


def test_it_is_bad_with_the_flow():
    rig = Rig()(states={"p1": [0, 1, 2]})
    assert rig.quality("flow_uncertainty") == "GUB"


def test_defaults_are_listed_as_assumed_and_stated_values_are_not():
    assumed = parse_config(config_text(accuracy={"p1": "2 kPa"})).valves[0].assumptions
    assert [line for line in assumed if line.startswith("accuracy")] == [
        "accuracy.p2 = 0.5 % of reading (default)",
        "accuracy.mv = 2 % of travel (default)",
        "accuracy.curve = 20 % of Cv (default)",
    ]


@pytest.mark.parametrize("accuracy", [{"p1": 2}, {"p1": "-1 kPa"}, {"dp": "200 %"}, {"curve": "much"}])
def test_an_accuracy_that_is_none_is_refused_with_its_key(accuracy):
    with pytest.raises(InputError, match=rf"valves\.V\.accuracy\.{next(iter(accuracy))}: .* Write"):
        parse_config(config_text(accuracy=accuracy))
