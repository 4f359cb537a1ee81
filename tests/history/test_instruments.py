"""A history's statuses and failed instruments count as they do live."""

import difflib

import polars as pl
import pytest

from flowsoft.history.names import nearest_names
from flowsoft.plant.inputs import SignalState
from tests.history.support import read, save
from tests.history.test_bad_readings import flagged
from tests.support.plant import config_text


@pytest.mark.parametrize(
    ("good", "odd", "state"),
    [
        (0, 0x408F0000, "LAST_VALUE"),
        ("0x0", "0x40920000", "INITIAL_VALUE"),
        (0, 0x808C0000 - 2**32, "SENSOR_FAILURE"),
        (0, 0x00960000, "OVERRIDDEN"),
        (0, 0x00000600, "AT_LIMIT"),
        (0, 0x00A50000, "GOOD"),
        ("Good", "UncertainNoCommunicationLastUsableValue", "LAST_VALUE"),
        ("Good", "Uncertain_InitialValue (0x40920000)", "INITIAL_VALUE"),
        ("Good", "BAD_SENSOR_FAILURE", "SENSOR_FAILURE"),
        ("Good", "Good Local Override", "OVERRIDDEN"),
        ("Good (Not Limited)", "Good (High Limited)", "AT_LIMIT"),
        (192, 194, "AT_LIMIT"),
        (192, 216, "OVERRIDDEN"),
        (192, 17, "SENSOR_FAILURE"),
        (192, 68, "UNCERTAIN"),
        (0x400C0, 0x40010, "SENSOR_FAILURE"),  # OPC HDA's "raw", above DA's byte
    ],
)
def test_a_flag_says_more_than_its_severity(tmp_path, good, odd, state):
    found = read(save(tmp_path, flagged(good, odd)))
    assert found.states[2, 1] == found.states.sum() == SignalState[state]
    is_bad = state in ("LAST_VALUE", "INITIAL_VALUE", "SENSOR_FAILURE")
    assert (found.counts.bad, found.values[2, 1] == 1682.25) == (is_bad, not is_bad)


@pytest.fixture
def replay(cli, tmp_path):
    def run(columns, **changes):
        rows = len(next(iter(columns.values())))
        times = [f"2026-01-01 00:{minute:02}" for minute in range(rows)]
        table = {"time": times, "mv": [100] * rows, "p1": [1100] * rows, "p2": [1000] * rows} | columns
        pl.DataFrame(table, strict=False).write_csv(tmp_path / "in.csv")
        config = save(tmp_path, config_text(**changes), "plant.toml")
        assert cli("replay", config, tmp_path / "in.csv", "-o", tmp_path / "out.csv").returncode == 0
        return pl.read_csv(tmp_path / "out.csv").to_dict(as_series=False)

    return run


def test_failed_transmitters_and_unmeasured_time_are_not_totalled(replay):
    found = replay(
        {
            "p1": [1100, 1100, 99999, 1100, 1100, 1100, 1100],
            "p2": [10, 10, 10, -0.25, 10, 10, 10],
            "p2 Quality": [*["Good"] * 4, *["UncertainLastUsableValue"] * 2, "Good"],
        },
        p2={"column": "p2", "unit": "barA", "range": [0, 16]},
    )
    assert found["quality"] == ["good", "good", *["bad"] * 4, "good"]
    assert found["reason"][2:5] == [
        "p1 (ns=2;s=p1) shows a fault code",
        "p2 is outside its range",
        "p2 is not measured: last usable value",
    ]
    assert found["total"][-1] == pytest.approx(100 / 60, rel=1e-5)


@pytest.mark.parametrize(
    ("position", "flows"),
    [([1, 0, 1, 100], [0, 0, 0, 100]), ([1, 0, 1], [100, 0, 100]), (["Open", "Closed"], [100, 0])],
)
def test_the_whole_column_tells_one_percent_from_true(replay, position, flows):
    found = replay({"zs": position}, characteristic="on_off", position={"column": "zs"})
    assert found["flow"] == pytest.approx(flows)


def test_few_names_of_a_large_history_are_compared_with_a_missing_one(monkeypatch):
    compared = []
    monkeypatch.setattr(
        "flowsoft.history.names.get_close_matches",
        lambda word, others, *rest: compared.extend(others) or difflib.get_close_matches(word, others, *rest),
    )
    present = [f"PLANT/U{number % 30}.PI{number:05}.PV (kPa)" for number in range(3000)]
    assert nearest_names("U3.PT00123.PV", present).startswith('The nearest names are "PLANT/U3.PI00123.PV')
    assert len(compared) <= 100
