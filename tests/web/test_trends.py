import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowsoft.config.load import parse_config
from flowsoft.engine.results import ResultFields
from flowsoft.plant.outputs import FLOW
from flowsoft.web.trends import Trends
from tests.web.rig import plant, valve

A, B = parse_config(plant(valve("A"), valve("B", 'reference = { tag = "i=1", unit = "m3/h" }'))).valves


def add(trends, clock, *flows):
    flow = np.array(flows, float)
    values = {"flow": flow, "flow_uncertainty": flow / 10, "reference": flow + 1}
    values |= dict.fromkeys(("inlet_pressure", "outlet_pressure", "opening"), flow)
    values |= {"quality": {FLOW: np.zeros(len(flow), np.uint8)}}
    results = ResultFields(**dict.fromkeys(ResultFields._fields) | values)
    trends.add(SimpleNamespace(clock=clock, results=results))


@given(st.lists(st.just(np.nan) | st.floats(0.01, 5000), min_size=1, max_size=30))
def test_what_goes_in_comes_out_and_bad_stays_a_gap(flows):
    trends = Trends([A], 1)
    for second, flow in enumerate(flows):
        add(trends, second, flow)
    np.testing.assert_allclose(trends.read(0, "hour").channels["flow"], flows, rtol=5e-4)


def test_the_day_is_means_of_minutes_and_a_bad_second_spoils_its_minute():
    trends = Trends([A], 1)
    for second in range(180):
        add(trends, second, np.nan if second == 70 else second)
    np.testing.assert_allclose(trends.read(0, "day").channels["flow"], [29.5, np.nan, 149.5], rtol=5e-4)


def test_a_pause_of_the_cycle_is_a_gap():
    trends = Trends([A], 1)
    for second in (0, 1, 30):
        add(trends, second, 5)
    np.testing.assert_allclose(trends.read(0, "hour").channels["flow"], [5, 5, np.nan, 5], rtol=5e-4)


def test_only_an_hour_and_a_day_are_kept():
    trends = Trends([A], 20)
    for second in range(0, 2 * 86400, 20):
        add(trends, second, 5)
    hour, day = trends.read(0, "hour"), trends.read(0, "day")
    assert (len(hour.clock), len(day.clock)) == (180, 1440)
    assert set(np.diff(day.clock)) == {60}


def test_a_reload_keeps_each_valves_own_history():
    trends = Trends([A, B], 1)
    add(trends, 0, 10, 20)
    in_tonnes = parse_config(plant(valve("A", 'flow_unit = "t/h"'))).valves[0]
    trends = trends.reloaded([replace(B, full_scale=7), in_tonnes], 1)
    add(trends, 1, 21, 11)
    kept, changed = trends.read(0, "hour").channels, trends.read(1, "hour").channels
    assert [*kept["flow"], *kept["reference"]] == pytest.approx([20, 21, 21, 22], rel=5e-4)
    np.testing.assert_allclose(changed["flow"], [np.nan, 11], rtol=5e-4)


def test_two_thousand_valves_take_the_documented_memory():
    tracemalloc.start()
    try:
        trends = Trends([A] * 2000, 1)
        assert tracemalloc.get_traced_memory()[0] < 53e6
    finally:
        tracemalloc.stop()
    assert trends.read(0, "hour").step == 5
