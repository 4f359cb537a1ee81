"""Finds the headings, the times and the values in the first rows of a table."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from flowsoft.errors import InputError
from flowsoft.history import vocabulary
from flowsoft.history.names import Matcher, nearest_names
from flowsoft.tables.table import HEAD_ROWS, Table, plain
from flowsoft.tables.times import TimeKind, time_kinds
from flowsoft.wording import quoted

_SAMPLE_ROWS = 30
# True and false say nothing without a heading that we know.
_FLAGS = (vocabulary.GOOD | vocabulary.BAD | {"192"}) - {"true", "false"}
_NUMBER = re.compile(r"[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class ValueColumn:
    column: int
    quality: int | None = None
    signals: tuple[int, ...] = ()  # none in a long table, where each row names its tag


@dataclass(frozen=True)
class Layout:
    """Columns of values that share their times."""

    table: Table
    start: int  # the first row below the headings
    headings: Sequence[str]
    time: tuple[int, ...]  # one column, or the date and the time of day; none in a list of spots
    values: tuple[ValueColumn, ...]
    tag: int | None = None

    @property
    def columns(self) -> list[int]:
        used = {*self.time, self.tag, *(c for each in self.values for c in (each.column, each.quality))}
        return sorted(column for column in used if column is not None)


@dataclass(frozen=True)
class Headings:
    """A row that may be a table's headings, and how well it fits."""

    table: Table
    row: int  # -1 in a long table that has none
    score: int
    tag: int | None = None

    @cached_property
    def names(self) -> list[str]:
        names = self.table.head[self.row] if self.row >= 0 else []
        if self.tag is not None and self.tag >= len(names):
            return [""] * max(map(len, self.table.head))
        return names

    def sample(self, column: int) -> list[str]:
        rows = self.table.head[self.row + 1 :]
        return [row[column] for row in rows if column < len(row) and row[column]][:_SAMPLE_ROWS]

    def holds_flags(self, column: int) -> bool:
        cells = self.sample(column)
        return sum(plain(cell) in _FLAGS for cell in cells) > len(cells) / 2

    def saying(self, words: frozenset[str]) -> list[int]:
        return [column for column, name in enumerate(self.names) if vocabulary.says(name, words)]


def find_headings(table: Table, matcher: Matcher) -> Headings | None:
    """Signals' names along a row make a wide table; down a column, or under "Tag", a long one."""
    head = table.head
    known = matcher.match(cell for row in head for cell in row if not _NUMBER.fullmatch(cell))
    wide, matched = None, set[str]()
    for index, row in enumerate(head):
        # A heading may be a bare number, as with i=1043, but then so may a value.
        if any(map(_NUMBER.fullmatch, row)) and wide is not None and known.keys().isdisjoint(row):
            if _is_data(row, [column for column, name in enumerate(wide.names) if name in matched]):
                break
            continue
        found = matcher.match(row)
        is_sample = len(found) == 1 and _has_date(row)
        if found and not is_sample and (wide is None or (len(found) >= wide.score and row != wide.names)):
            wide, matched = Headings(table, index, len(found)), set(found)
        if not found and (long := _long_by_headings(Headings(table, index, 0), matcher)):
            return long
    columns = Counter(column for row in head for column, cell in enumerate(row) if cell in known)
    if columns and (wide is None or (wide.score == 1 and max(columns.values()) > 2)):
        return _long_by_content(table, columns.most_common(1)[0][0])
    return wide


def _is_data(row: list[str], columns: list[int]) -> bool:
    """Not a row of spans or limits below a title, which has no time."""
    if not any(_NUMBER.fullmatch(row[column]) for column in columns if column < len(row)):
        return False
    return all(map(_NUMBER.fullmatch, filter(None, row))) or _has_date(row)


def _has_date(row: list[str]) -> bool:
    return any(kind in ("stamp", "date") for kind in time_kinds(row[:10]))


def _long_by_headings(row: Headings, matcher: Matcher) -> Headings | None:
    if not (3 <= len(row.names) <= 50 and row.saying(vocabulary.TAG) and row.saying(vocabulary.VALUE)):
        return None
    tag = max(row.saying(vocabulary.TAG), key=lambda column: len(matcher.match(row.sample(column))))
    return Headings(row.table, row.row, len(matcher.signals) + len(row.names), tag)


def _long_by_content(table: Table, tag: int) -> Headings | None:
    for index, row in enumerate(table.head):
        if len(row) > max(tag, 2) and row[tag] and sum(map(bool, time_kinds(row[:50]))) >= 2:
            above = (n for n in reversed(range(index)) if sum(map(bool, table.head[n])) >= 3)
            return Headings(table, next(above, -1), 1, tag)
    return None


