"""The latest value of each tag, and what is known about how it arrives."""

from collections.abc import Sequence

import numpy as np

from flowsoft.physics.arrays import Codes, Floats, Indexes, Mask
from flowsoft.plant.inputs import SignalState
from flowsoft.ua.codes import CODE_BITS, Status
from flowsoft.ua.source.codec import DataValues, Words

NO_SUCH_TAG = (
    Status.BadNodeIdUnknown,
    Status.BadNodeIdInvalid,
    Status.BadAttributeIdInvalid,
    Status.BadNotReadable,
    Status.BadUserAccessDenied,
)


def classify(values: Floats, statuses: Words) -> tuple[Floats, Codes]:
    """The state of each sample, and its value with NaN in place of any that may not be used."""
    severities = statuses >> 30  # Good, Uncertain and Bad, numbered as in SignalState; 3 is Bad too
    states = np.minimum(severities, int(SignalState.BAD)).astype(np.uint8)
    bad = states == SignalState.BAD
    if bad.any():
        codes = statuses & CODE_BITS
        states[np.isin(codes, NO_SUCH_TAG)] = SignalState.MISSING
        states[codes == Status.BadWaitingForInitialData] = SignalState.WAITING
    states[~bad & ~np.isfinite(values)] = SignalState.NOT_A_NUMBER
    return np.where(states <= SignalState.UNCERTAIN, values, np.nan), states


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
        self.set_tags(tags)

    def set_tags(self, tags: Sequence[str]) -> None:
        rows = {tag: row for row, tag in enumerate(self.tags)}
        self._order = np.array([rows.setdefault(tag, len(rows)) for tag in tags], np.intp)
        added = (0, len(rows) - len(self.tags))
        self.tags = list(rows)
        self.values, self.states = np.pad(self.values, added), np.pad(self.states, added)
        self.notified, self.audited = np.pad(self.notified, added), np.pad(self.audited, added)
        self.doubt = np.pad(self.doubt, added)
        unwatched = np.flatnonzero(~np.pad(self.wanted, added))
        self.mark(unwatched, SignalState.WAITING)
        self.wanted = np.zeros(len(rows), np.bool_)
        self.wanted[self._order] = True

    def snapshot(self) -> tuple[Floats, Codes]:
        return self.values[self._order], self.states[self._order]

    def mark(self, rows: Indexes | list[int], state: SignalState) -> None:
        self.values[rows], self.states[rows] = np.nan, state

    def notify(self, samples: DataValues, now: float) -> None:
        known = samples.handles < len(self.tags)
        rows = samples.handles[known].astype(np.intp)
        # Where a row comes twice, NumPy keeps the last, which is the newest.
        self.values[rows], self.states[rows] = classify(samples.values[known], samples.statuses[known])
        self.notified[rows] = now
        self.doubt[rows] = np.maximum(self.doubt[rows], 1) - 1  # down to zero

    def differs(self, rows: Indexes, values: Floats, states: Codes) -> Mask:
        other_value: Mask = (states <= SignalState.UNCERTAIN) & (self.values[rows] != values)
        other_state: Mask = self.states[rows] != states
        return other_value | other_state
