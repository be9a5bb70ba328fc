"""People's ids, and finding them in a set."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.base import canonical
from netgame.data.roll import Roll
from netgame.data.spelling import family, is_filler, means_missing
from netgame.data.table import CodedColumn, InputTable
from netgame.errors import InputError
from netgame.runtime.resources import threaded

# The ids of the node table, and the one measure of whether another table's columns hold them.

SAMPLE_ROWS = 1_000
_LEAST_KNOWN = 1 / 3  # A survey of a sample names many people who are not in it.
_LEAST_SPREAD = 0.4
_TOP_OF_A_SCALE = 12
_REACH_OF_A_SCALE = 0.45
_UNLIKELY = 0.005
_REPEATS_OF_A_SCALE = 0.25
_ENOUGH_CELLS = 5
_BRACKETED = re.compile(r"(?:c?\(|\[|\{)(.*)[\])}]", re.DOTALL)


@dataclass(frozen=True)
class Evidence:
    """What some cells say of being ids. Blanks and codes for no one are not counted."""

    cells: int
    matches: int
    spread: float  # The people named, over the number that as many names drawn at random would reach. At most 1.
    is_scale: bool  # Small numbers, as ratings, options and places in a list are, which are ids only by accident.

    @property
    def known(self) -> float:
        return self.matches / max(self.cells, 1)

    @property
    def is_narrow(self) -> bool:
        return self.is_scale or (self.matches > 0 and self.spread < _LEAST_SPREAD)

    @property
    def holds_ids(self) -> bool:
        return self.known >= _LEAST_KNOWN and not self.is_narrow

    @property
    def rules_out_ids(self) -> bool:
        """A few cells neither show that a column holds ids nor rule it out."""
        return self.is_narrow or (self.cells >= _ENOUGH_CELLS and self.known < _LEAST_KNOWN / 3)

    @property
    def strength(self) -> float:
        """From 0 to 1, to rank columns by."""
        return self.known * self.spread / (2 if self.is_scale else 1)


class IdSet:
    """The values of one column of people. In Stata and SPSS files a value's label stands for the person too."""

    def __init__(self, table: InputTable, name: str) -> None:
        self._ids = _distinct_ids(table, name)
        self.labels = {code: canonical(text) for code, text in table.value_labels.get(name, {}).items()}
        self.labels = {code: text for code, text in self.labels.items() if self._has(code)}
        uses = Counter(self.labels.values())
        self._by_label = {text: code for code, text in self.labels.items() if uses[text] == 1}

    def __len__(self) -> int:
        return len(self._ids)

    @property
    def spellings(self) -> list[str]:
        return [*map(str, self._ids.tolist()), *self._by_label]

    def _has(self, text: str) -> bool:
        if self._ids.dtype == object:
            return text in self._ids
        return re.fullmatch("0|-?[1-9][0-9]{0,18}", text) is not None and int(text) in self._ids

    def knows(self, text: str) -> bool:
        text = text if text.isascii() and text.isdecimal() else canonical(text)
        return self._has(text) or text in self._by_label

    def by_label(self, values: Sequence[str], labels: Mapping[str, str]) -> list[str]:
        """Another column's distinct `values` as ids. Labels outrank codes, which `encode` numbers anew each time."""
        if not labels:
            named = sum(value in self._by_label for value in values)
            are_labels = named > 0 and named >= sum(map(self._has, values))
            return [self._by_label.get(value, value) for value in values] if are_labels else list(values)
        texts = {value: canonical(labels[value]) for value in values if value in labels}
        if not any(map(self.knows, texts.values())):
            return list(values)

        def person(code: str) -> str:
            text = texts.get(code)
            if text is None or text == self.labels.get(code) or not (self.knows(text) or self._has(code)):
                return code
            return self._by_label.get(text, text)

        return list(map(person, values))

    def evidence(self, table: InputTable, positions: Iterable[int], split: str | None = None) -> Evidence:
        """For these columns together, from a sample of rows. `split` separates several ids in a cell."""
        sample = table.sample(SAMPLE_ROWS)
        rows: list[list[str]] = [[] for _ in range(len(sample))]
        for position in positions:
            name = sample.names[position]
            try:
                column = sample.by_position(position).ids(name)
            except InputError:
                continue
            cells = self.by_label(column.values, sample.value_labels.get(name, {}))
            named = [[part for part in parts_of(cell, split) if self._may_be_someone(part)] for cell in cells]
            named.append([])
            for row, code in zip(rows, column.codes.tolist(), strict=True):
                row += named[code]
        return self.evidence_in(rows)

    def _may_be_someone(self, text: str) -> bool:
        if text.isdecimal():
            return not is_filler(text)
        return not (is_filler(text) or means_missing(text)) or self.knows(text)

    def evidence_in(self, rows: Sequence[Sequence[str]]) -> Evidence:
        counts = Counter(cell for row in rows for cell in row)
        people = [cell for cell in counts if self.knows(cell)]
        matches = sum(counts[person] for person in people)
        if not matches:
            return Evidence(counts.total(), matches=0, spread=0.0, is_scale=False)
        at_random = len(self) * (1 - (1 - 1 / len(self)) ** matches)
        spread = min(len(people) / at_random, 1.0)
        return Evidence(counts.total(), matches, spread, self._is_scale(rows, people, matches))

    def _is_scale(self, rows: Sequence[Sequence[str]], people: list[str], matches: int) -> bool:
        """Whether small numbers stop well short of the last id, or repeat within rows as names do not."""
        if not all(re.fullmatch("[0-9]{1,2}", person) and int(person) <= _TOP_OF_A_SCALE for person in people):
            return False
        reach = sum(self.knows(str(number)) for number in range(max(map(int, people)) + 1)) / len(self)
        several = [row for row in rows if len(row) > 1]
        repeating = sum(len(set(row)) < len(row) for row in several)
        stops_short = reach <= _REACH_OF_A_SCALE and reach**matches < _UNLIKELY
        return stops_short or repeating > max(2, _REPEATS_OF_A_SCALE * len(several))

    def split_mark(self, table: InputTable, position: int) -> str | None:
        """What separates several ids in this column's cells, if they hold several."""
        cells = table.frame.iloc[:SAMPLE_ROWS, position]
        texts = [] if cells.dtype.kind in "biufM" else [cell for cell in cells.tolist() if isinstance(cell, str)]
        for mark in ";|,/ ":
            several = [parts_of(text, mark) for text in texts if mark in text.strip() and not self.knows(text)]
            if len(several) > 1 and self.evidence_in(several).known >= _LEAST_KNOWN:
                return mark
        return None

    def naming_columns(self, table: InputTable, positions: Iterable[int], split: str | None = None) -> list[list[int]]:
        """Those of these columns that hold ids, in families such as friend1, friend2, ... that vouch for each other."""
        sample = table.sample(SAMPLE_ROWS)
        families = defaultdict(list)
        for position in positions:
            families[family(sample.names[position])].append(position)
        found = []
        for members in families.values():
            together = self.evidence(sample, members, split)
            is_one_each = together.holds_ids and len(members) > len(self) / 2  # As check boxes that hold their choice.
            if len(members) > 1 and not together.is_scale and not is_one_each:
                kept = [member for member in members if not self.evidence(sample, [member], split).rules_out_ids]
                together = together if kept == members else self.evidence(sample, kept, split)
                members = kept
            if together.holds_ids:
                found.append(members)
        return found


