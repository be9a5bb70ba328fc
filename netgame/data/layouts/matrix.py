"""A table with a row and a column for each person."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.data.dyads import CELL, Dyads, Reading
from netgame.data.ids import Directory
from netgame.data.table import Column, Table
from netgame.errors import InputError

_NUMBERINGS = (("", 0), ("", 1), ("V", 1), ("X", 1))  # How pandas and R head columns that have no names.


def from_matrix(table: Table, reading: Reading) -> Dyads:
    """Rows send and columns receive. Without labels, both follow the order of the whole node table."""
    directory, roll = reading.directory, reading.directory.roll
    table = _squared(table, directory)
    size = len(table)
    if (labels := _labels(table, directory)) is None:
        if size != len(roll.whole):
            raise _wrong_shape(table.label, size, size, len(roll.whole))
        senders = receivers = np.where(roll.selected, np.cumsum(roll.selected) - 1, -1).astype(np.int32)
        rows = columns = roll.whole.ids(roll.id_column)
        apart = ~np.eye(size, dtype=bool)
    else:
        if directory.repeats:
            raise InputError(f"{table.label} is a matrix, which needs ids that do not repeat across networks.")
        rows, columns = labels
        senders, receivers = directory.rows_of(rows, None), directory.rows_of(columns, None)
        apart = pd.Index(columns.values).get_indexer(rows.values)[rows.codes, None] != columns.codes

    def spread(by_row: Array) -> Array:  # Diagonals are often blank, and never count.
        return np.broadcast_to(by_row, apart.shape)[apart]

    cells = {
        "row": pd.Categorical.from_codes(spread(rows.codes[:, None]), rows.values),
        "column": pd.Categorical.from_codes(spread(columns.codes), columns.values),
        CELL: _cells(table.frame.iloc[:, len(table.names) - size :], apart),
    }
    frame = pd.DataFrame(cells, copy=False)
    frame.index = spread(table.frame.index.to_numpy(dtype=np.int32)[:, None])
    labels_of_cells = table.value_labels.get(table.names[-1], {})
    table = replace(table, frame=frame, value_labels={CELL: labels_of_cells})
    return Dyads(table, ("row", "column"), [CELL], spread(senders[:, None]), spread(receivers), "matrix")


def _cells(frame: pd.DataFrame, wanted: Array) -> pd.Series:
    kinds = set(frame.dtypes)
    if all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in kinds):
        return pd.Series(frame.to_numpy()[wanted], copy=False)
    if len(kinds) == 1 and isinstance(frame.dtypes.iloc[0], pd.ArrowDtype):
        by_column = pd.concat([column for _, column in frame.items()], ignore_index=True)
        return pd.Series(by_column.array.take(np.arange(wanted.size).reshape(wanted.shape).T[wanted]))
    return pd.Series(frame.to_numpy(dtype=object)[wanted], dtype=object)


def _squared(table: Table, directory: Directory) -> Table:
    """The table with a column for each row, and perhaps one of labels before them."""
    people = len(directory.roll.whole)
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
    if (columns.codes < 0).any():
        raise InputError(f"{table.label}: a column of the matrix has no id. Fill it in.")
    numbered = any(columns.values == [f"{prefix}{first + n}" for n in range(size)] for prefix, first in _NUMBERINGS)
    if rows is not None:
        return rows, (rows if numbered and set(columns.values) != set(rows.values) else columns)
    if numbered and not directory.repeats and (directory.rows_of(columns, None) < 0).any():
        return None
    return columns, columns


def _as_ids(labels: Iterable[object]) -> Column:
    return Table("", pd.DataFrame({"id": list(map(str, labels))}, dtype=object)).ids("id")


def _wrong_shape(label: str, rows: int, columns: int, people: int) -> InputError:
    return InputError(
        f"{label} was read as a matrix of {rows} rows and {columns} columns, but there are {people} people. A "
        "matrix needs ids as labels, or a row and a column for each person in order. "
        "For a list, set 'source' and 'target'."
    )