def likely_headings(table: Table) -> list[str]:
    """For messages, where no row holds a name that we know: the first full row."""
    return [cell for cell in max(table.head, key=lambda row: sum(map(bool, row)), default=[]) if cell]


def find_layouts(
    headings: Headings, matcher: Matcher, time_column: Sequence[str], untimed_rows: int
) -> list[Layout]:
    """A wide table of up to `untimed_rows` rows may do without times."""
    table, names, start = headings.table, headings.names, headings.row + 1
    if not any(map(any, table.head[start:])):
        raise InputError(f"{table.place} has headings but no rows.")
    if headings.tag is not None:
        time = _time_columns(headings, {headings.tag}, time_column)[0]
        value = _long_values(headings, {headings.tag, *time})
        return [Layout(table, start, names, time, (value,), headings.tag)]

    matches = matcher.match(names)
    matcher.refuse_shared(table.place, matches)
    columns = [column for column, name in enumerate(names) if name in matches]
    qualities = _wide_qualities(headings, columns)
    values_of = {c: ValueColumn(c, qualities.get(c), tuple(matches[names[c]])) for c in columns}
    is_short = len(table.head) < HEAD_ROWS and sum(map(any, table.head[start:])) <= untimed_rows
    if is_short and not time_column and not _tells_rows_apart(headings, columns):
        return [Layout(table, start, names, (), tuple(values_of.values()))]
    times = _time_columns(headings, set(columns), time_column)
    # Some exports give each tag a column of times of its own, to its left.
    is_paired = any(time[0] > times[0][0] + len(times[0]) and time[-1] < columns[-1] for time in times)
    is_paired |= len(times) > 1 and any(min(times)[0] < c < max(times)[0] < columns[-1] for c in columns)
    groups: dict[tuple[int, ...], list[ValueColumn]] = {}
    for column in columns:
        time = max((t for t in times if t[0] < column), default=times[0]) if is_paired else times[0]
        groups.setdefault(time, []).append(values_of[column])
    return [Layout(table, start, names, time, tuple(values)) for time, values in groups.items()]


def _tells_rows_apart(headings: Headings, columns: list[int]) -> bool:
    """Whether there are times, and not just the day on which several readings were taken."""
    try:
        time = _time_columns(headings, set(columns), ())[0]
    except InputError:
        return False
    cells = headings.sample(time[0])
    return len(time) > 1 or len(set(cells)) == len(cells) or "stamp" in time_kinds(cells)


def _time_columns(headings: Headings, taken: set[int], named: Sequence[str]) -> list[tuple[int, ...]]:
    """The columns, or pairs of columns, that hold times; the likeliest first."""
    place, names = headings.table.place, headings.names
    if named:
        spellings = [plain(name) for name in names]
        for name in named:
            if plain(name) not in spellings:
                raise InputError(
                    f"--time-column: {place} has no column {quoted(name)}. {nearest_names(name, names)}"
                )
        return [tuple(spellings.index(plain(name)) for name in named)]

    kinds = _column_kinds(headings, [column for column in range(len(names)) if column not in taken])
    is_named = {column: vocabulary.mentions(names[column], vocabulary.TIME) for column in kinds}

    def unlikeliness(column: int) -> tuple[bool, ...]:
        """When a row was exported, or reached a server, is not when it was measured."""
        is_constant = len(set(headings.sample(column))) == 1
        return not is_named[column], is_constant, "server" in plain(names[column])

    def of_kind(kind: TimeKind) -> list[int]:
        return sorted((column for column in kinds if kinds[column] == kind), key=unlikeliness)

    def most_cells(kind: TimeKind) -> int:
        return max((sum(map(_has_digit, headings.sample(column))) for column in of_kind(kind)), default=0)

    # A few stamps in a column of remarks do not outrank full columns of dates and times of day.
    if 2 * most_cells("stamp") > min(most_cells("date"), most_cells("clock")):
        return [(column,) for column in of_kind("stamp")]
    # Under a heading that speaks of time, a number may be a date, a time of day or the whole time.
    days, counts = of_kind("date"), [column for column in of_kind("number") if is_named[column]]
    clocks = of_kind("clock")
    if not clocks and (days or len(counts) > 1):
        clocks = [column for column in counts if _are_clocks(headings.sample(column))]
    dates = days or [c for c in counts if c not in clocks and all(map(str.isdigit, headings.sample(c)))]
    if clocks and dates:  # each date with the nearest time of day, and rather the one to its right
        return [(day, min(clocks, key=lambda clock: abs(clock - day - 0.5))) for day in dates]
    if len(counts) == 1 and not days:
        return [(counts[0],)]
    if days and not counts:
        return [(column,) for column in days]
    if clocks:
        raise InputError(
            f"{place}: the column {quoted(names[clocks[0]])} has times of day but no dates. Export those too."
        )
    epochs = [c for c in of_kind("number") if all(re.match(r"1\d{9}", cell) for cell in headings.sample(c))]
    if len(epochs) == 1:
        return [(epochs[0],)]
    unread = next((c for c in kinds if is_named[c] and kinds[c] is None and headings.sample(c)), None)
    if unread is not None:
        raise InputError(
            f"{place}: {quoted(headings.sample(unread)[-1])} in the column {quoted(names[unread])} is not "
            "a time that flowsoft can read. Export times like 2024-03-31 14:30:00, or name another column "
            "with --time-column."
        )
    raise InputError(
        f"{place}: it is not clear which column holds the time. Name it with --time-column. "
        + nearest_names("time", [name for name in names if name])
    )


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _are_clocks(cells: list[str]) -> bool:
    """Numbers that are parts of a day, or hhmmss."""
    return all(re.fullmatch(r"0([.,]\d+)?|[\d.,]+[eE]-\d+|[0-2]\d[0-5]\d[0-5]\d|\D*", cell) for cell in cells)


