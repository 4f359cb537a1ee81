import pytest

from flowsoft.plant.inputs import SignalState
from tests.support.plant import Rig

MV = {"tag": "ns=2;s=mv"}
TABLE = {"travel": [10, 40, 50, 90], "cv": [2, 30, 30.5, 55]}


@pytest.mark.parametrize(
    ("characteristic", "fractions"),
    [
        ("linear", [0.265, 0.51, 1]),
        ("equal_percentage", [0.05318, 0.14142, 1]),
        ("quick_opening", [0.5003, 0.70725, 1]),
        ("on_off", [0, 1, 1]),
    ],
)
def test_characteristics(characteristic, fractions):
    assert Rig(kv=None, cv=1, characteristic=characteristic)(mv=[25, 50, 100])["cv"] == pytest.approx(
        fractions, rel=1e-4
    )


@pytest.mark.parametrize("rating", [{"cv": 200}, {"kv": 173}, {"av": 4.8e-3}])
def test_ratings(rating):
    assert Rig(**{"kv": None} | rating)()["cv"] == pytest.approx([200])


def test_a_table_is_met_at_each_point_and_never_overshot():
    rig = Rig(kv=None, characteristic=TABLE)
    assert rig(mv=TABLE["travel"])["cv"] == pytest.approx(TABLE["cv"])
    assert rig.quality() == "GGGG"
    assert all(30 < cv < 30.5 for cv in rig(mv=[41, 45, 49])["cv"])


def test_beyond_a_table_flow_is_uncertain():
    assert Rig(kv=None, characteristic=TABLE)(mv=[0, 5, 95]).quality() == "GUU"


@pytest.mark.parametrize(
    ("ends", "signal", "opening"),
    [
        ((100, 0), [100, 70, -2], [0, 30, 100]),
        ((50, 100), [0, 50, 75], [0, 0, 50]),
        ((50, 0), [100, 25, 0], [0, 50, 100]),
        ((4, 20), [3.8, 12, 20.5], [0, 50, 100]),
        ((12, 20), [4, 16, 20], [0, 50, 100]),
        ((0, 1), [0, 0.25, 1], [0, 25, 100]),
        ((0, 27648), [0, 13824, 27648], [0, 50, 100]),
        ((0, 100), [-2, 1, 105], [0, 1, 100]),
    ],
)
def test_signals(ends, signal, opening):
    rig = Rig(mv=MV | {"closed": ends[0], "open": ends[1]})(mv=signal)
    assert rig["opening"] == pytest.approx(opening)
    assert rig.quality() == "GGG"


@pytest.mark.parametrize("ends", [(4, 20), (1, 5), (5, 3)])
def test_a_broken_loop_is_not_an_end_of_travel(ends):
    assert Rig(mv=MV | {"closed": ends[0], "open": ends[1]})(mv=0).quality() == "B"


@pytest.mark.parametrize(
    ("ends", "flows"),
    [
        ({}, [0, 100]),
        ({"closed": True, "open": False}, [100, 0]),
        ({"closed": True}, [100, 0]),
        ({"open": False}, [100, 0]),
    ],
)
def test_a_boolean_drives_an_on_off_valve(ends, flows):
    assert Rig(characteristic="on_off", mv=MV | ends)(mv=[False, True])["flow"] == pytest.approx(flows)


def test_shutoff_and_leakage():
    assert Rig()(mv=[0, 0.5, 0.6])["flow"] == pytest.approx([0, 0, 2.588])
    leaking = Rig(shutoff=2, leakage=0.5)(mv=2)
    assert (leaking["flow"], leaking["regime"]) == (pytest.approx([0.5]), [0])


def test_position_is_used_while_it_is_good():
    rig = Rig(position={"tag": "ns=2;s=position"})
    rig(mv=80, position=60, states={"position": [SignalState.GOOD, SignalState.UNCERTAIN, SignalState.BAD]})
    assert (rig["opening"], rig.quality()) == ([60, 80, 80], "GGG")
    assert rig.reason == "position (ns=2;s=position) is Bad; mv stands in for position"
    assert rig(position=60, states={"mv": SignalState.BAD, "position": [0, 1, 2]}).quality() == "GUB"
