"""The valves' counters as one array, shaped (HEIGHT, valve), in memory and on the disk.

The rows are kg, m3 and kmol, the unmeasured seconds, the seconds in each regime, and the time of the last
reset. A blob is such an array as little-endian doubles, row by row, and then its CRC-32.
"""

import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from flowsoft.engine.engine import Engine
from flowsoft.physics.arrays import Floats
from flowsoft.physics.regime import Regime
from flowsoft.plant.units import BASES, FlowUnit
from flowsoft.plant.valve import Valve
from flowsoft.store.schema import Damaged
from flowsoft.store.tally import Tally

AMOUNTS, UNMEASURED, REGIMES, SINCE, HEIGHT = slice(0, 3), 3, slice(4, 12), 12, 13


def pack(array: Floats) -> bytes:
    raw = array.astype("<f8", copy=False).tobytes()
    return raw + zlib.crc32(raw).to_bytes(4, "little")


def unpack(blob: object) -> Floats:
    if not isinstance(blob, bytes) or len(blob) % 8 != 4 or zlib.crc32(blob[:-4]) != _crc(blob):
        raise Damaged("a checksum of the totals is wrong")
    return np.frombuffer(blob[:-4], "<f8").astype(np.float64)


def _crc(blob: bytes) -> int:
    return int.from_bytes(blob[-4:], "little")


@dataclass(frozen=True)
class Account:
    """One valve's column, with what is needed to read it without a configuration."""

    valve: str
    area: str
    flow_unit: FlowUnit
    seen: float  # when it was last counted
    column: Floats

    def tally(self) -> Tally:
        return Tally(
            self.valve,
            self.area,
            float(self.column[BASES.index(self.flow_unit.basis)] / self.flow_unit.size),
            self.flow_unit.total_name,
            datetime.fromtimestamp(self.column[SINCE], UTC),
            float(self.column[UNMEASURED]),
            dict(zip((regime.word for regime in Regime), self.column[REGIMES].tolist(), strict=True)),
        )


class Counters:
    """One engine's counters, and how much of each total is safely on the disk."""

    def __init__(self, valves: Sequence[Valve], engine: Engine) -> None:
        self.valves = valves
        self.index = {valve.name: index for index, valve in enumerate(valves)}
        self.is_known = np.zeros(len(valves), bool)  # the stored counters have been added to the engine's
        self.elsewhere = np.zeros(len(valves), bool)  # another service holds the valve
        self.stored = np.full((len(BASES), len(valves)), np.nan)
        self._since = np.zeros(len(valves))
        self._basis = np.array([BASES.index(valve.flow_unit.basis) for valve in valves], np.intp)
        self._totals = engine.totals

    def snapshot(self) -> Floats:
        totals = self._totals
        return np.vstack([totals.amounts, totals.unmeasured, totals.regime_time, self._since])

    def in_own_basis(self, array: Floats) -> Floats:
        return array[self._basis, np.arange(len(self._basis))]

    def mark_stored(self, array: Floats, is_checkpoint: bool) -> None:
        """Between checkpoints only each valve's own basis reaches the disk."""
        is_written = is_checkpoint | (np.arange(len(BASES))[:, None] == self._basis)
        np.copyto(self.stored, array[AMOUNTS], where=is_written & self.is_known)

    def published(self) -> Floats:
        """Each Total in its flow unit; NaN where the record has not been read."""
        return self._totals.in_flow_units(self.stored)

    def account(self, index: int, array: Floats, seen: float) -> Account:
        valve = self.valves[index]
        return Account(valve.name, valve.area, valve.flow_unit, seen, array[:, index])

    def tally(self, index: int) -> Tally:
        totals, valve = self._totals, self.valves[index]
        rest = [totals.unmeasured[index], *totals.regime_time[:, index], self._since[index]]
        return Account(
            valve.name, valve.area, valve.flow_unit, 0.0, np.append(self.stored[:, index], rest)
        ).tally()

    def carry_over(self, old: "Counters") -> None:
        """Go on counting from where the engine before a reload stood."""
        names = [name for name in self.index if name in old.index]
        here, there = [self.index[name] for name in names], [old.index[name] for name in names]
        array = self.snapshot()
        array[:, here] = old.snapshot()[:, there]
        self._load(array)
        self.is_known[here], self.stored[:, here] = old.is_known[there], old.stored[:, there]
        self.elsewhere[here] = old.elsewhere[there]

    def restore(self, accounts: Mapping[str, Account], refused: Collection[str]) -> None:
        """Add the stored counters to whatever was counted before they could be read."""
        array = self.snapshot()
        array[:, self.elsewhere] = 0.0  # the other service has counted that time
        self.elsewhere = np.array([valve.name in refused for valve in self.valves], bool)
        self.is_known[self.elsewhere], self.stored[:, self.elsewhere] = False, np.nan
        for name, account in accounts.items():
            index = self.index.get(name)
            if index is not None and not self.is_known[index]:
                array[:, index] += account.column
                self.is_known[index], self.stored[:, index] = True, account.column[AMOUNTS]
        self._load(array)

    def reset(self, name: str, given_up: Floats, when: float) -> None:
        """Subtract rather than zero: what flowed while the reset was being stored is in the new total."""
        if (index := self.index.get(name)) is not None:
            self._totals.amounts[:, index] -= given_up[AMOUNTS]
            self._totals.unmeasured[index] -= given_up[UNMEASURED]
            self.stored[:, index], self._since[index] = 0.0, when

    def _load(self, array: Floats) -> None:
        totals = self._totals
        totals.amounts[:], totals.unmeasured[:] = array[AMOUNTS], array[UNMEASURED]
        totals.regime_time[:], self._since[:] = array[REGIMES], array[SINCE]
