"""The whole service in this process."""

import asyncio
import inspect
from contextlib import asynccontextmanager
from pathlib import Path

import tomlkit

from flowsoft.config.load import load_config
from flowsoft.live.service import Service
from tests.source.harness import PATIENT
from tests.support.plant import valve_table
from tests.support.processes import ANY_ADDRESS, ANY_URL, lasting, until

PACKAGE = str(Path(inspect.getfile(Service)).parent)
TAGS = {"mv": 100.0, "p1": 1100.0, "p2": 1000.0, "other": 50.0, "target": 0.0}


class Plant:
    """A configuration file that a test can change."""

    def __init__(self, folder, source_url):
        self.path = folder / "plant.toml"
        self.tables = {
            "cycle": "100 ms",
            "source": {"url": source_url, "security": "none", "timeout": PATIENT},
            "server": {"url": ANY_URL},
            "web": {"listen": ANY_ADDRESS},
            "valves": {"V": valve_table()},
        }
        self.save()

    def save(self, **valves):
        self.tables["valves"] |= valves
        self.path.write_text(tomlkit.dumps(self.tables), encoding="utf-8")


@asynccontextmanager
async def serving(path, config=None):
    before, service = asyncio.all_tasks(), Service(config or load_config(path))
    task = asyncio.create_task(service.run())
    try:
        await until(lambda: service.started.is_set() or (task.done() and task.result()))
        yield service
        assert not task.done()
    finally:
        task.cancel()
        await asyncio.wait([task])
    ours = [
        each
        for each in asyncio.all_tasks() - before
        if each.get_coro().cr_code.co_filename.startswith(PACKAGE)
    ]
    assert not await lasting(ours)


def flows(service):
    return [round(flow, 6) for flow in service.frame.results.flow.tolist()]
