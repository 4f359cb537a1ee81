"""What is not a sound number is Bad, never zero, and is counted."""

from datetime import timedelta

import numpy as np
import pytest

from flowsoft.errors import InputError
from flowsoft.plant.inputs import SignalState, is_usable
from tests.history.support import CONFIG, TAGS, TIMES, VALUES, iso, long, read, save, text, wide, workbook


def bad_cells(found):
    is_bad = ~is_usable(found.states)
    np.testing.assert_array_equal(found.values[~is_bad], np.array(VALUES)[~is_bad])
    assert np.isnan(found.values[is_bad]).all()
    return np.argwhere(is_bad).tolist()


@pytest.mark.parametrize(
    "cell",
    ["Bad", "I/O Timeout", "#N/A", "#DIV/0!", "", " ", "-", "NaN", "inf", "null", "Shutdown", "1.2.3", "Off"],
)
def test_text_in_place_of_a_number(tmp_path, cell):
    rows, samples = wide(), long()
    rows[3][2] = samples[10][2] = cell
    for form in (rows, samples):
        found = read(save(tmp_path, form))
        assert bad_cells(found) == [[2, 1]]
        assert found.counts.bad == 1


def test_a_number_that_the_end_of_the_file_cuts_short(tmp_path):
    whole = text(wide())
    assert bad_cells(read(save(tmp_path, whole.removesuffix("16.5,90.1\n")))) == [[7, 2], [7, 3]]
    assert bad_cells(read(save(tmp_path, whole.removesuffix("\n")))) == []


def flagged(good, odd, heading="Quality"):
    rows = long(("Tag", "Time", "Value", heading), lambda tag, time, value: (tag, iso(time), value, good))
    rows[10][3] = odd
    return rows


@pytest.mark.parametrize(
    ("good", "bad"),
    [("Good", "Bad"), ("Good", "BadCommunicationError"), ("GOOD", "Comm Fail"), (192, 0), (192, 24),
     (0, 0x80000000), ("0x0", "0x80050000"), (0, -246), ("true", "false"), (100, 0), ("正常", "異常")],
)  # fmt: skip
def test_a_bad_flag(tmp_path, good, bad):
    assert bad_cells(read(save(tmp_path, flagged(good, bad)))) == [[2, 1]]


@pytest.mark.parametrize(("good", "odd"), [("Good", "Uncertain"), (192, 64), (0, 0x40000000)])
def test_an_uncertain_flag_keeps_the_value(tmp_path, good, odd):
    found = read(save(tmp_path, flagged(good, odd)))
    assert bad_cells(found) == []
    assert np.argwhere(found.states == SignalState.UNCERTAIN).tolist() == [[2, 1]]


def test_an_error_cell_of_a_workbook_is_bad_even_where_empty_ones_are_held(tmp_path):
    rows = wide(number=float)
    rows[3][2] = "#N/A"
    assert bad_cells(read(workbook(tmp_path / "h.xlsx", Data=rows), hold=60)) == [[2, 1]]


@pytest.mark.parametrize(("heading", "state"), [("Questionable", 1), ("IsBad", 2), ("Annotated", 0)])
def test_columns_in_which_true_is_not_good(tmp_path, heading, state):
    found = read(save(tmp_path, flagged(False, True, heading)))
    assert found.states[2, 1] == found.states.sum() == state
    assert ('If "Annotated" holds them' in found.summary) == (state == 0)


@pytest.mark.parametrize(("words", "bad"), [(("Good", "Bad"), 4), (("Running", "Stopped"), 0)])
def test_a_wide_files_status_counts_only_if_it_holds_flags(tmp_path, words, bad):
    rows = [[*row, words[n == 3] if n else "Status"] for n, row in enumerate(wide())]
    assert len(bad_cells(read(save(tmp_path, rows)))) == bad


def test_flags_of_zero_and_one_need_the_user(tmp_path):
    path = save(tmp_path, flagged(1, 0))
    with pytest.raises(InputError, match="--good-quality 0 or --good-quality 1"):
        read(path)
    assert bad_cells(read(path, good_quality=("1",))) == [[2, 1]]


