"""Links given as an adjacency matrix."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.data import Data
from netgame.data.ids import Directory, strangers_notice
from netgame.data.linked import marks_link
from netgame.data.table import Column, Table
from netgame.errors import InputError, Notice

_NUMBERINGS = (("", 0), ("", 1), ("V", 1), ("X", 1))  # How pandas and R head columns that have no names.


def from_matrix(table: Table, data: Data, directory: Directory, notices: list[Notice]) -> tuple[Array, Array]:
    """Rows send and columns receive. Without labels, both follow the order of the whole node table."""
    people, table = directory.people, _squared(table, directory)
    if (labels := _labels(table, directory)) is None:
        if len(table) != len(people.whole):
            raise _wrong_shape(table.label, len(table), len(table), len(people.whole))
        senders = receivers = np.where(people.selected, np.cumsum(people.selected) - 1, -1)
        row_labels = column_labels = people.whole.ids(people.id_column)
    else:
        if directory.repeats:
            raise InputError(f"{table.label} is a matrix, which needs ids that do not repeat across networks.")
        row_labels, column_labels = labels
        senders, receivers = directory.rows_of(row_labels, None), directory.rows_of(column_labels, None)
    rows, columns = np.nonzero(_links(table, row_labels, column_labels))
    sources, targets = senders[rows].astype(np.int32), receivers[columns].astype(np.int32)
    if (outside := (sources < 0) | (targets < 0)).any():
        first = int(outside.argmax())
        stranger = row_labels.at(rows[first]) if sources[first] < 0 else column_labels.at(columns[first])
        notices.append(strangers_notice(table, rows[first], stranger, outside, data, directory))
    return sources[~outside], targets[~outside]


def _squared(table: Table, directory: Directory) -> Table:
    """The table with a column for each row, and perhaps one of labels before them."""
    people = len(directory.people.whole)
    last_is_unnamed = table.decimal and not (table.has_header and table.names[-1])
    if last_is_unnamed and len(table) and (table.frame.iloc[:, -1] == "").all():  # Every line ends in a delimiter.
        table = replace(table, frame=table.frame.iloc[:, :-1])
    rows, columns = table.frame.shape
    if not table.has_header and rows > 1 and (columns == rows - 1 or columns == rows != people):
        names = [str(value) for value in table.frame.iloc[0]]  # Numbers as labels look like a first row.
        if (directory.rows_of(_as_ids(names[1:]), None) < 0).all() or len(set(names[1 - rows :])) < rows - 1:
            raise _wrong_shape(table.label, rows, columns, people)
        return replace(table, frame=table.frame.iloc[1:].set_axis(names, axis=1), has_header=True)
    if columns - rows not in (0, 1):
        raise _wrong_shape(table.label, rows, columns, people)
    return table


def _labels(table: Table, directory: Directory) -> tuple[Column, Column] | None:
    """The ids of the rows and of the columns. Where only one side has any, they serve for both."""
    size, rows = len(table), None
    if len(table.names) > size:
        rows = replace(table, frame=table.frame.iloc[:, :1].set_axis(["id"], axis=1)).ids("id")
    elif table.unnamed_index is not None:
        rows = _as_ids(table.unnamed_index)
    if rows is not None and (rows.codes < 0).any():
        raise InputError(f"{table.place(int(rows.codes.argmin()))}: this row of the matrix has no id. Fill it in.")
    if not table.has_header:
        return None if rows is None else (rows, rows)
    columns = _as_ids(table.names[len(table.names) - size :])
    numbered = any(columns.values == [f"{prefix}{first + n}" for n in range(size)] for prefix, first in _NUMBERINGS)
    if rows is not None:
        return rows, (rows if numbered and set(columns.values) != set(rows.values) else columns)
    if numbered and not directory.repeats and (directory.rows_of(columns, None) < 0).any():
        return None
    return columns, columns


def _as_ids(labels: Iterable[object]) -> Column:
    return Table("", pd.DataFrame({"id": list(map(str, labels))}, dtype=object)).ids("id")


def _links(table: Table, row_labels: Column, column_labels: Column) -> Array:
    size = len(table)
    cells = table.frame.iloc[:, len(table.names) - size :].to_numpy(dtype=object, copy=True)
    own = pd.Index(column_labels.values).get_indexer([*row_labels.values, ""])[row_labels.codes]
    cells[own[:, None] == column_labels.codes] = 0  # Diagonals are often blank, and are never links.
    column = replace(table, frame=pd.DataFrame({"cell": cells.ravel()})).column("cell")

    def complaint(cell: int) -> str:
        return (
            f"{table.place(cell // size)}: the matrix has '{column.at(cell)}' for the link to "
            f"{column_labels.at(cell % size)}. Write 0 for no link, and a positive number for a link."
        )

    return marks_link(column, complaint).reshape(size, size)


def _wrong_shape(label: str, rows: int, columns: int, people: int) -> InputError:
    return InputError(
        f"{label} was read as a matrix of {rows} rows and {columns} columns, but there are {people} people. A "
        "matrix needs ids as labels, or a row and a column for each person in order. "
        "For a list, set 'source' and 'target'."
    )
