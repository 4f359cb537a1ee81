"""Files are written from a known truth, and damaged. What is untouched must be read exactly."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from flowsoft.errors import InputError
from flowsoft.history import spool
from flowsoft.plant.inputs import SignalState
from tests.history.support import TAGS, TIMES, assert_clean, iso, long, read, save, text, wide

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


class Export(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    truths: list[list[tuple[datetime, int, float]]]  # each row's samples: time, index of the tag, value
    separator: str

    def text(self, rows=None):
        return text([self.headings, *(rows or self.rows)], self.separator)


@st.composite
def exports(draw):
    """Nothing in it is ambiguous: days are past the 12th, and numbers have two decimals."""
    random = draw(st.randoms(use_true_random=True))
    start = datetime.fromisoformat("2021-06-13") + timedelta(days=random.randrange(9), seconds=86_300)
    step = timedelta(seconds=random.choice([1, 7, 60, 3600]))
    times = [start + n * step for n in range(random.randint(12, 20))]
    separator, mark = random.choice([",.", ";,", ";.", "\t.", "\t,", "|."])
    day = random.choice(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%d-%b-%y"])
    clock = random.choice(["%H:%M:%S", "%I:%M:%S %p"])
    stamp = random.choice([{"Time": f"{day} {clock}"}, {"Date": day, "Time": clock}])
    samples = [(time, tag, random.randrange(-999, 99_999) / 100) for time in times for tag in range(4)]

    def spelled(value):
        return f"{value:.2f}".replace(".", mark)

    if random.random() < 0.5:
        truths = [samples[first : first + 4] for first in range(0, len(samples), 4)]
        records = [{TAGS[tag]: spelled(value) for _, tag, value in truth} for truth in truths]
    else:
        truths = [[sample] for sample in samples]
        flag = random.choice([{}, {"Quality": "Good"}, {"Quality": "192"}])
        records = [{"Tag": TAGS[tag], "Value": spelled(value), **flag} for _, tag, value in samples]
    headings = [*stamp, *random.sample(list(records[0]), len(records[0]))]
    rows = [
        [truth[0][0].strftime(stamp[name]) if name in stamp else record[name] for name in headings]
        for truth, record in zip(truths, records, strict=True)
    ]
    order = list(range(len(rows)))
    random.choice([list.sort, list.reverse, random.shuffle])(order)
    return Export(headings, [rows[n] for n in order], [truths[n] for n in order], separator)


# The only refusals that damage to a few rows may bring, each with what the damage must then hold.
CAUSES = {
    "has times with a UTC offset": r"\d(Z|\+14:59)",
    "may have its day or its month first": "01/02/03",
    "has headings again": "|".join(TAGS),
    "is not a table": r"(?s)([\x01-\x19].*){9}",
}


def check(reader, path, export, touched=(), damage=""):
    """`touched` are the indexes of the damaged rows, and `damage` is what was written into them."""
    try:
        found = reader(path)
    except InputError as error:
        refusal = str(error)
    else:
        assert_sound(found)
        notes = found.counts.notes
        samples = [each for n, truth in enumerate(export.truths) if n not in touched for each in truth]
        for time, tag, value in samples:
            assert time in found.times
            row = found.times.index(time)
            if found.states[row, tag] == SignalState.BAD and TAGS[tag] in damage and "clash" in notes:
                continue  # a damaged row claims another value for this tag and time
            assert (found.values[row, tag], found.states[row, tag]) == (value, SignalState.GOOD)
        if not damage:
            assert found.times == sorted({time for time, _, _ in samples})
            assert (found.counts.used, found.counts.bad, found.counts.skipped) == (len(export.rows), 0, 0)
        return
    assert any(words in refusal and re.search(cause, damage) for words, cause in CAUSES.items()), refusal


def assert_sound(found):
    instants = pl.Series(found.times).dt.epoch("us").to_numpy()
    assert (np.diff(instants) > 0).all()
    assert (found.states <= max(SignalState)).all()
    assert np.isfinite(found.values[found.states < SignalState.BAD]).all()


encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp932"])


@settings(max_examples=60)
@given(exports(), encodings, st.sampled_from(["\n", "\r\n", "\r"]))
def test_an_undamaged_export_is_read_exactly(folder, export, encoding, end):
    check(read, save(folder, export.text().replace("\n", end).encode(encoding)), export)


@settings(max_examples=60)
@given(exports(), st.data())
def test_damaged_cells_spoil_no_other_row(folder, export, data):
    rows = [list(row) for row in export.rows]
    touched = data.draw(st.sets(st.integers(0, len(rows) - 1), min_size=1, max_size=3))
    for row in (rows[index] for index in sorted(touched)):
        start, length = data.draw(st.integers(0, len(row))), data.draw(st.integers(0, len(row)))
        row[start : start + length] = data.draw(st.lists(cells, max_size=3))
    damage = text([rows[index] for index in touched], export.separator)
    assume(damage.count('"') < 2)  # two quotes rightly make one cell of the rows between them
    check(read, save(folder, export.text(rows)), export, touched, damage)


@settings(max_examples=60)
@given(exports(), encodings, st.binary(max_size=30), st.data())
def test_damaged_bytes_spoil_no_other_row(folder, export, encoding, noise, data):
    row = data.draw(st.integers(0, len(export.rows) - 1))
    lines = export.text().splitlines(keepends=True)
    first, last = (len("".join(lines[: row + n]).encode(encoding)) for n in (1, 2))
    width = 2 if encoding == "utf-16" else 1  # half a character would shift all that follow
    start, end = sorted(data.draw(st.sampled_from(range(first, last, width))) for _ in range(2))
    noise = noise[: len(noise) // width * width]
    whole = export.text().encode(encoding)
    path = save(folder, whole[:start] + noise + whole[end:])
    check(read, path, export, {row}, noise.decode("latin-1") + "\n")


def test_a_stray_time_in_a_column_of_remarks_is_not_the_time(folder):
    rows = wide(lambda t: [f"{t:%d/%m/%Y}", f"{t:%X}", ""], headings=("Date", "Time", "Remark", *TAGS))
    rows[3][2] = "2024-01-15 08:00"
    assert_clean(read(save(folder, rows)))


def test_a_stray_time_among_the_dates_does_not_move_the_other_rows_to_midnight(folder):
    rows = wide(lambda t: [f"{t:%d/%m/%Y}", f"{t:%X}"], headings=("Date", "Time", *TAGS))
    assert_clean(read(save(folder, [*rows, ["26/03/2024 08:00"]])))


@pytest.mark.parametrize("heading", ["Run hours", "Run time"])
def test_daily_stamps_are_not_joined_to_a_column_of_durations(folder, heading):
    stamps = [datetime(2024, 3, 13 + day, 9 * (day == 4)) for day in range(8)]  # noqa: DTZ001
    rows = [[f"{stamp:%F %T}", f"{8 + day}:30:00", 50, 700, 200, 90] for day, stamp in enumerate(stamps)]
    assert read(save(folder, [["Timestamp", heading, *TAGS], *rows])).times == stamps


def refuses_everything(path):
    raise InputError(f"{path.name} is not a table.")


def swaps_two_tags(path):
    found = read(path)
    return found._replace(values=found.values[:, [0, 2, 1, 3]])


def is_an_hour_late(path):
    found = read(path)
    return found._replace(times=[time + timedelta(hours=1) for time in found.times])


@pytest.mark.parametrize("reader", [refuses_everything, swaps_two_tags, is_an_hour_late])
@settings(max_examples=3)
@given(export=exports())
def test_a_wrong_reader_fails_the_check(folder, reader, export):
    for touched, damage in (((), ""), ({0}, "Bad")):
        with pytest.raises(AssertionError):
            check(reader, save(folder, export.text()), export, touched, damage)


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


@settings(max_examples=80)
@given(damaged_tables(), options)
def test_wrecked_tables_and_wrong_flags_give_sound_readings_or_a_refusal(folder, table, chosen):
    """With headings and whole columns gone, there is no right answer to ask for."""
    with suppress(InputError):
        assert_sound(read(save(folder, table), **chosen))


@settings(max_examples=50)
@given(encodings, st.integers(0, 500), st.binary(max_size=30), st.integers(0, 500))
def test_wrecked_bytes_give_sound_readings_or_a_refusal(folder, encoding, start, noise, length):
    data = text(wide()).encode(encoding)
    with suppress(InputError):
        assert_sound(read(save(folder, data[:start] + noise + data[start + length :])))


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
