"""However a historian or a spreadsheet saved it, a file gives what the clean one gives."""

import random
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from flowsoft.history import spool
from flowsoft.tables import delimited
from tests.history.support import (
    CONFIG,
    TAGS,
    TIMES,
    VALUES,
    assert_clean,
    iso,
    long,
    read,
    save,
    text,
    wide,
    workbook,
)

IN_UTC = [time.replace(tzinfo=UTC) for time in TIMES]


def comma(number):
    return str(number).replace(".", ",")


def serial(time):
    return (time - datetime.fromisoformat("1899-12-30")) / timedelta(days=1)


def renamed(names):
    config = CONFIG
    for tag, name in zip(TAGS, names, strict=True):
        config = config.replace(f'tag = "ns=2;s={tag}"', f'column = "{name}"')
    return config


HEAD, *BODY = wide()
TEXTS = {
    "clean": text(wide()),
    "windows line ends": text(wide(), end="\r\n"),
    "old mac line ends": text(wide(), end="\r"),
    "no last line end": text(wide()).rstrip(),
    "tabs": text(wide(), "\t"),
    "bars": text(wide(), "|"),
    "spaces": text(wide(datetime.isoformat), "  "),
    "spaces, date and time apart": text(wide(headings=("Date", "Time", *TAGS)), " "),
    "space after commas": text(wide(), ", "),
    "declared separator": "sep=;\n" + text(wide(), ";"),
    "separator at line end": text(wide(), ";", ";\n"),
    "all quoted": text([[f'"{cell}"' for cell in row] for row in wide()]),
    "decimal commas": text(wide(number=comma), ";"),
    "decimal commas and tabs": text(wide(number=comma), "\t"),
    "decimal commas in quotes": text(wide(number=lambda n: f'"{comma(n)}"')),
    "thousands commas": text(wide(number=lambda n: f'"{n:,}"')),
    "thousands points": text(wide(number=lambda n: f"{n:,}".translate({44: 46, 46: 44})), ";"),
    "thousands spaces": text(wide(number=lambda n: comma(f"{n:_}").replace("_", "\u202f")), ";"),
    "three decimals": text(wide(number=lambda n: f"{n:.3f}")),
    "exponents": text(wide(number=lambda n: f"{n:+.6E}")),
    "title rows": "Trend export, Unit 2\nExported,2024-03-27 08:00:00\n\n" + text(wide()),
    "title that names a tag": "Trend of,PI101.PV\n" + text(wide()),
    "title that lists the tags": text([["Tags", *TAGS], [], *wide()]),
    "unit row": text([HEAD, ["", "%", "kPa", "kPa", "°C"], *BODY]),
    "description and unit rows": text(
        [["Tag", *TAGS], ["Text", *"abcd"], ["Unit", "%", "kPa", "kPa", "C"], *BODY]
    ),
    "empty rows": text([HEAD, [], *BODY[:3], [""] * 5, [], *BODY[3:], []]),
    "footer": text([*wide(), [], ["Average", 54, 1683, 1218, 90], ["8 rows exported"]]),
    "headings again on each page": text([HEAD, *BODY[:4], HEAD, *BODY[4:]]),
    "case and spaces": text(wide(headings=(" TIME ", " fic101.mv", "Pi101.pv ", "pi102.PV\xa0", "ti101.pv"))),
    "whole node ids": text(wide(headings=("Time", *(f"ns=2;s={tag}" for tag in TAGS)))),
    "units in headings": text(wide(headings=("Time (local)", *(f"{tag} [x]" for tag in TAGS)))),
    "server before the tag": text(wide(headings=("Time", *(f"\\\\PI1\\{tag}" for tag in TAGS)))),
    "time headed in Finnish": text(wide(headings=("Aikaleima", *TAGS))),
    "time not headed": text(wide(headings=("", *TAGS))),
    "time of export first": text(
        wide(lambda t: ["2024-04-01 08:00", iso(t)], headings=("Viety", "Aika", *TAGS))
    ),
    "time last": text([[*row[1:], row[0]] for row in wide()]),
    "row numbers first": text([[n or "No", *row] for n, row in enumerate(wide())]),
    "remarks with line breaks": text([[*HEAD, "Note"], *([*row, '"a,\nb ""c"""'] for row in BODY)]),
    "a stray quote": text([[*HEAD, "Note"], [*BODY[0], '4" valve'], *([*row, ""] for row in BODY[1:])]),
    "a time for each tag": text([[cell for n in range(1, 5) for cell in (row[0], row[n])] for row in wide()]),
    "newest first": text([HEAD, *reversed(BODY)]),
    "shuffled": text([HEAD, *random.Random(1).sample(BODY, 8)]),
    "repeated rows": text([HEAD, *BODY[:5], *BODY[2:]]),
    "long": text(long()),
    "long by tag": text([long()[0], *sorted(long()[1:])]),
    "long with no headings": text(long(())),
    "long with a title and no headings": "Trend\n" + text(long((), lambda n, t, v: (iso(t), v, n))),
    "long with other tags": text([*long(), ["XI9", iso(TIMES[0] - timedelta(1)), 5]]),
    "long of PI": text(long(("tag", "time", "value", "status"), lambda n, t, v: (n, iso(t), v, 0))),
    "long of Wonderware": text(
        long(
            ("DateTime", "TagName", "Value", "vValue", "Quality", "OPCQuality"),
            lambda n, t, v: (iso(t), n, v, v, 0, 192),
        )
    ),
    "long of IP.21": text(
        long(("NAME", "IP_TREND_TIME", "IP_TREND_VALUE"), lambda n, t, v: (n, f"{t:%d-%b-%y %X}.0", v))
    ),
    "long of WinCC": text(
        long(
            ("VarName", "TimeString", "VarValue", "Validity", "Time_ms"),
            lambda n, t, v: (f'"{n}"', f'"{t:%d.%m.%Y %X}"', comma(v), 1, comma(serial(t) * 1e6)),
        ),
        ";",
    ),
    "long of FactoryTalk": text(
        long(
            (";Date", "Time", "Tagname", "Value", "Status"),
            lambda n, t, v: (f"{t:%m/%d/%Y}", f"{t:%X}", n, v, ""),
        )
    ),
    "long in German": text(
        long(("Zeitstempel", "Messstelle", "Wert", "Qualität"), lambda n, t, v: (iso(t), n, comma(v), "Gut")),
        ";",
    ),
    "long in Japanese": text(long(("タグ名", "日時", "値", "品質"), lambda n, t, v: (n, iso(t), v, "正常"))),
    "long in Finnish": text(long(("Positio", "Aika", "Arvo"))),
    "long with padded tags": text(long(row=lambda n, t, v: (n + "\0\0", iso(t), v))),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text(tmp_path, form):
    assert_clean(read(save(tmp_path, TEXTS[form])))


@pytest.mark.parametrize(
    "form", ["title rows", "remarks with line breaks", "shuffled", "long by tag", "footer"]
)
def test_the_size_of_chunks_changes_nothing(tmp_path, monkeypatch, form):
    monkeypatch.setattr(delimited, "_CHUNK", 70)
    monkeypatch.setattr(spool, "_FENCE_CELLS", 2)
    monkeypatch.setattr(spool, "_WINDOW_CELLS", 6)
    assert_clean(read(save(tmp_path, TEXTS[form])))


GERMAN = ("Stellgröße", "Druck vor", "Druck nach", "Temperatur °C")
JAPANESE = ("開度", "一次圧力", "二次圧力", "温度")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        *(
            (name, JAPANESE)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp932")
        ),
        ("cp1252", GERMAN),
        ("cp1251", ("Ход", "Давление до", "Давление после", "Температура")),
        ("gbk", ("开度", "阀前压力", "阀后压力", "温度")),
    ],
)
def test_encodings(tmp_path, encoding, names):
    path = save(tmp_path, text(wide(headings=("Time", *names)), end="\r\n").encode(encoding))
    assert_clean(read(path, config=renamed(names)))


