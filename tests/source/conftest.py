import pytest

from tests.support.dcs import Dcs


@pytest.fixture
async def dcs(no_task_left):
    async with Dcs({"A": 1.0, "B": 2.0}) as server:
        yield server
