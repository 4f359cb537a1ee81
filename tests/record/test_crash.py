"""The whole service as a process. benchmarks/crash.py and soak.py do the same at length."""

import pytest

from benchmarks import crash, soak

pytestmark = pytest.mark.timeout(400)


async def test_kills_lose_no_total_no_acknowledgement_and_no_alarm(tmp_path):
    report = await crash.run(tmp_path, kills=3, seed=2)
    assert report.faults == []
    assert report.acknowledgements > 0
    assert report.totals_compared > len(crash.VALVES)


async def test_one_short_round_of_every_fault_leaves_no_wrong_value(tmp_path):
    report = await soak.run(tmp_path, seconds=0, seed=1, longest_fault=1.0)
    assert report.wrong == []
    assert report.judged > 0
    assert max(max(times) for times in report.recoveries.values()) < soak.RECOVERY
    assert not [line for line in report.log if "Traceback" in line]
