"""The whole service as a process. benchmarks/crash.py and benchmarks/soak do the same at length."""

import socket

import pytest

from benchmarks import crash
from benchmarks.soak import rounds

pytestmark = pytest.mark.timeout(400)


async def test_kills_lose_no_total_no_acknowledgement_and_no_alarm(tmp_path):
    report = await crash.run(tmp_path, kills=2, seed=1)  # one with a sound disk, and one with a stalled one
    assert report.faults == []
    assert report.acknowledgements > 0
    assert report.totals_compared == 3 * len(crash.VALVES)


@pytest.mark.skipif(not hasattr(socket, "AF_UNIX"), reason="the soak plays systemd, and sends SIGHUP")
async def test_a_short_soak_breaks_no_rule(tmp_path):
    """Each kind of fault has a quick test of its own, so a few that need no restart will do."""
    kinds = ["cut", "fault_code", "pump_stops", "locked_quality", "valve_returns"]
    report = await rounds.run(tmp_path, kinds, longest_fault=0.5, lag=10.0)
    assert report.failures == []
    assert report.recoveries.keys() == set(kinds)
    for judged in (
        "Good flows judged",
        "Moves of Heartbeat judged",
        "Totals judged",
        "Journal entries sought",
    ):
        assert report.counts[judged] > 0