def _column_kinds(headings: Headings, columns: list[int]) -> dict[int, TimeKind | None]:
    samples = {column: headings.sample(column) for column in columns}
    cells = list({cell for sample in samples.values() for cell in sample})
    kind_of = dict(zip(cells, time_kinds(cells), strict=True))
    tallies = {c: Counter(map(kind_of.get, filter(_has_digit, sample))) for c, sample in samples.items()}
    named = [c for c in columns if vocabulary.says(headings.names[c], vocabulary.TIME)]  # not "Run time"
    has_clocks = any(2 * tallies[c]["clock"] > tallies[c].total() for c in named)
    kinds: dict[int, TimeKind | None] = {}
    for column, counts in tallies.items():
        # Stamps at midnight look like dates. Beside times of day, though, a few stamps among dates are slips.
        if counts["stamp"] > (counts["date"] / 2 if has_clocks else 0):
            counts["stamp"] += counts.pop("date", 0)
        kinds[column] = max(counts, key=lambda kind: (counts[kind], kind is not None), default=None)
    return kinds


def _long_values(headings: Headings, taken: set[int]) -> ValueColumn:
    free = [column for column in range(len(headings.names)) if column not in taken]
    likeliest_first = vocabulary.QUALITY, vocabulary.STATUS, vocabulary.FAULT, vocabulary.DOUBT
    qualities = [column for words in likeliest_first for column in headings.saying(words)]
    qualities += filter(headings.holds_flags, free)
    values = headings.saying(vocabulary.VALUE)[:1] or [
        column
        for column in free
        if column not in qualities and any(map(_NUMBER.fullmatch, headings.sample(column)))
    ]
    if len(values) != 1:
        raise InputError(
            f"{headings.table.place} has a tag in each row, but which column holds the value is not clear. "
            'Head that column "Value", and any column of quality flags "Quality".'
        )
    quality = next((column for column in qualities if column not in (*values, *taken)), None)
    return ValueColumn(values[0], quality)


def _wide_qualities(headings: Headings, columns: list[int]) -> dict[int, int]:
    """The flags for each column of values: "PI101 quality", "Quality" to its right, or the row's."""
    words = [vocabulary.words_of(name) for name in headings.names]
    by_tag = {
        tuple(name[:-count]): column
        for column, name in enumerate(words)
        for count in (1, 2)
        if len(name) > count and "".join(name[-count:]) in vocabulary.STATUS and column not in columns
    }
    beside = set(headings.saying(vocabulary.STATUS))
    bare = headings.saying(vocabulary.QUALITY) or list(filter(headings.holds_flags, beside))
    found = {}
    for column in columns:
        name = tuple(words[column])
        if quality := by_tag.get(name) or (name[-1:] == ("value",) and by_tag.get(name[:-1])):
            found[column] = quality
        elif len(beside) > 1 and column + 1 in beside and len(bare) != 1:
            found[column] = column + 1
        elif len(bare) == 1:
            found[column] = bare[0]
    return found
