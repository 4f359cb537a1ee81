"""Readings that are no measurement, whether or not the DCS says so."""

from benchmarks.running_service import NORMAL
from benchmarks.soak.plant import INLET, TOP
from tests.source.analog import HIGH_LIMIT, change_unit
from tests.source.heartbeat_rig import BAD, GOOD, UNCERTAIN

LAST_USABLE = "UncertainNoCommunicationLastUsableValue"


async def _misread(scene, values, quality, reason, status="Good"):
    async with scene.reading(values, status):
        await scene.shows(sorted({name.partition(".")[0] for name in values}), quality, reason)


async def downscale(scene):
    await _misread(scene, {"Ranged.P2": 3.6}, BAD, "outside its range")  # mA


async def upscale(scene):
    await _misread(scene, {"Ranged.P1": 1.07 * TOP}, BAD, "outside its range")


async def saturated(scene):
    await _misread(scene, {"Ranged.P1": TOP, "Ranged.P2": 20.0}, UNCERTAIN, "end of its range")


async def fault_code(scene):
    await _misread(scene, {"V1.P1": 32767.0, "V2.P1": 99999.0}, BAD, "fault code")


async def zero_pressure(scene):
    await _misread(scene, {f"{scene.valve}.P2": 0.0}, BAD, "")


async def dead_rtd(scene):
    await _misread(scene, {"Warm.T": 0.0}, BAD, "")


async def spike(scene):
    scene.seconds = min(scene.seconds, 10)  # a step that lasts 300 cycles is believed
    await _misread(scene, {"Warm.P1": INLET + 400}, BAD, "max_step")


async def one_percent(scene):
    await _misread(scene, {"Shut.Position": 1.0}, UNCERTAIN, "reads 1")


async def sensor_failure(scene):
    await _misread(scene, {f"{scene.valve}.MV": 7.0}, BAD, "sensor failure", "BadSensorFailure")


async def last_usable(scene):
    await _misread(scene, {f"{scene.valve}.P2": NORMAL}, BAD, "last usable value", LAST_USABLE)


async def initial_value(scene):
    await _misread(scene, {f"{scene.valve}.P2": NORMAL}, BAD, "initial value", "UncertainInitialValue")


async def all_last_usable(scene):
    plant, screen = scene.plant, scene.station.screen
    async with scene.reading({name: scene.dcs.get(name) for name in plant.inputs}, LAST_USABLE):
        await scene.shows(list(plant.valves), BAD)
        await scene.station.expect("link", "Connected false", lambda: not screen.value("Flowsoft.Connected"))


async def limit_bit(scene):
    await _misread(scene, {f"{scene.valve}.P1": INLET - 50}, UNCERTAIN, "at a limit", HIGH_LIMIT)


async def local_override(scene):
    await _misread(scene, {f"{scene.valve}.P1": INLET - 50}, UNCERTAIN, "override", "GoodLocalOverride")


async def manual_mv(scene):
    """No fault: on mv, an override and a limit are normal."""
    scene.plant.statuses = {"V1.MV": "GoodLocalOverride", "V2.MV": HIGH_LIMIT}
    await scene.wait()
    await scene.shows(["V1", "V2"], GOOD)
    scene.plant.statuses = {}


async def changed_unit(scene):
    name = f"{scene.valve}.P2"
    await change_unit(scene.dcs, name, "bar", NORMAL / 100)
    await scene.shows([scene.valve], BAD, "changed its unit")
    await change_unit(scene.dcs, name, "kPa", NORMAL)


async def pump_stops(scene):
    """The pressures stay as they were, so only `running` tells."""
    plant, screen = scene.plant, scene.station.screen
    plant.stopped.add("Pumped")
    plant.note_flow("Pumped")
    async with scene.reading({"Pumped.Run": False}):
        await scene.station.expect("wrong value", "no flow", lambda: screen.value("Pumped.Flow") == 0)
        await scene.wait()
    plant.stopped.clear()
    plant.note_flow("Pumped")


async def running_bad(scene):
    await _misread(scene, {"Pumped.Run": True}, BAD, "device failure", "BadDeviceFailure")
