"""Totals by period. The rig's valve passes 0.01 m3 a second."""

import csv
import io
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from flowsoft.store.journal import Journal
from flowsoft.store.periods.calendar import Calendar
from tests.record.rig import Rig

BERLIN, SIX = ZoneInfo("Europe/Berlin"), timedelta(hours=6)
SLOW = 'cycle = "10 min"\n'


def rig_at(folder, start, valves=None, head=SLOW):
    rig = Rig(folder, valves, head)
    rig.time = datetime.fromisoformat(start)
    return rig


def table(rig, by="hour", zone=UTC, day_starts=timedelta()):
    return Journal(rig.state_dir).totals(
        rig.config.assets, Calendar(by, zone, day_starts), None, rig.time, 10**6
    )


@pytest.mark.parametrize(
    ("calendar", "day", "expected"),
    [
        (
            Calendar("day", BERLIN, SIX),
            date(2026, 3, 28),
            ["2026-03-28T06:00:00+01:00", "2026-03-29T06:00:00+02:00"],
        ),
        (
            Calendar("day", BERLIN, timedelta(hours=2.5)),
            date(2026, 3, 28),
            ["2026-03-28T02:30:00+01:00", "2026-03-29T03:30:00+02:00"],
        ),
        (
            Calendar("day", BERLIN, timedelta(hours=2.5)),
            date(2025, 10, 26),
            ["2025-10-26T02:30:00+02:00", "2025-10-27T02:30:00+01:00"],
        ),
        (
            Calendar("month", BERLIN, SIX),
            date(2026, 3, 9),
            ["2026-03-01T06:00:00+01:00", "2026-04-01T06:00:00+02:00"],
        ),
        (
            Calendar("month", BERLIN),
            date(1970, 1, 2),
            ["1970-01-01T00:00:00+01:00", "1970-02-01T00:00:00+01:00"],
        ),
        (
            Calendar("hour", ZoneInfo("Asia/Kathmandu")),
            date(2026, 1, 1),
            ["2026-01-01T00:00:00+05:45", "2026-01-01T01:00:00+05:45"],
        ),
    ],
)
def test_where_periods_start(calendar, day, expected):
    since = calendar.seconds(datetime.fromisoformat(day.isoformat()), 0)
    assert [
        calendar.start(edge).isoformat() for edge in calendar.edges(since, since + 60).tolist()
    ] == expected


@pytest.mark.virtual_clock
@pytest.mark.parametrize(("start", "hours"), [("2026-03-27T23:00Z", 23), ("2025-10-24T22:00Z", 25)])
async def test_the_days_on_which_clocks_change(tmp_path, start, hours):
    async with rig_at(tmp_path, start, head='cycle = "1 h"\n').running() as rig:
        for step in (0, *[3600] * 60):
            rig.step(step)
        await rig.record.flush()
    days = table(rig, "day", BERLIN).columns
    assert days["good_h"][:, 0] == pytest.approx([24, hours, 36 - hours])
    assert days["total"][:, 0] == pytest.approx(36 * days["good_h"][:, 0], rel=1e-3)
    assert days["unmeasured_h"][:, 0].tolist() == [0, 0, hours - 12]


@pytest.mark.virtual_clock
@pytest.mark.parametrize("seed", range(2, 4))
async def test_periods_add_up_to_the_growth_of_total(tmp_path, seed):
    """Over 40 valves, so that a kill can come between checkpoints. The first is watched, in m3."""
    rng, others = np.random.default_rng(seed), dict.fromkeys((f"X{n}" for n in range(80)), "")
    rig, given_up = rig_at(tmp_path, "2025-10-25T21:53Z", {"FV-1": "", **others}), 0.0
    for life in range(3):
        async with rig.running():
            for event in rng.integers(0, 9, 20):
                rig.inputs["FV-1.MV"], rig.bad = rng.uniform(0, 100), {"FV-1.MV"} if event == 0 else set()
                rig.step(rng.choice([0.7, 1.1, 400, 2000, 9000]))
                await rig.record._recorder.save()
                per_unit = 0.9991 if "t/h" in rig.valves["FV-1"] else 1
                if event == 1:
                    given_up += await rig.total() / per_unit
                    await rig.record.reset_total("FV-1", "ann")
                elif event == 2:
                    rig.reload(rig.valves | {"FV-1": 'flow_unit = "t/h"' * (per_unit == 1)})
                elif event == 3:
                    rig.time -= timedelta(seconds=1000)
            for _ in range(2):
                rig.step(0.5)
                await rig.record._recorder.save()
            killed = rig.crash_copy(tmp_path / str(life))
        killed.time, killed.valves = (
            rig.time + timedelta(seconds=rng.uniform(0, 5000)),
            {"FV-1": "", **others},
        )
        rig = killed
        rig.configure()
        [kept] = (it.tally for it in Journal(rig.state_dir).ranking() if it.tally.valve == "FV-1")
        growth = given_up + kept.total / (0.9991 if kept.total_unit == "t" else 1)
        rig.time += timedelta(hours=3)
        for calendar in (("hour", ZoneInfo("Asia/Kolkata")), ("day", BERLIN, SIX), ("month",)):
            assert table(rig, *calendar).columns["total"][:, 0].sum() == pytest.approx(growth, rel=1e-9)