def test_an_unknown_flag_is_bad_and_named(tmp_path):
    path = save(tmp_path, flagged("Hyvä", "Bad"))
    assert '"Hyvä" is not known' in read(path).summary
    assert len(bad_cells(read(path))) == 32
    assert bad_cells(read(path, good_quality=("hyvä",))) == [[2, 1]]


@pytest.mark.parametrize("heading", ["{} Quality", "{}.Status", "Quality"])
def test_flags_beside_the_values_of_a_wide_file(tmp_path, heading):
    rows = [[row[0], *(cell for value in row[1:] for cell in (value, "Good"))] for row in wide()]
    rows[0][2::2] = map(heading.format, TAGS)
    rows[3][4] = "Bad"
    assert bad_cells(read(save(tmp_path, rows))) == [[2, 1]]


def test_two_values_for_one_time_are_bad(tmp_path):
    rows = wide()
    found = read(save(tmp_path, [*rows, [rows[3][0], rows[3][1], 999, *rows[3][3:]]]))
    assert bad_cells(found) == [[2, 1]]
    assert "two values, and is Bad: 1, such as 2024-03-25 23:59:58" in found.summary


def test_a_short_row_is_bad_and_a_long_one_is_skipped(tmp_path):
    rows = wide()
    rows[2] = rows[2][:3]
    found = read(save(tmp_path, [*rows, ["2024-03-26 00:00:09", 50, 5, 680, 220, 90]]))
    assert bad_cells(found) == [[1, 2], [1, 3]]
    assert "1 with more cells than headings, such as history.csv row 10" in found.summary


def test_the_summary_counts_every_row(tmp_path):
    rows = wide()
    rows[2][1] = "Bad"
    found = read(
        save(tmp_path, [*rows, rows[5], [], ["2024-02-30 00:00:00", 1, 2, 3, 4], ["Mean", 1, 2, 3, 4]])
    )
    assert found.counts.lines()[:3] == [
        "Rows: 8 used, 1 with a Bad reading, 3 skipped.",
        "Skipped 2 with no readable time, such as history.csv row 12.",
        "Skipped 1 with a time that was there already.",
    ]


def test_a_slow_tag_stands_until_it_is_too_old(tmp_path):
    minutes = [TIMES[0] + timedelta(minutes=n) for n in range(14)]
    rows = [[tag, iso(time), 50] for time in minutes for tag in TAGS[:3]]
    path = save(tmp_path, [["Tag", "Time", "Value"], *rows, [TAGS[3], iso(minutes[1]), 90]])
    found = read(path)
    np.testing.assert_array_equal(found.values[:, 3], [np.nan, *[90] * 11, np.nan, np.nan])
    assert "--hold" in found.summary
    np.testing.assert_array_equal(read(path, hold=3600).values[:, 3], [np.nan, *[90] * 13])


def test_empty_cells_stand_for_no_change_only_when_asked(tmp_path):
    rows = wide()
    for row in rows[2:]:
        row[4] = ""
    path = save(tmp_path, rows)
    assert len(bad_cells(read(path))) == 7
    assert "--hold" in read(path).summary
    assert bad_cells(read(path, hold=60)) == []


@pytest.mark.parametrize(("ends", "expected"), [("", [1, 0]), (", closed = 100, open = 0", [np.nan] * 2)])
def test_open_and_closed_are_read_only_where_they_cannot_be_turned_round(tmp_path, ends, expected):
    rows = wide()[:3]
    rows[1][1], rows[2][1] = "Open", "Closed"
    config = CONFIG.replace("linear", "on_off").replace('MV"', f'MV"{ends}')
    np.testing.assert_array_equal(read(save(tmp_path, rows), config=config).values[:, 0], expected)


@pytest.mark.parametrize(
    ("unit", "warns"), [("bar", True), ("kPaG", True), ("kPa", False), ("kPa abs", False)]
)
def test_a_unit_that_contradicts_the_configuration(tmp_path, unit, warns):
    head, *body = wide()
    for rows in (
        [head, ["", "%", unit, "", "°C"], *body],
        [[*head[:2], f"{head[2]} [{unit}]", *head[3:]], *body],
    ):
        assert ("Check the unit" in read(save(tmp_path, rows)).summary) == warns
