"""All that the engine carries from one block to the next, and so hands to its successor at a reload."""

from collections.abc import Hashable, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_ONE = ("",)


@dataclass
class Kept:
    value: NDArray[Any]  # its last axis runs over `keys`
    keys: Sequence[Hashable]
    initial: float


class Memory:
    """A column's key says whose it is: an asset's name, and whatever else must stay for it to hold."""

    def __init__(self, keys: Sequence[Hashable] = _ONE) -> None:
        self._keys, self._path = keys, ""
        self._kept: dict[str, Kept] = {}  # shared with every part

    def part(self, name: str, keys: Sequence[Hashable] | None = None) -> "Memory":
        part = copy(self)
        part._path, part._keys = f"{self._path}/{name}", self._keys if keys is None else keys
        return part

    @property
    def common(self) -> "Memory":
        """One column, for what belongs to no asset."""
        return self.part("common", _ONE)

    def keep(self, name: str, initial: float, *rows: int) -> Kept:
        path = f"{self._path}/{name}"
        assert path not in self._kept, f"{path} is kept twice"
        self._kept[path] = Kept(np.full((*rows, len(self._keys)), initial), self._keys, initial)
        return self._kept[path]

    def take_over(self, old: "Memory") -> None:
        """Each column goes on from the old one with its key. Any other starts afresh."""
        matches: dict[int, list[int]] = {}  # many arrays share one list of keys
        for path in self._kept.keys() & old._kept.keys():
            mine, theirs = self._kept[path], old._kept[path]
            if id(mine.keys) not in matches:
                columns = {key: column for column, key in enumerate(theirs.keys)}
                matches[id(mine.keys)] = [columns.get(key, len(theirs.keys)) for key in mine.keys]
            fresh = np.full((*theirs.value.shape[:-1], 1), mine.initial)
            mine.value = np.append(theirs.value, fresh, axis=-1).take(matches[id(mine.keys)], axis=-1)
