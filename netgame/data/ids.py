"""Matching the ids in an edge table to the rows of the node table."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.data.id_set import IdSet
from netgame.data.roll import Roll
from netgame.data.table import CodedColumn, InputTable
from netgame.errors import InputError
from netgame.runtime.resources import threaded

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
            self._codes, distinct = pd.factorize(self._integers)
            self._by_number = pd.Index(distinct.astype(np.int64))
        else:
            column = table.ids(roll.id_column)
            if (column.codes < 0).any():
                raise InputError(
                    f"{table.place(int(column.codes.argmin()))}: the id is missing. Fill it in, or remove the row."
                )
            self._codes = column.codes
            self._by_text = pd.Index(column.values, dtype=object)
        self.distinct = int(self._codes.max()) + 1
        self.repeats = self.distinct < len(table)
        if self.repeats:
            self._by_network = pd.Index(roll.groups.astype(np.int64) * self.distinct + self._codes)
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
            f"{table.place(row)}: duplicate id {self._by_text[self._codes[row]]} (first in {table.row_word} "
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
