"""Any file gives readings that the engine can take, or a clear error."""

from contextlib import suppress
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowsoft.engine.readings import SignalState
from flowsoft.errors import InputError
from flowsoft.history import spool
from tests.history.support import TAGS, TIMES, iso, long, read, save, text, wide

WORDS = [
    *TAGS,
    "Time",
    "Date",
    "Tag",
    "Value",
    "Quality",
    "Good",
    "Bad",
    "",
    '"',
    "\0",
    "t_s",
    "sep=;",
    "0",
    "1",
]
ODD = [
    *(
        "1e400",
        "-1e30",
        "9" * 40,
        "45376.5",
        "1711411196",
        "1,234",
        "20240325",
        "٣",
        "²",
        "24:00",
        "12:00 PM",
    ),
    *(
        "01/02/03",
        "9999-12-31 23:59:59",
        "0001-01-01",
        "2024-10-27 02:30",
        "2024-03-31 02:30",
        "1900-01-01 0:00",
    ),
    *("2024-03-25T23:59:60Z", "2024-03-25 10:00+14:59", "2024-03-25 10:00:00.123456789"),
]
cells = st.sampled_from(WORDS) | st.sampled_from(ODD) | st.text(max_size=8) | st.datetimes().map(str)
options = st.fixed_dictionaries(
    {},
    optional={
        "timezone": st.just("Europe/Berlin"),
        "hold": st.just(2.0),
        "time_unit": st.sampled_from(["ms", "h", "excel"]),
        "date_order": st.sampled_from(["dmy", "ymd"]),
        "time_column": st.sampled_from([("Time",), ("Date", "Time"), ("Time", "Time"), (TAGS[0],), ("Tag",)]),
    },
)
FORMS = [
    wide(),
    wide(lambda t: [f"{t:%d/%m/%Y}", f"{t:%X}"], headings=("Date", "Time", *TAGS)),
    wide(lambda t: t.second),
    long()[:10],
    long(())[:9],
    long(("Tag", "Time", "Value", "Quality"), lambda n, t, v: (n, iso(t), v, 192))[:10],
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


def holds_or_is_refused(path, **given_options):
    with suppress(InputError):
        found = read(path, **given_options)
        instants = pl.Series(found.times).dt.epoch("us").to_numpy()
        assert (np.diff(instants) > 0).all()
        assert (found.states <= max(SignalState)).all()
        assert np.isfinite(found.values[found.states < SignalState.BAD]).all()


@st.composite
def damaged_tables(draw):
    rows = [list(row) for row in draw(st.sampled_from(FORMS))]
    for _ in range(draw(st.integers(1, 6))):
        row, column, cell = draw(st.integers(0, len(rows) - 1)), draw(st.integers(0, 5)), draw(cells)
        match draw(st.sampled_from(["cell", "cell", "insert", "cut", "column", "no column", "row", "end"])):
            case "cell":
                rows[row][column : column + 1] = [cell]
            case "insert":
                rows[row].insert(column, cell)
            case "cut":
                del rows[row][column:]
            case "column":
                for each in rows[1:]:
                    each[column : column + 1] = [cell]
            case "no column":
                for each in rows:
                    del each[column : column + 1]
            case "row":
                rows.insert(row, draw(st.lists(cells, max_size=6)))
            case "end":
                del rows[row + 1 :]
    return text(rows, draw(st.sampled_from(",;\t ")))


@settings(max_examples=250)
@given(damaged_tables(), options)
def test_damaged_tables(folder, table, chosen):
    holds_or_is_refused(save(folder, table), **chosen)


@given(
    st.sampled_from(["utf-8", "utf-16", "cp932"]),
    st.integers(0, 500),
    st.binary(max_size=30),
    st.integers(0, 500),
)
def test_damaged_bytes(folder, encoding, start, noise, length):
    data = text(wide()).encode(encoding)
    holds_or_is_refused(save(folder, data[:start] + noise + data[start + length :]))


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 30), st.integers(0, 1)), max_size=60))
def test_samples_in_any_order_and_file_give_the_last_value_of_each_tag(folder, samples):
    samples = [*samples, *((tag, 0, tag % 2) for tag in range(4))]
    paths = [
        save(
            folder,
            [
                ["Tag", "Time", "Value"],
                *(
                    [TAGS[tag], iso(TIMES[0] + timedelta(seconds=at)), at + tag]
                    for tag, at, f in samples
                    if f == file
                ),
            ],
            f"{file}.csv",
        )
        for file in (0, 1)
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spool, "_FENCE_CELLS", 3)
        patch.setattr(spool, "_WINDOW_CELLS", 10)
        found = read(*paths)
    seconds = sorted({at for _, at, _ in samples})
    assert [(time - TIMES[0]).seconds for time in found.times] == seconds
    assert found.values.tolist() == [
        [max(at + tag for each, at, _ in samples if each == tag and at <= now) for tag in range(4)]
        for now in seconds
    ]
    assert found.counts.used == len({sample[:2] for sample in samples})
