"""Ways to leave the DCS with a dead Flow, Quality 0 and a moving Heartbeat."""

import asyncio

from benchmarks.soak.scene import restarts
from benchmarks.soak.station import RECOVERY
from tests.source.heartbeat_rig import BAD
from tests.support.processes import flowsoft


async def locked_quality(scene):
    scene.dcs.locked = {f"{scene.valve}.Quality"}
    async with scene.reading({f"{scene.valve}.MV": 7.0}, "BadSensorFailure"):
        await scene.shows([scene.valve], BAD)
        scene.dcs.locked = set()


async def locked_flow(scene):
    dcs, valve = scene.dcs, scene.valve
    dcs.locked = {f"{valve}.Flow"}
    await scene.station.expect("write-back", "Quality 2", lambda: dcs.get(f"{valve}.Quality") == BAD)
    await scene.wait()
    dcs.locked = set()


async def remove_in_outage(scene):
    """One save removes a valve and changes source.timeout."""
    dcs, station = scene.dcs, scene.station
    dcs.frozen = True
    await station.expect("quality", "Bad", lambda: station.screen.quality(scene.valve) == BAD)
    del station.listed[scene.valve]
    station.toggle_timeout()
    await station.reload()
    dcs.frozen = False
    dcs.cut()
    beats = dcs.beats.total()
    await station.expect("heartbeat", "a move", lambda: dcs.beats.total() > beats, RECOVERY)
    await scene.leave_out(scene.valve)


@restarts
async def kill_and_remove(scene):
    await scene.station.kill()
    del scene.station.listed[scene.valve]
    await scene.station.start()
    await scene.leave_out(scene.valve)


@restarts
async def stop_after_reload(scene):
    """On a slow link, with a new session under way."""
    dcs, station = scene.dcs, scene.station
    dcs.delay = 0.1
    station.toggle_timeout()
    await station.reload()
    await asyncio.sleep(0.1)
    await station.stop()
    if left := [valve for valve in station.listed if dcs.get(f"{valve}.Quality") != BAD]:
        scene.report.fail("write-back", f"no sign-off for {len(left)} valves")
    dcs.delay = 0.0
    await station.start()


async def shared_heartbeat(scene):
    """It is allowed, though it breaks the rule once one area's service dies. So there must be warnings."""
    station, warning = scene.station, "is shared by the areas"
    mark = station.log_mark()
    station.listed[scene.valve] = "Other"
    await station.reload()
    await station.expect_in_log(warning, mark)
    checked = await asyncio.to_thread(flowsoft, "check", station.service.config, cwd=station.checkout)
    if warning not in checked.stdout:
        scene.report.fail("check", "no warning")
    await scene.leave_out(scene.valve)