@pytest.mark.virtual_clock
async def test_what_a_full_disk_holds_up_still_goes_to_its_own_hour(tmp_path, monkeypatch):
    async with rig_at(tmp_path, "2026-01-05T09:00Z").running() as rig:
        await rig.skip(0)
        with monkeypatch.context() as full:
            full.setattr(
                "flowsoft.store.rows.write_episodes", lambda *_: (_ for _ in ()).throw(OSError(28, "full"))
            )
            for _ in range(12):
                await rig.skip(600)
            assert rig.record.trouble
    assert table(rig).columns["total"][:, 0] == pytest.approx([36, 36], rel=1e-3)


@pytest.mark.virtual_clock
async def test_a_damaged_quarter_costs_only_itself_and_total_goes_on(tmp_path):
    async with rig_at(tmp_path, "2026-01-05T09:00Z", head='cycle = "15 min"\n').running() as rig:
        for step in (0, 900, 900, 900, 900):
            rig.step(step)
    last = int(datetime.fromisoformat("2026-01-05T09:45Z").timestamp()) // 900
    rig.sql("UPDATE period_sum SET sums = x'00', covered = x'00' WHERE quarter >= ?", last)
    async with rig.running():
        for step in (0, 900, 900, 900, 900):
            await rig.skip(step)
        assert (await rig.total(), rig.record.trouble) == (pytest.approx(72, rel=1e-3), "")
    assert table(rig).columns["total"][:2, 0] == pytest.approx([27, 36], rel=1e-3)


@pytest.fixture
def history(tmp_path):
    """From 08:00 to 12:00 the valve passes 18 m3/h at a quarter of the drop."""
    rows = (f"2026-01-05 {8 + at // 60:02}:{at % 60:02},100,977\n" for at in range(241))
    (tmp_path / "old.csv").write_text("time,FV-1.MV,FV-1.P2\n" + "".join(rows), encoding="utf-8")
    return tmp_path / "old.csv"


def exported(cli, rig, *flags):
    cli(
        "totals",
        rig.path,
        "--by",
        "hour",
        "--until",
        "2026-01-05 12:00",
        "-o",
        rig.path.with_suffix(".csv"),
        *flags,
    )
    rows = list(csv.DictReader(io.StringIO(rig.path.with_suffix(".csv").read_text("utf-8-sig"))))
    return {
        key: [float(row[key]) if key[0] in "tgf" or "_h" in key else row[key] for row in rows]
        for key in rows[0]
    }


@pytest.mark.virtual_clock
async def test_a_replay_fills_only_what_was_not_measured_and_only_once(tmp_path, cli, history):
    async with rig_at(tmp_path, "2026-01-05T09:20:30Z").running() as rig:
        for step, is_bad in ((0, False), (600, False), (600, True), (600, False), (600, False), (600, False)):
            rig.bad = {"FV-1.MV"} if is_bad else set()
            rig.step(step)
        total = await rig.total()
    assert "Give --timezone" in cli("replay", rig.path, history, "--into-record").stderr
    for added in ("63", "0"):
        assert (
            f"FV-1   {added}" in cli("replay", rig.path, history, "--into-record", "--timezone", "UTC").stdout
        )
        found = exported(cli, rig)
        assert found["filled_h"] == pytest.approx([1, 40.5 / 60, 49.5 / 60, 1], abs=1e-5)
        assert np.subtract(found["total"], found["filled"]) == pytest.approx([0, 11.7, 6.3, 0], rel=1e-3)
        assert (found["unmeasured_h"], found["start"][0]) == ([0] * 4, "2026-01-05T08:00:00+00:00")
    [action] = Journal(rig.state_dir).actions()
    assert (action.verb, "in 3.5 h, from old.csv" in action.comment) == ("fill", True)
    async with rig.running():
        assert await rig.total() == total


def test_a_replay_starts_a_record_and_prints_the_same_table(tmp_path, cli, history):
    rig = Rig(tmp_path)
    rig.configure()
    flags = "--by", "day", "--timezone", "Asia/Kolkata", "--day-starts", "09:30"
    replayed = cli("replay", rig.path, history, "--into-record", *flags).stdout
    recorded = cli("totals", rig.path, *flags, "--until", "2026-01-06").stdout
    for start, total in (("2026-01-04T09:30:00+05:30", "27.0"), ("2026-01-05T09:30:00+05:30", "45.0")):
        assert [f"{start}  FV-1   {total}" in each for each in (replayed, recorded)] == [True, True]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--day-starts", "06:10"], "quarter of an hour"),
        (["--timezone", "Berlin"], "Europe/Berlin"),
        (["--valve", "FV1"], 'Did you mean "FV-1"'),
        (["--by", "hour", "--since", "2001-01-01"], "over 10,000 periods"),
        (["--since", "9999-12-31"], "period is empty"),
    ],
)
def test_mistakes(tmp_path, cli, flags, words):
    rig = Rig(tmp_path)
    rig.configure()
    rig.restore("version-2.sql")
    assert words in cli("totals", rig.path, *flags).stderr