def _distinct_ids(table: InputTable, name: str) -> pd.Index:
    """Whole numbers and plain words have one spelling already, which spares a million people the slow one."""
    if (numbers := table.integers(name)) is not None:
        return pd.Index(numbers).unique()
    series = table.frame[name]
    is_text = isinstance(series.dtype, pd.StringDtype | pd.ArrowDtype) and pd.api.types.is_string_dtype(series)
    if is_text and not series.hasnans and series.str.fullmatch("[A-Za-z]([ -~]*[!-~])?").all():
        return pd.Index(series.unique().to_numpy(dtype=object), dtype=object)
    return pd.Index(table.ids(name).values, dtype=object)


def parts_of(cell: str, split: str | None) -> list[str]:
    """The ids in one cell. Several may stand in brackets and quotes, as Python, JSON and R write a list."""
    if split is None:
        return [cell] if cell else []
    if listed := _BRACKETED.fullmatch(cell.strip()):
        parts = [part.strip(" '\"") for part in listed[1].split(split.strip() or None)]
    else:
        parts = cell.split(split.strip() or None)
    return [part for part in map(canonical, parts) if part]


# Matching the ids in an edge table to the rows of the node table.

STRANGER = -1  # What pandas' get_indexer gives for a key that it lacks.
BLANK = -2
_CHUNK = 1 << 20


