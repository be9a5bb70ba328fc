"""Links given as an adjacency matrix."""

from dataclasses import replace

import numpy as np
import pandas as pd

from netgame.arrays import Array
from netgame.config.schema import Data
from netgame.data.ids import Directory, strangers_notice
from netgame.data.linked import is_link
from netgame.data.table import Column, Table
from netgame.errors import InputError, Notice


def from_matrix(table: Table, data: Data, directory: Directory, notices: list[Notice]) -> tuple[Array, Array]:
    """Rows send and columns receive. Without labels, both follow the order of the whole node table."""
    people, names, size = directory.people, table.names, len(table)
    if not table.has_header and size > 1 and (len(names) == size - 1 or len(names) == size != len(people.whole)):
        names = [str(value) for value in table.frame.iloc[0]]  # Numbers as labels look like a first row.
        table, size = replace(table.subset(np.arange(size) > 0), has_header=True), size - 1
        if (directory.rows_of(_labels(names[1:]), None) < 0).all() or len(set(names[-size:])) < size:
            raise _wrong_shape(table.label, size + 1, len(names), len(people.whole))
    if len(names) - size not in (0, 1):
        raise _wrong_shape(table.label, size, len(names), len(people.whole))
    frame = table.frame.set_axis([str(number) for number in range(len(names))], axis=1)
    cells, row_labels = frame.iloc[:, len(names) - size :].to_numpy(dtype=object, copy=True), None
    if len(names) > size:
        row_labels = replace(table, frame=frame).ids("0")
    elif table.unnamed_index is not None:
        row_labels = _labels([str(label) for label in table.unnamed_index])
    column_labels = _labels(names[len(names) - size :])
    automatic = any(
        column_labels.values == [f"{prefix}{n + first}" for n in range(size)]
        for prefix, first in (("", 0), ("", 1), ("V", 1), ("X", 1))
    )
    if (
        row_labels is None
        and table.has_header
        and not (automatic and not directory.repeats and (directory.rows_of(column_labels, None) < 0).any())
    ):
        row_labels = column_labels
    elif row_labels is not None and (
        not table.has_header or (automatic and set(column_labels.values) != set(row_labels.values))
    ):
        column_labels = row_labels
    if row_labels is None:
        if size != len(people.whole):
            raise _wrong_shape(table.label, size, size, len(people.whole))
        senders = receivers = np.where(people.selected, np.cumsum(people.selected) - 1, -1)
        row_labels = column_labels = people.whole.ids(people.id_column)
    else:
        if directory.repeats:
            raise InputError(f"{table.label} is a matrix, which needs ids that do not repeat across networks.")
        senders, receivers = directory.rows_of(row_labels, None), directory.rows_of(column_labels, None)
    rows, columns = np.nonzero(_matrix_links(table, cells, row_labels, column_labels))
    sources, targets = senders[rows].astype(np.int32), receivers[columns].astype(np.int32)
    if (outside := (sources < 0) | (targets < 0)).any():
        first = int(outside.argmax())
        stranger = row_labels.at(rows[first]) if sources[first] < 0 else column_labels.at(columns[first])
        notices.append(
            strangers_notice(
                table.place(rows[first]), stranger, int(outside.sum()), len(outside), table, data, directory
            )
        )
    return sources[~outside], targets[~outside]


def _labels(names: list[str]) -> Column:
    return Table("", pd.DataFrame({"id": names}, dtype=object)).ids("id")


def _matrix_links(table: Table, cells: Array, row_labels: Column, column_labels: Column) -> Array:
    own = pd.Index(column_labels.values).get_indexer([*row_labels.values, ""])[row_labels.codes]
    cells[own[:, None] == column_labels.codes] = 0  # Diagonals are often blank, and are never links.
    index = np.repeat(table.frame.index, len(cells))
    return is_link(
        replace(table, frame=pd.DataFrame({"of the matrix": cells.ravel()}, index=index)), "of the matrix"
    ).reshape(cells.shape)


def _wrong_shape(label: str, rows: int, columns: int, people: int) -> InputError:
    return InputError(
        f"{label} was read as a matrix of {rows} rows and {columns} columns, but there are {people} people. A "
        "matrix needs ids as labels, or a row and a column for each person in order. "
        "For a list, set 'source' and 'target'."
    )
