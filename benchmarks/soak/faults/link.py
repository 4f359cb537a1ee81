"""The source, and the way to it."""

import asyncio


async def restart(scene):
    dcs = scene.dcs
    scene.plant.is_served = False
    await dcs.stop()
    await scene.wait()
    dcs.frozen = False
    dcs.namespaces = dcs.namespaces[::-1]  # renumbered
    await dcs.start()
    scene.plant.is_served = True


async def freeze(scene):
    scene.dcs.frozen = True
    await scene.wait()
    scene.dcs.frozen = False


async def cut(scene):
    scene.dcs.cut()


async def silence(scene):
    """Reads work, but no change is sent."""
    scene.plant.tells = False
    await scene.wait()
    scene.plant.tells = True


async def freeze_reload_restart(scene):
    scene.dcs.frozen = True
    scene.station.save("# changed\n")
    await asyncio.sleep(scene.seconds / 2)
    await restart(scene)
