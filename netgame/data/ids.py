"""Matching the ids in an edge table to the rows of the node table."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.data import Data
from netgame.data.nodes import People
from netgame.data.table import Column, Table
from netgame.errors import InputError, Notice, counted
from netgame.runtime.resources import threaded

_CHUNK = 1 << 20


class Directory:
    """Looks up rows of the node table, or -1 for strangers. Ids may repeat across networks, not within one."""

    def __init__(self, people: People) -> None:
        self.people, table = people, people.table
        self._integers = table.integers(people.id_column)
        if self._integers is not None:
            self._codes, distinct = pd.factorize(self._integers)
            self._by_number = pd.Index(distinct.astype(np.int64))
        else:
            column = table.ids(people.id_column)
            if (column.codes < 0).any():
                raise InputError(
                    f"{table.place(int(column.codes.argmin()))}: the id is missing. Fill it in, or remove the row."
                )
            self._codes, self._by_text = column.codes, pd.Index(column.values, dtype=object)
        self.distinct = int(self._codes.max()) + 1
        self.repeats = self.distinct < len(table)
        if self.repeats:
            self._by_network = pd.Index(people.groups.astype(np.int64) * self.distinct + self._codes)
            self._refuse_duplicates()

    @cached_property
    def _by_text(self) -> pd.Index:
        return pd.Index([str(number) for number in self._by_number.tolist()], dtype=object)

    def _refuse_duplicates(self) -> None:
        repeated, table = self._by_network.duplicated(), self.people.table
        if not repeated.any():
            return
        row = int(repeated.argmax())
        first = int(np.argmax(self._by_network == self._by_network[row]))
        advice = (
            ""
            if any(self.people.populations)
            else " If the file holds several networks, set 'data.group' or 'data.nodes.where'."
        )
        raise InputError(
            f"{table.place(row)}: duplicate id {self._by_text[self._codes[row]]} (first in {table.row_word} "
            f"{table.frame.index[first]}). Each person needs one row.{advice}"
        )

    def resembling(self, text: str) -> str | None:
        """A known id that differs from this one only by leading zeros or case."""
        wanted = text.lstrip("0").casefold()
        return next((known for known in self._by_text if known.lstrip("0").casefold() == wanted), None)

    def rows_of(self, column: Column, groups: Array | None) -> Array:
        codes = np.append(self._by_text.get_indexer(column.values), -1).astype(np.int32)[column.codes]
        return self._rows(codes, groups)

    def rows(self, table: Table, name: str, groups: Array | None) -> Array:
        integers = table.integers(name) if self._integers is not None else None
        if integers is None:
            column = table.ids(name)
            if (column.codes < 0).any():
                raise InputError(
                    f"{table.place(int(column.codes.argmin()))}: '{name}' is missing. Fill it in, or remove the row."
                )
            return self.rows_of(column, groups)
        codes, find = np.empty(len(integers), dtype=np.int32), self._finder()

        def fill(first: int) -> None:
            codes[first : first + _CHUNK] = find(integers[first : first + _CHUNK].astype(np.int64, copy=False))

        list(threaded(fill, range(0, len(integers), _CHUNK)))
        return self._rows(codes, groups)

    def _finder(self) -> Callable[[Array], Array]:
        known = self._by_number
        low, high = int(known.min()) - 1, int(known.max()) + 1
        if high - low > 20 * len(known) or max(-low, high) > 1 << 62:
            known.get_indexer(known[:1])  # Builds the hash table before the threads share it.
            return known.get_indexer
        table = np.full(high - low + 1, -1, dtype=np.int32)
        table[known - low] = np.arange(len(known))
        return lambda numbers: table.take(numbers - low, mode="clip")

    def _rows(self, codes: Array, groups: Array | None) -> Array:
        if not self.repeats:
            return codes
        assert groups is not None
        keys = np.where((codes < 0) | (groups < 0), -1, groups.astype(np.int64) * self.distinct + codes)
        return self._by_network.get_indexer(keys).astype(np.int32)


def strangers_notice(table: Table, row: int, stranger: str, outside: Array, data: Data, directory: Directory) -> Notice:
    """`outside` marks the links with an unknown end. The first is `stranger`, in this row of the table."""
    nodes, count = directory.people.table.label, int(outside.sum())
    similar = directory.resembling(stranger)
    hint = f" It has '{similar}': spell ids alike in both files." if similar not in (None, stranger) else ""
    if data.outside == "error":
        remedy = "Add these people"
        if not directory.people.selected.all():
            nodes, remedy = f"{nodes} that data.nodes.where picks", "Filter the links too with 'data.edges.where'"
        raise InputError(
            f"{table.place(row)}: the id '{stranger}' is not among the people in {nodes} "
            f"({counted(count, 'such link')} in all).{hint} {remedy}, or set 'data.outside: drop'."
        )
    if outside.all():
        raise InputError(
            f"{table.place(row)}: no link joins two people in {nodes}; the first unknown id is '{stranger}'.{hint} "
            "Check the id columns."
        )
    return Notice(
        "dropped_rows",
        f"{table.label}: dropped {counted(count, 'link')} to or from people outside the population, such as "
        f"'{stranger}'.{hint}",
    )