@pytest.mark.parametrize(("form", "encoding"), [("long in Japanese", "cp932"), ("long in German", "cp1252")])
def test_a_code_page_is_found_where_the_tags_are_ascii(tmp_path, form, encoding):
    assert_clean(read(save(tmp_path, TEXTS[form].encode(encoding))))


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y/%m/%d %H:%M:%S",
        "%Y.%m.%d %H:%M:%S",
        "%d.%m.%Y %H:%M:%S",
        "%d.%m.%y %H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%d-%m-%Y %H.%M.%S",
        "%m/%d/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %I:%M:%S %p",
        "%d-%b-%y %H:%M:%S",
        "%d %B %Y %H:%M:%S",
        "%b %d, %Y %I:%M:%S %p",
        "%a %b %d %H:%M:%S %Y",
        "%H:%M:%S %d.%m.%Y",
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%S",
        "%Y年%m月%d日 %H時%M分%S秒",
    ],
)
def test_spellings_of_a_time(tmp_path, pattern):
    assert_clean(read(save(tmp_path, text(wide(lambda time: time.strftime(pattern)), "\t"))))


@pytest.mark.parametrize(
    "spell",
    [
        lambda t: f"{t.month}/{t.day}/{t.year}" + (f" {t.hour}:{t:%M:%S}" if t.second else ""),
        lambda t: f"{t:%Y/%m/%d} {'午後' if t.hour > 11 else '午前'} {t:%I:%M:%S}",
        serial,
        lambda t: comma(f"{serial(t):.6f}"),
    ],
    ids=["midnight with no clock", "Japanese afternoon", "Excel serial", "rounded Excel serial"],
)
def test_other_local_times(tmp_path, spell):
    assert_clean(read(save(tmp_path, text(wide(spell), ";"))))


