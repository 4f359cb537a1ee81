"""The latest value of each tag, and what is known about how it arrives."""

from collections.abc import Sequence

import numpy as np

from flowsoft.physics.arrays import Codes, Floats, Indexes, Mask
from flowsoft.plant.inputs import SignalState, is_usable
from flowsoft.plant.statuses import SEMANTICS_CHANGED, states_of
from flowsoft.ua.source.codec import DataValues, Words

_CUT_OFF = (SignalState.LAST_VALUE, SignalState.INITIAL_VALUE, SignalState.NO_COMMUNICATION)
_LONGEST_FLAGGED = 10  # values in a row; a server that flags more never clears SemanticsChanged


def classify(values: Floats, statuses: Words) -> tuple[Floats, Codes]:
    """The state of each sample, and its value with NaN in place of any that may not be used."""
    states = states_of(statuses)
    states[is_usable(states) & ~np.isfinite(values)] = SignalState.NOT_A_NUMBER
    return np.where(is_usable(states), values, np.nan), states


class TagTable:
    """A row for each distinct tag. A row keeps its number for good, as that is its handle on the server."""

    def __init__(self, tags: Sequence[str]) -> None:
        self.tags: list[str] = []
        self.values: Floats = np.empty(0)
        self.states: Codes = np.empty(0, np.uint8)
        self.notified: Floats = np.empty(0)  # when the server last reported it unasked
        self.audited: Floats = np.empty(0)
        self.doubt: Codes = np.empty(0, np.uint8)  # notifications to come before we rely on them again
        self.wanted: Mask = np.empty(0, np.bool_)
        self.redefined: Indexes = np.empty(0, np.intp)  # changes of meaning since its unit was read
        self._flagged: Indexes = np.empty(0, np.intp)  # values in a row that came with SemanticsChanged
        self.set_tags(tags)

    def set_tags(self, tags: Sequence[str]) -> None:
        rows = {tag: row for row, tag in enumerate(self.tags)}
        self._order = np.array([rows.setdefault(tag, len(rows)) for tag in tags], np.intp)
        added = (0, len(rows) - len(self.tags))
        self.tags = list(rows)
        self.values, self.states = np.pad(self.values, added), np.pad(self.states, added)
        self.notified, self.audited = np.pad(self.notified, added), np.pad(self.audited, added)
        self.doubt, self.redefined = np.pad(self.doubt, added), np.pad(self.redefined, added)
        self._flagged = np.pad(self._flagged, added)
        unwatched = np.flatnonzero(~np.pad(self.wanted, added))
        self.mark(unwatched, SignalState.WAITING)
        self.wanted = np.zeros(len(rows), np.bool_)
        self.wanted[self._order] = True

    def snapshot(self) -> tuple[Floats, Codes]:
        values, states = self.values[self._order], self.states[self._order]
        if self.redefined.any():
            is_held_back = (self.redefined[self._order] > 0) & is_usable(states)
            values[is_held_back], states[is_held_back] = np.nan, SignalState.WAITING
        return values, states

    @property
    def is_cut_off(self) -> bool:
        """Whether the server has lost what lies behind it: it says so of some tags, and has none to use."""
        states = self.states[self.wanted]
        return not is_usable(states).any() and bool(np.isin(states, _CUT_OFF).any())

    def mark(self, rows: Indexes | list[int], state: SignalState) -> None:
        self.values[rows], self.states[rows] = np.nan, state

    def notify(self, samples: DataValues, now: float) -> bool:
        """Tells whether the meaning of any has changed."""
        known = samples.handles < len(self.tags)
        rows = samples.handles[known].astype(np.intp)
        # Where a row comes twice, NumPy keeps the last, which is the newest.
        self.values[rows], self.states[rows] = classify(samples.values[known], samples.statuses[known])
        self.notified[rows] = now
        self.doubt[rows] = np.maximum(self.doubt[rows], 1) - 1  # down to zero
        is_flagged = samples.statuses[known] & SEMANTICS_CHANGED != 0
        self._flagged[rows] = in_a_row = (self._flagged[rows] + 1) * is_flagged
        redefined = rows[is_flagged & (in_a_row <= _LONGEST_FLAGGED)]
        self.redefined[redefined] += 1
        return bool(redefined.size)

    def differs(self, rows: Indexes, values: Floats, states: Codes) -> Mask:
        other_value: Mask = is_usable(states) & (self.values[rows] != values)
        other_state: Mask = self.states[rows] != states
        return other_value | other_state
