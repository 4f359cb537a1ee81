"""A meter that was there for one survey has a `column` and no `tag`. The live commands go without it."""

import asyncio

import pytest

from tests.service.rig import TAGS, Plant, flows, serving
from tests.support.dcs import Dcs
from tests.support.plant import valve_table
from tests.support.processes import flowsoft, until

SURVEYED = valve_table(reference={"column": "clamp-on", "unit": "m3/h"})


@pytest.fixture
async def plant(tmp_path):
    async with Dcs(TAGS) as dcs:
        plant = Plant(tmp_path, dcs.url)
        plant.save(V=SURVEYED)
        yield plant


async def test_check_needs_no_tag_for_it(plant):
    assert (await asyncio.to_thread(flowsoft, "check", plant.path, "--connect")).returncode == 0


@pytest.mark.virtual_clock
async def test_run_and_reload_need_no_tag_for_it(plant):
    async with serving(plant.path) as service:
        plant.save(W=SURVEYED)
        service.request_reload()
        await until(lambda: flows(service) == [100, 100])
        assert list(service.frame.reasons) == ["", ""]
