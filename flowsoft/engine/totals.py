"""What has passed through each valve, and for how long it was in each regime."""

from collections.abc import Sequence

import numpy as np

from flowsoft.engine.model import Estimate
from flowsoft.engine.timing import Steps, shifted
from flowsoft.physics.arrays import Floats, floats
from flowsoft.physics.regime import Regime
from flowsoft.plant.units import BASES
from flowsoft.plant.valve import Valve


class Totals:
    """A sample holds until the next. An interval counts only if it is no gap and neither end is Bad.

    Flow is totalled in all three bases, so that any later change of `flow_unit` converts exactly.
    The three public arrays may be read, restored or zeroed between steps.
    """

    def __init__(self, valves: Sequence[Valve]) -> None:
        count = len(valves)
        self.amounts = np.zeros((len(BASES), count))  # kg, m3, kmol
        self.unmeasured = np.zeros(count)  # s
        self.regime_time = np.zeros((len(Regime), count))  # s
        self._columns = np.arange(count)
        self._basis = np.array([BASES.index(valve.flow_unit.basis) for valve in valves])
        self._size = floats([valve.flow_unit.size for valve in valves])
        self._last_rates = np.full((len(BASES), count), np.nan)
        self._last_regime = np.full(count, np.nan)

    def in_flow_units(self, amounts: Floats) -> Floats:
        return floats(amounts[self._basis, self._columns] / self._size)

    def add(self, mass_flow: Floats, regime: Floats, estimate: Estimate, steps: Steps) -> Floats:
        """The total after each row, in each valve's unit. A Bad flow or regime is NaN."""
        is_measured = ~(steps.restarts | np.isnan(mass_flow + shifted(mass_flow, self._last_rates[0])))
        self.unmeasured += (steps.elapsed * ~is_measured).sum(axis=0)
        total = np.zeros(mass_flow.shape)
        for basis, rate in enumerate(
            (mass_flow, mass_flow / estimate.density, mass_flow / estimate.molar_mass)
        ):
            if np.isnan(rate).all() and np.isnan(self._last_rates[basis]).all() and basis not in self._basis:
                continue
            # fmax turns the NaN of a basis that this fluid lacks into nothing.
            gains = np.fmax(shifted(rate, self._last_rates[basis]) * steps.elapsed * is_measured, 0)
            gains[0] += self.amounts[basis]
            running = gains.cumsum(axis=0)
            self.amounts[basis], self._last_rates[basis] = running[-1], rate[-1]
            np.divide(running, self._size, out=total, where=self._basis == basis)

        held = shifted(regime, self._last_regime)
        self._last_regime = regime[-1].copy()
        spent = steps.elapsed * ~(steps.restarts | np.isnan(held + regime))
        cells = np.fmax(held, 0).astype(np.intp) * len(self._columns) + self._columns
        self.regime_time += np.bincount(cells.ravel(), spent.ravel(), self.regime_time.size).reshape(
            len(Regime), -1
        )
        return total
