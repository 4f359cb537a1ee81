"""Files that are read while their writer pauses, and what the log says of a reload."""

import asyncio
import logging
import os
import time

import pytest

from flowsoft.config.load import load_config, parse_config
from flowsoft.live.differences import differences
from flowsoft.live.unfinished import load_when_finished, sign_of_a_cut, text_of
from tests.service.rig import Plant, serving
from tests.support.plant import WATER_TEMPLATE, valve_table
from tests.support.processes import refusing_url, until

pytestmark = pytest.mark.virtual_clock

LIST = "name,template,cv\nA,usual,100\nB,usual,310\nC,usual,50\n"
WHOLE = {"A": 100, "B": 310, "C": 50}


@pytest.fixture
def plant(tmp_path, caplog):
    caplog.set_level(logging.INFO, "flowsoft")
    with refusing_url() as url:
        plant = Plant(tmp_path, url)
        plant.list = tmp_path / "list.csv"
        plant.list.write_text(LIST, encoding="utf-8")
        plant.tables |= {"cycle": "1 s", "valve_list": "list.csv", "valves": {}}
        plant.tables["templates"] = {"usual": valve_table(kv=None)}
        plant.save()
        yield plant


def ratings(valves):
    return {valve.name: valve.rated_cv for valve in valves}


@pytest.mark.parametrize(("end", "pause"), [("B,usual,31", 20), ("B,usual,310\n", 8)])
async def test_a_list_whose_writer_pauses_never_goes_live_in_part(plant, caplog, end, pause):
    text = LIST.replace("100", "120")
    async with serving(plant.path) as service:
        plant.list.write_text(text[: text.index(end) + len(end)], encoding="utf-8")
        await asyncio.sleep(pause)
        assert ratings(service.frame.assets) == WHOLE
        plant.list.write_text(text, encoding="utf-8")
        await until(lambda: ratings(service.frame.assets) == WHOLE | {"A": 120}, 3)
    assert (caplog.text.count("may be cut short"), caplog.text.count("Reloaded")) == (1, 1)


async def test_a_configuration_or_a_newly_named_list_waits_too_unless_a_reload_is_asked(plant, caplog):
    plant.tables["valves"] = plant.tables.pop("valves")  # last in the file
    plant.save(D={"template": "usual", "cv": 310})
    async with serving(plant.path) as service:
        text = plant.path.read_text(encoding="utf-8")
        plant.path.write_text(text[: text.index("[valves.D")], encoding="utf-8")
        await asyncio.sleep(8)
        plant.list.with_name("new.csv").write_text("name,template,cv\nE,usual,31", encoding="utf-8")
        plant.path.write_text(text.replace("list.csv", "new.csv"), encoding="utf-8")
        await asyncio.sleep(8)
        assert (caplog.text.count("may be cut short"), caplog.text.count("Reloaded")) == (2, 0)
        service.request_reload()
        await until(lambda: ratings(service.frame.assets) == {"D": 310, "E": 31}, 1)


async def test_a_whole_list_with_no_last_line_end_loads_and_the_log_says_what_changed(plant, caplog):
    async with serving(plant.path) as service:
        plant.list.write_text("name,template,cv\nA,usual,100\nB,usual,300\nD,usual,7", encoding="utf-8")
        await until(lambda: ratings(service.frame.assets) == {"A": 100, "B": 300, "D": 7}, 14)
        assert caplog.messages[-3:] == [
            "Added 1 valve: D.",
            "Changed 1 valve: B (rated_cv).",
            "Removed 1 valve: C.",
        ]
        plant.tables["cycle"] = "2 s"
        plant.save()  # the list has waited once, and does not again
        await until(lambda: "Changed the settings: cycle." in caplog.messages, 3)


@pytest.mark.parametrize("writer", ["pauses", "has just finished", "finished long ago"])
async def test_a_start_waits_only_for_a_list_that_is_being_written(plant, writer):
    plant.list.write_text(
        LIST[: LIST.index("310") + 2] if writer == "pauses" else LIST[:-1], encoding="utf-8"
    )
    began = time.time()
    os.utime(plant.list, (began, began - 3600 * (writer == "finished long ago")))
    loading = asyncio.create_task(load_when_finished(lambda: load_config(plant.path)))
    await asyncio.sleep(4)
    assert loading.done() == (writer == "finished long ago")
    if writer == "pauses":
        plant.list.write_text(LIST, encoding="utf-8")
    assert ratings((await loading).valves) == WHOLE


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_cut_shows_and_usual_edits_do_not_wait(tmp_path, encoding, line_end):
    def saved(text):
        (tmp_path / "list").write_bytes(text.replace("\n", line_end).encode(encoding))
        return text_of(tmp_path / "list")

    text = LIST.replace("B", "給水弁")
    before = saved(text)
    assert all(sign_of_a_cut(saved(text[:end]), before) for end in range(1, len(text)))
    edits = [text + "D,usual,1\n", text.replace("50", "5"), text.replace("A,usual,100\n", "")]
    assert [sign_of_a_cut(saved(edit), before) for edit in edits] == [None] * 3


TABLES = "".join(f'[valves.{name}]\ncv = 310\ntemplate = "usual"\n' for name in "ABC")


@pytest.mark.parametrize(
    ("name", "before", "after", "waits"),
    [
        ("list.csv", LIST[:-1], LIST[:-1].replace("310", "31"), False),  # as Notepad leaves it
        ("list.csv", LIST[:-1], LIST[:-2], True),
        ("list.csv", "", 'name,template,cv\nA,"usual"', True),
        ("plant.toml", TABLES, TABLES[TABLES.index("[valves.B") :], False),
        ("plant.toml", TABLES, TABLES[: TABLES.index("[valves.C")], True),
        ("plant.toml", TABLES, TABLES[: TABLES.index("\n[valves.C")], True),
        ("plant.toml", "", TABLES[:-1], False),
        ("plant.toml", "", TABLES + "    ", False),
        ("plant.toml", "", TABLES + "fl = 0.9", True),
    ],
)
def test_only_an_end_that_is_in_doubt_waits(tmp_path, name, before, after, waits):
    def saved(text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return text_of(tmp_path / name)

    assert bool(sign_of_a_cut(saved(after), saved(before))) == waits


def test_an_edit_in_another_area_is_no_difference_here():
    text = WATER_TEMPLATE + "".join(
        f'[valves.{name}]\ntemplate = "water"\narea = "{name}"\n' for name in "XY"
    )
    old, new = (parse_config(each, areas=("X",)) for each in (text, f'{text}description = "new"\n'))
    assert list(differences(old, new)) == []
