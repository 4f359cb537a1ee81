from datetime import UTC, datetime

import pytest

from flowsoft.engine.monitors.drift import DRIFT
from flowsoft.store.periods.calendar import Calendar
from tests.record.rig import Rig

pytestmark = pytest.mark.virtual_clock

METERED = 'reference = { tag = "ns=2;s=FT", unit = "m3/h" }\n'


async def drift_without_the_meter(rig):
    rig.bad.add("FT")
    async with rig.running():
        return rig.step().results.value(DRIFT)[0]


async def test_drift_outlives_a_crash_and_a_reload_but_not_a_new_trim(tmp_path):
    rig = Rig(tmp_path, {"FV-1": METERED})
    rig.inputs["FT"] = 1.1 * 36
    async with rig.running():
        await rig.run(5)
        rig.reload({"FV-0": "", "FV-1": f'{METERED}area = "North"'})
        assert rig.step().results.value(DRIFT)[1] == pytest.approx(10, abs=0.1)
        crashed = rig.crash_copy(tmp_path / "crashed")
    crashed.valves = {"FV-1": METERED}
    assert await drift_without_the_meter(crashed) == pytest.approx(10, abs=0.1)
    crashed.valves = {"FV-1": f"{METERED}kv = 40"}
    assert await drift_without_the_meter(crashed) == pytest.approx(float("nan"), nan_ok=True)


async def test_a_version_2_record_opens_with_its_drift_and_its_periods(tmp_path):
    """FV-1 passed 36 m3/h for 100 s, while its meter showed 10 % more. It began 40 s before 10:00."""
    rig = Rig(tmp_path, {"FV-1": METERED})
    rig.restore("version-2.sql")
    assert await drift_without_the_meter(rig) == pytest.approx(10, abs=0.1)
    assert rig.record.tally("FV-1").total == pytest.approx(1, rel=2e-3)
    hours = rig.record.journal.totals(
        rig.config.assets, Calendar("hour"), None, datetime(2026, 1, 5, 11, tzinfo=UTC), 9
    )
    assert hours.columns["total"][:, 0] == pytest.approx([0.4, 0.6], rel=2e-3)
