import pytest

from tests.record.rig import Rig


@pytest.fixture
async def rig(tmp_path, no_task_left):
    """One valve, FV-1, whose alarms have no delay, in normal flow."""
    async with Rig(tmp_path).running() as rig:
        await rig.run()
        yield rig
