"""Historians' quality flags, as states of a reading."""

import re
from collections.abc import Callable, Collection
from functools import cached_property

import numpy as np
import polars as pl

from flowsoft.errors import InputError
from flowsoft.history import vocabulary
from flowsoft.physics.arrays import Codes
from flowsoft.plant.inputs import SignalState
from flowsoft.plant.statuses import STATUSES, states_of
from flowsoft.tables.table import as_text, plain
from flowsoft.wording import quoted

_UA_UNCERTAIN = 1 << 30
_UA_FIRST_SUB_CODE = 0x002D0000  # below it lie OPC HDA's flags, such as "raw", above a DA quality
_UA_GOOD_AT_A_LIMIT = (0x500, 0x600, 0x700)
_UA_NAMES = {name.lower(): state for name, (_, state) in STATUSES.items()}
# OPC DA's quality byte, less its two limit bits.
_DA_STATES = {
    0x04: SignalState.CONFIGURATION_ERROR,
    0x08: SignalState.NOT_CONNECTED,
    0x0C: SignalState.DEVICE_FAILURE,
    0x10: SignalState.SENSOR_FAILURE,
    0x14: SignalState.NO_COMMUNICATION,
    0x18: SignalState.NO_COMMUNICATION,
    0x1C: SignalState.OUT_OF_SERVICE,
    0x50: SignalState.NOT_ACCURATE,
    0x54: SignalState.RANGE_EXCEEDED,
    0xD8: SignalState.OVERRIDDEN,
}


def _code(flag: str) -> int | None:
    if re.fullmatch("0x[0-9a-f]{1,8}", flag):
        return int(flag, 16)
    whole = re.fullmatch(r"(-?[0-9]{1,10})(?:[.,]0*)?", flag)
    return int(whole[1]) if whole else None


def _is_ua(code: int) -> bool:
    """Whether it can only be an OPC UA status code."""
    return code >= _UA_FIRST_SUB_CODE or code in _UA_GOOD_AT_A_LIMIT


def _says_limited(words: list[str]) -> bool:
    """As in "Good, High Limited", but not "Good, Not Limited"."""
    return not {"low", "high", "constant"}.isdisjoint(words)


class QualityReader:
    """Reads one column of flags. `all_flags` gives the column's distinct flags, should 0 or 1 need them."""

    def __init__(
        self, place: str, heading: str, good: Collection[str], all_flags: Callable[[], Collection[str]]
    ) -> None:
        self.unknown: str | None = None  # a flag that was taken for Bad only because it is not known
        self._place = place
        self._heading = heading
        self._good = {plain(flag) for flag in good}
        self._all_flags = all_flags

    def read(self, cells: pl.Series) -> Codes:
        flags = as_text(cells).fill_null("")
        states = {flag: int(self._state(flag)) for flag in flags.unique(maintain_order=True)}
        return flags.replace_strict(states, return_dtype=pl.UInt8).to_numpy().astype(np.uint8)

    def _state(self, flag: str) -> SignalState:
        if not flag or plain(flag) in self._good:
            return SignalState.GOOD
        is_set = plain(flag) not in ("0", "false", "falsch", "no")
        if vocabulary.says(self._heading, vocabulary.DOUBT):
            return SignalState.UNCERTAIN if is_set else SignalState.GOOD
        if vocabulary.says(self._heading, vocabulary.FAULT):
            return SignalState.BAD if is_set else SignalState.GOOD
        if (code := _code(plain(flag))) is not None:
            return SignalState.BAD if self._good else self._state_of_code(code)
        words = vocabulary.words_of(flag)
        for count in range(len(words), 0, -1):  # a status's name, which its number or a remark may follow
            if (named := _UA_NAMES.get("".join(words[:count]))) is not None:
                return named
        first = "".join(words[:1])
        if first in vocabulary.UNCERTAIN:
            return SignalState.UNCERTAIN
        if first in vocabulary.GOOD:
            return SignalState.AT_LIMIT if _says_limited(words) else SignalState.GOOD
        if first not in vocabulary.BAD:
            self.unknown = flag
        return SignalState.BAD

    def _state_of_code(self, code: int) -> SignalState:
        if code in (0, 1):
            return SignalState.GOOD if code == self._good_bit else SignalState.BAD
        if not -(2**31) <= code < 2**32:
            return SignalState.BAD
        if code < 0 or code >= _UA_UNCERTAIN or (_is_ua(code) and not code & 0xC0):
            return SignalState(states_of(np.array([code % 2**32], np.uint32))[0])
        if code == 100:  # a percentage
            return SignalState.GOOD
        if (named := _DA_STATES.get(code & 0xFC)) is not None:
            return named
        if code & 0xC0 == 0xC0:
            return SignalState.AT_LIMIT if (code & 0xFF) in (0xC1, 0xC2, 0xC3) else SignalState.GOOD
        return SignalState.UNCERTAIN if code & 0xE0 == 0x40 else SignalState.BAD

    @cached_property
    def _good_bit(self) -> int | None:
        """0 is Good in OPC UA and PI, and Bad in OPC DA: the column's other codes tell which this is."""
        codes = {code for flag in self._all_flags() if (code := _code(plain(flag))) is not None}
        others = codes - {0, 1}
        if any(code == 100 or (code > 0 and code & 0xC0 == 0xC0 and code < _UA_UNCERTAIN) for code in others):
            return None
        if not others and vocabulary.mentions(self._heading, frozenset({"good", "valid", "validity"})):
            return 1
        if codes == {0} or (0 in codes and any(code < 0 or _is_ua(code) for code in others)):
            return 0
        some = ", ".join(map(str, sorted(codes)[:8]))
        raise InputError(
            f"{self._place}: the column {quoted(self._heading)} holds {some}, and historians differ on which "
            "of these is Good. Give --good-quality 0 or --good-quality 1."
        )
