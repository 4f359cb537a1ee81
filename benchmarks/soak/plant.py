"""The valves, their signals on the DCS, and the truth about their flows."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass, field

from benchmarks.running_service import CAVITATING, NORMAL
from tests.source.analog import describe, unit
from tests.source.heartbeat_rig import BAD, GOOD, StrictDcs, tag

INLET, TOP = 1002.0, 1600.0  # kPa: P1, and the top of a transmitter's range
# Each opening climbs a ladder and starts again, so a flow tells when it was last true.
LOWEST, RUNG, RUNGS, STEP = 20.0, 0.5, 150, 0.4  # %, %, count, s
REMEMBERED = 100  # steps; less than once round the ladder
HEARTBEAT = "Heartbeat"  # StrictDcs watches the tags that start with H


def signal(name, **keys):
    return {"tag": tag(f"{{name}}.{name}"), **keys}


@dataclass(frozen=True)
class Valve:
    # Kv is m3/h of water at a drop of 1 bar, so a linear Kv 100 passes its opening in %.
    flow: Callable = lambda opening: opening
    keys: dict = field(default_factory=dict)  # beyond COMMON_KEYS
    signals: dict = field(default_factory=dict)  # beyond COMMON_SIGNALS
    cavitates: bool = False
    suits_1_0: bool = True


COMMON_SIGNALS = {"MV": LOWEST, "P1": INLET, "P2": NORMAL, "Flow": 0.0, "Quality": BAD}
COMMON_KEYS = {
    "characteristic": "linear",
    "rangeability": 10_000,  # as near to a line through zero as is allowed
    "fl": 0.9,
    "kc": 0.5,
    "fluid": {
        "phase": "liquid",
        "density": "999.1 kg/m3",
        "vapor_pressure": "2 kPaA",
        "critical_pressure": "22064 kPaA",
    },
    "mv": signal("MV"),
    "p1": signal("P1", unit="kPaA"),
    "p2": signal("P2", unit="kPaA"),
    "alarm": {"on_delay": "0.1 s", "off_delay": "0.1 s"},
    "write_back": {"Flow": tag("{name}.Flow"), "Quality": tag("{name}.Quality"), "Heartbeat": tag(HEARTBEAT)},
}
PLAIN = [f"V{n}" for n in range(15)]
VALVES = dict.fromkeys(PLAIN, Valve()) | {
    "Ranged": Valve(
        keys={
            "p1": signal("P1", unit="kPaG", range=[0, TOP]),
            "p2": signal("P2", unit="kPaG", range=[0, TOP], raw=[4, 20]),
        },
        signals={"P2": 4 + 16 * NORMAL / TOP},
        suits_1_0=False,
    ),
    # Water at 140 degC and 1 MPa weighs 926.5 kg/m3. Cold, it would not cavitate at this drop of 4 bar.
    "Warm": Valve(
        flow=lambda opening: opening * math.sqrt(4 * 999.1 / 926.5),
        keys={
            "fluid": "water",
            "p1": signal("P1", unit="kPaA", max_step=1),
            "temperature": signal("T", unit="degC", range=[0, 200]),
        },
        signals={"P2": INLET - 400, "T": 140.0},
        cavitates=True,
        suits_1_0=False,
    ),
    "Pumped": Valve(
        flow=lambda opening: (opening**-2 + 150**-2) ** -0.5,  # two Kv in series
        keys={"upstream": {"loss": {"kv": 150}}, "running": signal("Run")},
        signals={"Run": True},
        suits_1_0=False,
    ),
    "Shut": Valve(
        flow=lambda opening: 0.0,
        keys={"characteristic": "on_off", "rangeability": None, "mv": None, "position": signal("Position")},
        signals={"Position": 0.0},
    ),
    "Cavitating": Valve(
        flow=lambda opening: opening * math.sqrt(6), signals={"P2": CAVITATING}, cavitates=True
    ),
}


class Plant:
    """The process goes on whether or not its server can tell anyone."""

    def __init__(self, valves):
        self.valves = valves
        tags = {
            f"{name}.{signal}": value
            for name, valve in valves.items()
            for signal, value in (COMMON_SIGNALS | valve.signals).items()
        }
        self.inputs = [name for name in tags if not name.endswith((".Flow", ".Quality"))]
        self.dcs = StrictDcs(
            tags | {HEARTBEAT: 0}, namespaces=("urn:dcs", "urn:other"), configure=self._give_units
        )
        self.is_served = self.tells = True
        self.stopped = set()  # valves whose pump stands
        self.stuck = set()  # tags that a fault has taken over
        self.statuses = {}  # of openings that go on moving
        self.flows = dict.fromkeys(valves, 0.0)
        self._past = {name: deque(maxlen=REMEMBERED) for name in valves}  # flows and their ends, newest first
        self._spoiled = {}  # by valve: the best quality that it deserves, and since when

    async def _give_units(self, _):
        for name in PLAIN:
            await describe(self.dcs, f"{name}.P2", EngineeringUnits=unit("kPa"))

    async def move(self):
        for tick in range(10**9):
            for offset, name in enumerate(self.valves):
                self.dcs.tags[mv := f"{name}.MV"] = opening = LOWEST + RUNG * ((tick + 7 * offset) % RUNGS)
                self.note_flow(name)
                if self.is_served and mv not in self.stuck:
                    await self.dcs.set(mv, opening, self.statuses.get(mv, "Good"), tell=self.tells)
            self.dcs.writes.clear()  # or a long run fills the memory
            await asyncio.sleep(STEP)

    def note_flow(self, name):
        self._past[name].appendleft((self.flows[name], time.monotonic()))
        self.flows[name] = (
            0.0 if name in self.stopped else self.valves[name].flow(self.dcs.tags[f"{name}.MV"])
        )

    def age_of(self, name, flow, at):
        """For how long this flow had been untrue; infinite if it has not been true in living memory."""
        for true, until in ((self.flows[name], at), *self._past[name]):
            if math.isclose(flow, true, rel_tol=1e-3):
                return max(0.0, at - until)
        return math.inf

    @contextmanager
    def spoiling(self, names, quality):
        """Within the block, nobody can know these flows better than that."""
        self._spoiled |= dict.fromkeys(names, (quality, time.monotonic()))
        yield
        for name in names:
            del self._spoiled[name]

    def deserves(self, name, for_at_least=0.0):
        quality, since = self._spoiled.get(name, (GOOD, 0.0))
        return quality if time.monotonic() - since >= for_at_least else GOOD