class Directory:
    """Looks up rows of the node table, or STRANGER. Ids may repeat across networks, not within one."""

    def __init__(self, roll: Roll) -> None:
        self.roll = roll
        table = roll.table
        self._integers = table.integers(roll.id_column)
        if self._integers is not None:
            self.id_codes, distinct = pd.factorize(self._integers)
            self._by_number = pd.Index(distinct.astype(np.int64))
        else:
            column = table.ids(roll.id_column)
            if (column.codes < 0).any():
                raise InputError(
                    f"{table.place(int(column.codes.argmin()))}: the id is missing. Fill it in, or remove the row."
                )
            self.id_codes = column.codes
            self._by_text = pd.Index(column.values, dtype=object)
        self.distinct = int(self.id_codes.max()) + 1
        self.repeats = self.distinct < len(table)
        if self.repeats:
            self._by_network = pd.Index(roll.groups.astype(np.int64) * self.distinct + self.id_codes)
            self._refuse_duplicates()

    @cached_property
    def _by_text(self) -> pd.Index:
        return pd.Index([str(number) for number in self._by_number.tolist()], dtype=object)

    def _refuse_duplicates(self) -> None:
        repeated = self._by_network.duplicated()
        table = self.roll.table
        if not repeated.any():
            return
        row = int(repeated.argmax())
        first = int(np.argmax(self._by_network == self._by_network[row]))
        advice = (
            ""
            if any(self.roll.networks)
            else " If the file holds several networks or waves, set 'data.group' or 'data.nodes.where'."
        )
        raise InputError(
            f"{table.place(row)}: duplicate id {self._by_text[self.id_codes[row]]} (first in {table.row_word} "
            f"{table.frame.index[first]}). Each person needs one row.{advice}"
        )

    def resembling(self, text: str) -> str | None:
        """A known id that differs from this one only by leading zeros or case."""
        wanted = text.lstrip("0").casefold()
        return next((known for known in self._by_text if known.lstrip("0").casefold() == wanted), None)

    @cached_property
    def ids(self) -> IdSet:
        """Everyone in the node table, before any filter."""
        return IdSet(self.roll.whole, self.roll.id_column)

    def knows(self, text: str) -> bool:
        return self.ids.knows(text)

    def filtered_out(self, table: InputTable, name: str) -> Array:
        """Whether each id in a column is that of someone whom `where` left out."""
        roll = self.roll
        if roll.selected.all():
            return np.zeros(len(table), dtype=bool)
        left_out = roll.whole.subset(~roll.selected)
        numbers = table.integers(name)
        theirs = left_out.integers(roll.id_column)
        if numbers is not None and theirs is not None:
            return pd.Index(numbers).isin(theirs)
        return table.ids(name).among(left_out.ids(roll.id_column).values)

    def rows_of(self, column: CodedColumn, groups: Array | None) -> Array:
        codes = np.append(self._by_text.get_indexer(column.values), STRANGER).astype(np.int32)[column.codes]
        return self._rows(codes, groups)

    def rows(self, table: InputTable, name: str, groups: Array | None) -> Array:
        integers = table.integers(name) if self._integers is not None else None
        if integers is None:
            column = table.ids(name)
            rows = self.rows_of(column, groups)
            rows[column.codes < 0] = BLANK
            return rows
        codes = np.empty(len(integers), dtype=np.int32)
        find = self._finder()

        def fill(first: int) -> None:
            codes[first : first + _CHUNK] = find(integers[first : first + _CHUNK].astype(np.int64, copy=False))

        list(threaded(fill, range(0, len(integers), _CHUNK)))
        return self._rows(codes, groups)

    def _finder(self) -> Callable[[Array], Array]:
        known = self._by_number
        low = int(known.min()) - 1
        high = int(known.max()) + 1
        if high - low > 20 * len(known) or max(-low, high) > 1 << 62:
            known.get_indexer(known[:1])  # Builds the hash table before the threads share it.
            return known.get_indexer
        table = np.full(high - low + 1, STRANGER, dtype=np.int32)
        table[known - low] = np.arange(len(known))
        return lambda numbers: table.take(numbers - low, mode="clip")

    def _rows(self, codes: Array, groups: Array | None) -> Array:
        if not self.repeats:
            return codes
        assert groups is not None
        keys = np.where((codes < 0) | (groups < 0), -1, groups.astype(np.int64) * self.distinct + codes)
        return self._by_network.get_indexer(keys).astype(np.int32)
