"""What has passed through each asset, and for how long it was in each regime."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowsoft.engine.grade import BAD
from flowsoft.engine.memory import Memory
from flowsoft.engine.monitors.monitor import Assessment, Findings, Monitor
from flowsoft.engine.timing import previous
from flowsoft.physics.arrays import Floats, floats
from flowsoft.physics.regime import Regime
from flowsoft.plant.asset import Asset
from flowsoft.plant.outputs import Output, Quality
from flowsoft.plant.reasons import Reason
from flowsoft.plant.units import BASES

TOTAL = Output(
    "Total",
    "total",
    "number",
    "Integrated flow",
    unit=lambda asset: asset.flow_unit.total_name,
    scale=lambda _: (0.0, 1e9),
    is_held=True,
)


# The figures of Gains: kg, m3 and kmol, and then the seconds of Good and of Uncertain flow.
GOOD, UNCERTAIN, MEASURED, FIGURES = 3, 4, slice(3, 5), 5


class Gains(NamedTuple):
    """What each row of a block added, over the time since the row before."""

    elapsed: Floats  # (row,)
    figures: Floats  # (figure, row, asset)


class Sums(NamedTuple):
    amounts: Floats  # (basis, asset) in kg, m3 and kmol, so that a change of `flow_unit` converts exactly
    unmeasured: Floats  # (asset,) in s
    regime_time: Floats  # (regime, asset) in s


class Totals(Monitor):
    """A sample holds until the next. An interval counts only if it is no gap and neither end is Bad."""

    outputs = (TOTAL,)

    def __init__(self, assets: Sequence[Asset], memory: Memory) -> None:
        super().__init__(assets, memory)
        self._amounts = memory.keep("amounts", 0.0, len(BASES))
        self._unmeasured = memory.keep("unmeasured", 0.0)
        self._regime_time = memory.keep("regime_time", 0.0, len(Regime))
        self._last_rates = [memory.keep(basis, np.nan) for basis in BASES]
        self._last_regime, self._was_known = memory.keep("regime", np.nan), memory.keep("was_known", False)
        self._was_good = memory.keep("was_good", False)
        self.gains = Gains(floats([]), np.zeros((FIGURES, 0, len(assets))))  # of the last block
        self._columns = np.arange(len(assets))
        self._basis = np.array([BASES.index(asset.flow_unit.basis) for asset in assets])
        self._size = floats([asset.flow_unit.size for asset in assets])

    @property
    def sums(self) -> Sums:
        """To be read, and only until the next block."""
        return Sums(self._amounts.value, self._unmeasured.value, self._regime_time.value)

    def adjust(self, by: Sums) -> None:
        """Add what a record held, or take away what a reset gives up."""
        for kept, change in zip((self._amounts, self._unmeasured, self._regime_time), by, strict=True):
            kept.value += change

    def in_flow_units(self, amounts: Floats) -> Floats:
        return floats(amounts[self._basis, self._columns] / self._size)

    def __call__(self, block: Assessment) -> Findings:
        total, quality = self._count_flow(block), block.graded.flow
        self._count_regimes(block)
        if block.stored is None:
            return Findings({TOTAL: (total, quality)})
        amounts, troubles, notice = block.stored
        for is_troubled in troubles.values():
            quality = np.maximum(quality, is_troubled * np.uint8(Quality.UNCERTAIN))
        troubles = {**troubles, notice: np.array(True)} if notice else troubles
        return Findings(
            {TOTAL: (np.broadcast_to(self.in_flow_units(amounts), total.shape), quality)},
            {Reason((words,)): np.full(total.shape, where, np.uint8) for words, where in troubles.items()},
        )

    def _count_flow(self, block: Assessment) -> Floats:
        """Gives the total after each row, in each asset's unit."""
        steps, estimate, mass_flow = block.steps, block.solved.estimate, block.graded.mass_flow
        is_known = ~np.isnan(mass_flow)
        is_measured = is_known & previous(is_known, self._was_known) & ~steps.restarts
        self._unmeasured.value += (steps.elapsed * ~is_measured).sum(axis=0)
        total, figures = np.zeros(mass_flow.shape), np.zeros((FIGURES, *mass_flow.shape))
        seconds, was_good = steps.elapsed * is_measured, previous(block.graded.flow == 0, self._was_good)
        figures[GOOD], figures[UNCERTAIN] = seconds * was_good, seconds * ~was_good
        self.gains = Gains(steps.elapsed[:, 0], figures)
        for basis, kg_each in enumerate((floats(1), estimate.density, estimate.molar_mass)):
            rate = previous(mass_flow / kg_each, self._last_rates[basis])
            if np.isnan(rate).all() and basis not in self._basis:
                continue
            # fmax turns the NaN of a basis that this fluid lacks into nothing.
            figures[basis] = gains = np.fmax(rate * seconds, 0)
            gains[0] += self._amounts.value[basis]
            running = gains.cumsum(axis=0)
            self._amounts.value[basis] = running[-1]
            np.divide(running, self._size, out=total, where=self._basis == basis)
        return total

    def _count_regimes(self, block: Assessment) -> None:
        regime = np.where(block.graded.regime < BAD, block.solved.estimate.regime, np.nan)
        held, shape = previous(regime, self._last_regime), self._regime_time.value.shape
        spent = block.steps.elapsed * ~(block.steps.restarts | np.isnan(held + regime))
        cells = np.ravel_multi_index((np.fmax(held, 0).astype(np.intp), self._columns), shape)
        self._regime_time.value += np.bincount(cells.ravel(), spent.ravel(), np.prod(shape)).reshape(shape)