@pytest.mark.parametrize(
    "spell",
    [
        lambda t: [f"{t:%d.%m.%Y}", f"{t:%H:%M:%S}"],
        lambda t: [f"{t:%m/%d/%Y}", f"{t:%I:%M:%S %p}"],
        lambda t: [f"{t:%Y%m%d}", f"{t:%H%M%S}"],
        lambda t: [f"{t:%Y-%m-%d} 00:00:00", f"1899-12-30 {t:%H:%M:%S}"],
        lambda t: [int(serial(t)), serial(t) % 1],
    ],
)
def test_date_and_time_in_two_columns(tmp_path, spell):
    assert_clean(read(save(tmp_path, wide(spell, headings=("Datum", "Uhrzeit", *TAGS)))))


@pytest.mark.parametrize(
    "spell",
    [
        lambda t: int(t.timestamp()),
        lambda t: t.timestamp(),
        *(
            lambda t, zone=zone: f"{t.astimezone(ZoneInfo(zone)):%d %b %Y %X %Z}"
            for zone in ("Europe/Berlin", "America/Los_Angeles", "Australia/Sydney")
        ),
        lambda t: int(t.timestamp()) * 1000,
        lambda t: int(t.timestamp()) * 10**9,
        lambda t: f"{t:%Y-%m-%dT%H:%M:%S}Z",
        lambda t: f"{t:%Y-%m-%d %H:%M:%S} UTC",
        lambda t: t.astimezone(timezone(timedelta(hours=9))).isoformat(),
        lambda t: t.astimezone(timezone(timedelta(hours=t.second % 3))).isoformat(),
        lambda t: f"{t.astimezone(timezone(-timedelta(hours=3.5))):%m/%d/%Y %I:%M:%S %p %z}",
    ],
)
def test_times_that_name_an_instant(tmp_path, spell):
    assert_clean(read(save(tmp_path, wide(spell, times=IN_UTC))), IN_UTC)


def test_a_heading_that_says_utc_wins_over_the_plants_zone(tmp_path):
    assert_clean(read(save(tmp_path, wide(headings=("Time (UTC)", *TAGS))), timezone="Asia/Tokyo"), IN_UTC)


@pytest.mark.parametrize(
    "rows",
    [
        wide(lambda t: t, float),
        wide(),
        wide(serial, float),
        wide(lambda t: [t.date(), t.time()], float, ("Date", "Time", *TAGS)),
        [[], [None, "Trend"], *([None, None, *row] for row in wide(lambda t: t, float))],
        long(row=lambda *sample: sample),
    ],
    ids=["typed", "as text", "serials", "date and time", "away from the corner", "long"],
)
def test_workbooks(tmp_path, rows):
    assert_clean(read(workbook(tmp_path / "history.xlsx", About=[["Exported by hand"]], Data=rows)))


def test_a_sheet_for_each_day(tmp_path):
    assert_clean(read(workbook(tmp_path / "h.xlsx", Mon=[HEAD, *BODY[:4]], Tue=[HEAD, *BODY[4:]])))


@pytest.mark.parametrize("rows", [wide(lambda t: t, float), wide(), long(row=lambda *sample: sample)])
def test_parquet(tmp_path, rows):
    pl.DataFrame(rows[1:], schema=rows[0], orient="row").write_parquet(tmp_path / "h[1].parquet")
    assert_clean(read(tmp_path / "h[1].parquet"))


def test_parquet_with_a_zone(tmp_path):
    frame = pl.DataFrame(VALUES, schema=TAGS, orient="row").with_columns(ts=pl.Series(IN_UTC))
    zoned = pl.col("ts").dt.convert_time_zone("Asia/Tokyo").dt.cast_time_unit("ns")
    frame.with_columns(zoned).write_parquet(tmp_path / "h.parquet")
    assert_clean(read(tmp_path / "h.parquet"), IN_UTC)


def test_files_that_overlap_in_any_order_and_form(tmp_path):
    late = workbook(tmp_path / "late.xlsx", Data=[HEAD, *BODY[3:]])
    assert_clean(read(late, save(tmp_path, long()[:21])))


def test_a_file_for_each_tag(tmp_path):
    assert_clean(read(*(save(tmp_path, [[r[0], r[n]] for r in wide()], f"{n}.csv") for n in range(1, 5))))


def test_a_number_as_a_heading(tmp_path):
    path = save(tmp_path, wide(headings=("Time", *TAGS[:3], "1043")))
    assert_clean(read(path, config=CONFIG.replace("s=TI101.PV", "i=1043")))


def test_a_column_key_wins_over_the_tag(tmp_path):
    rows = [[*row, "Heat" if n == 0 else row[4]] for n, row in enumerate(wide())]
    rows[1:] = [[*row[:4], 20, row[5]] for row in rows[1:]]
    assert_clean(read(save(tmp_path, rows), config=CONFIG.replace('"degC"', '"degC", column = "Heat"')))
