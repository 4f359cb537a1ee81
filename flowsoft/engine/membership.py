"""Which columns are valves, which are groups, and which valves each group has."""

from collections.abc import Sequence

import numpy as np

from flowsoft.physics.arrays import Indexes
from flowsoft.plant.asset import Asset
from flowsoft.plant.group import members_of


class Membership:
    def __init__(self, assets: Sequence[Asset]) -> None:
        column = {asset.name: index for index, asset in enumerate(assets)}
        lists = [[column[name] for name in members_of(asset)] for asset in assets]
        self.members = [np.array(own) for own in lists if own]  # for each group
        self.groups: Indexes = np.flatnonzero([*map(len, lists)])
        self.valves: Indexes = np.flatnonzero([not own for own in lists])
        sizes = np.array([*map(len, self.members)], np.intp)
        self._member = np.array([index for own in lists for index in own], np.intp)
        self._group, self._starts = self.groups.repeat(sizes), sizes.cumsum() - sizes
        self._place = (np.arange(len(self._member)) - self._starts.repeat(sizes) + 1).astype(np.uint8)

    def gathered(self, values: np.ndarray, how: np.ufunc = np.add) -> np.ndarray:
        """A copy in which each group has its valves' sum, or whatever else `how` makes of them."""
        values = values.copy()
        values[:, self.groups] = how.reduceat(values[:, self._member], self._starts, axis=1)
        return values

    def one_member(self, where: np.ndarray) -> np.ndarray:
        """For each group, the place from 1 of a valve in it for which that holds; else 0."""
        places = np.zeros(where.shape, np.uint8)
        places[:, self.groups] = np.maximum.reduceat(
            where[:, self._member] * self._place, self._starts, axis=1
        )
        return places

    def handed_down(self, values: np.ndarray) -> np.ndarray:
        """For each valve, the greatest of its groups' values; else 0."""
        found = np.zeros_like(values)
        np.maximum.at(found.T, self._member, values.T[self._group])
        return found
