"""Python's own datetime writes the times that are read here, and reads those that are written."""

from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from flowsoft.replay.formats import iso_text
from flowsoft.tables.dates import ORDERS
from flowsoft.tables.times import TimeReader, join_date_and_clock, time_kinds

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
moments = st.datetimes(*map(datetime.fromisoformat, ("1971-01-01", "2068-01-01")))
DATES = {
    "dmy": ["%d.%m.%Y", "%d/%m/%y", "%d-%b-%Y", "%A, %d %B %Y"],
    "mdy": ["%m/%d/%Y", "%m-%d-%y", "%b %d, %Y"],
    "ymd": ["%Y-%m-%d", "%y/%m/%d", "%Y%m%d", "%Y年%m月%d日"],
}
scraps = st.lists(
    st.sampled_from([*"0129-/.:, TZ+年時٣", "2024", "12", "31", "PM", "Mar", "UTC", "e9", "45376", "00:00"]),
    max_size=14,
).map("".join)


def read(cells, order=None):
    stamps = TimeReader("file", "time", lambda: set(ORDERS), order).read(pl.Series(cells, dtype=pl.String))
    return [time if time is None else EPOCH + timedelta(microseconds=time) for time in stamps.times]


@given(
    moments,
    st.sampled_from([(order, pattern) for order in DATES for pattern in DATES[order]]),
    st.sampled_from(["%H:%M:%S.%f", "%I:%M:%S.%f %p", "%H:%M:%S,%f%z", "%I:%M:%S.%f %p %z"]),
    st.integers(-48, 56),
)
def test_what_strftime_writes_is_read_back(moment, spelling, clock, quarters):
    moment = moment.replace(tzinfo=timezone(timedelta(minutes=15 * quarters)) if "%z" in clock else UTC)
    assert read([moment.strftime(f"{spelling[1]} {clock}")], spelling[0]) == [moment]


@pytest.mark.parametrize("clock", ["%H:%M:%S", "%H:%M:%S.%f", "%I:%M:%S %p", "%H:%M", "%I:%M %p"])
def test_a_long_column_with_a_few_odd_cells(clock):
    times = [datetime(2024, 3, 25, tzinfo=UTC) + timedelta(minutes=7 * n) for n in range(400)]
    cells = [time.strftime(f"%d/%m/%Y {clock}") for time in times]
    cells[0], cells[30], cells[31] = "25/03/2024", times[30].strftime("%d %b %Y %H:%M"), f"{cells[31]} +00:00"
    assert read([*cells, "Total", None], "dmy") == [*times, None, None]


@pytest.mark.parametrize(
    "cell",
    ["2024-02-30 10:00:00", "2024-03-25 25:00:00", "2024-03-25 10:61", "2024-03-25 14:00 AM", "Total",
     "2024-03-25 10:00:00 IST", "24-03-25 10:00:00 x", "0024-03-25 10:00:00"],
)  # fmt: skip
def test_what_is_no_time_is_never_guessed(cell):
    assert read(["2024-03-25 10:00:00", cell]) == [datetime(2024, 3, 25, 10, tzinfo=UTC), None]


@settings(max_examples=100)
@given(st.lists(scraps | st.text(max_size=12), min_size=1, max_size=8))
def test_any_text_is_a_time_or_none(cells):
    assert len(time_kinds(cells)) == len(cells)
    for column in (cells, join_date_and_clock(pl.Series(cells), pl.Series(cells[::-1]))):
        # With the order of dates given, there is nothing to refuse.
        assert all(time is None or 1900 <= time.year <= 2200 for time in read(column, "dmy"))


@given(
    st.lists(moments, min_size=5, max_size=5),
    st.sampled_from([(order, pattern) for order in DATES for pattern in DATES[order]]),
    st.lists(scraps | st.text(max_size=12), min_size=1, max_size=4),
    st.permutations(range(9)),
)
def test_other_text_spoils_no_time_beside_it(times, spelling, junk, places):
    cells = [*(time.strftime(f"{spelling[1]} %H:%M:%S.%f") for time in times), *junk]
    places = [place for place in places if place < len(cells)]
    found = dict(zip(places, read([cells[place] for place in places], spelling[0]), strict=True))
    assert [found[place] for place in range(5)] == [time.replace(tzinfo=UTC) for time in times]


@given(st.lists(moments, min_size=1), st.sampled_from([None, "UTC", "America/St_Johns", "Europe/Berlin"]))
@example([datetime.fromisoformat("1971-06-01")], "Africa/Monrovia")  # 44 min 30 s behind UTC
def test_iso_text_is_what_isoformat_writes(times, zone):
    stamps = pl.Series(times)
    if zone:
        stamps = stamps.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
        times = [time.replace(tzinfo=UTC).astimezone(ZoneInfo(zone)) for time in times]
    for tick, precision in ((1, "microseconds"), (1000, "milliseconds"), (10**6, "seconds")):
        assert iso_text(stamps, tick).to_list() == [time.isoformat(timespec=precision) for time in times]
