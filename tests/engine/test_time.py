import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowsoft.physics.regime import Regime
from flowsoft.plant.inputs import SignalState
from tests.support.plant import Rig, assert_same


@pytest.mark.parametrize(("unit", "total"), [("m3/h", 100), ("L/s", 1e5), ("t/h", 99.91), ("gpm", 26417.2)])
def test_an_hours_total(unit, total):
    assert Rig(flow_unit=unit)(3601)["total"][-1] == pytest.approx(total)


def test_totals_follow_elapsed_time_and_not_the_count_of_cycles():
    assert Rig()(time=[0, 0.5, 9, 18, 27, 36])["total"][-1] == pytest.approx(1)


def test_bad_periods_and_gaps_add_nothing_and_count_as_unmeasured():
    rig = Rig()(
        time=[0, 9, 18, 27, 36, 45, 1000, 1009], states={"p1": [0, 0, 0, SignalState.BAD, 0, 0, 0, 0]}
    )
    assert rig["total"][-1] == pytest.approx(1)
    assert rig.engine.totals.sums.unmeasured == [18 + 955]
    assert rig.engine.totals.sums.regime_time[Regime.NORMAL] == [36]


@settings(max_examples=30)
@given(st.integers(0, 1000), st.sets(st.integers(1, 299), max_size=12))
def test_results_do_not_depend_on_how_rows_are_split_into_blocks(seed, cuts):
    random = np.random.default_rng(seed)
    time = np.cumsum(random.choice([1, 1, 1, 2.5, 40], 300, p=[0.33, 0.33, 0.22, 0.1, 0.02]))
    p2 = np.repeat(random.choice([1000, 480, 400, 50], 30), 10)
    mv, states = (
        np.repeat(random.choice([0, 40, 90], 20), 15),
        random.choice([0, 1, 2], 300, p=[0.94, 0.03, 0.03]),
    )
    valve = {
        "alarm": {"on_delay": "4 s", "off_delay": "3 s"},
        "p2": {"tag": "ns=2;s=p2", "unit": "kPaA", "frozen_after": "20 s"},
    }
    whole, split = Rig(**valve)(time=time, p2=p2, mv=mv, states={"p1": states}).results, Rig(**valve)
    for rows in np.split(np.arange(300), sorted(cuts)):
        part = split(time=time[rows], p2=p2[rows], mv=mv[rows], states={"p1": states[rows]}).results
        assert_same(part, whole, expected_cells=rows, rtol=1e-12)
