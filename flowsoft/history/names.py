"""Which heading, or which tag of a long file, is which signal."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from difflib import get_close_matches
from heapq import nlargest

from flowsoft.config.nodeid import parse_node_id
from flowsoft.errors import InputError
from flowsoft.plant.inputs import Signal
from flowsoft.tables.table import plain
from flowsoft.wording import quoted

# What exports add to a tag's name: a server before it; a unit, or the word "value", after it.
_ADDITIONS = re.compile(r"^\\\\[^\\]+\\|\s*(?:\([^()]*\)|\[[^\[\]]*\])$|[ ._:|-]+value$")
_MOST_COMPARED = 100


def _bare(name: str) -> str:
    return _ADDITIONS.sub("", plain(name[:500]))


def _loose(name: str) -> str:
    return re.sub("[ _]", "", plain(name))


def names_of(signal: Signal) -> list[str]:
    """The names by which a history may know a signal, the fullest first."""
    if signal.column is not None:
        return [signal.column.strip()]
    return [signal.tag, parse_node_id(signal.tag).identifier] if signal.tag else []


class Matcher:
    def __init__(self, signals: Sequence[Signal]) -> None:
        self.signals = signals
        self.names = [name for signal in signals for name in names_of(signal)]
        # From strict to loose: how a heading is spelled, and the signals under each spelling.
        self._passes: list[tuple[Callable[[str], str], dict[str, list[int]]]] = []
        for of_heading, of_name in ((str, str), (plain, plain), (_bare, plain), (_loose, _loose)):
            for position in (0, 1):
                spellings: dict[str, list[int]] = {}
                for index, signal in enumerate(signals):
                    for name in names_of(signal)[position : position + 1]:
                        spellings.setdefault(of_name(name), []).append(index)
                self._passes.append((of_heading, spellings))
        self._exact = set(self.names)

    def match(self, headings: Iterable[str]) -> dict[str, list[int]]:
        """The signals of each heading that has any. A signal takes the strictest spelling that it finds."""
        matches: dict[str, list[int]] = {}
        taken: set[int] = set()
        distinct = [heading for heading in dict.fromkeys(headings) if heading]
        for spell, spellings in self._passes:
            found: set[int] = set()
            for heading in distinct if spellings else ():
                # "p1" is not "P1" where the configuration has both.
                if spell is not str and heading in self._exact:
                    continue
                if signals := [index for index in spellings.get(spell(heading), ()) if index not in taken]:
                    matches.setdefault(heading, []).extend(signals)
                    found.update(signals)
            taken |= found
        return matches

    def refuse_shared(self, place: str, matches: dict[str, list[int]]) -> None:
        """One identifier in two namespaces is two tags, and one column cannot be both."""
        for heading, indexes in matches.items():
            tags = {s.tag for s in map(self.signals.__getitem__, indexes) if s.tag and s.column is None}
            # ns=2 and nsu=urn:dcs may well be the same namespace.
            if len({type(parse_node_id(tag).namespace) for tag in tags}) < len(tags):
                raise InputError(
                    f"{place}: {quoted(heading)} could be {' or '.join(map(quoted, sorted(tags)))}. "
                    "Give each of those inputs a `column`."
                )


def nearest_names(name: str, present: Collection[str]) -> str:
    """A sentence on the names in `present` that are most like `name`."""
    spellings = {plain(other[:200]): other for other in present}
    wanted = plain(name[:200])
    # Comparing is slow, so only the names that share most runs of three letters are compared.
    runs = {wanted[start : start + 3] for start in range(max(len(wanted) - 2, 1))}
    likely = nlargest(_MOST_COMPARED, spellings, key=lambda other: sum(map(other.__contains__, runs)))
    near = get_close_matches(wanted, likely, 3, 0.4)
    if near:
        return f"The nearest names are {', '.join(quoted(spellings[other]) for other in near)}."
    some = ", ".join(map(quoted, list(spellings.values())[:8]))
    return f"The names there are {some}{' ...' if len(spellings) > 8 else ''}." if some else ""
