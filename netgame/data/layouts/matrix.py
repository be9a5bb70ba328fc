"""A table with a row and a column for each person."""

from dataclasses import replace

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.data.dyads import Dyads, Reading
from netgame.data.layouts.matrix_labels import as_ids, read_labels
from netgame.data.table import CELL, Table
from netgame.errors import InputError


def from_matrix(table: Table, reading: Reading) -> Dyads:
    """Rows send and columns receive. Without labels, both follow the order of the whole node table."""
    directory, roll = reading.directory, reading.directory.roll
    table = _squared(table, reading)
    size = len(table)
    if (labels := read_labels(table, reading)) is None:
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
    return Dyads(table, ("row", "column"), [CELL], spread(senders[:, None]), spread(receivers), "matrix", senders)


def _cells(frame: pd.DataFrame, wanted: Array) -> pd.Series:
    kinds = set(frame.dtypes)
    if all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in kinds):
        return pd.Series(frame.to_numpy()[wanted], copy=False)
    if len(kinds) == 1 and isinstance(frame.dtypes.iloc[0], pd.ArrowDtype):
        by_column = pd.concat([column for _, column in frame.items()], ignore_index=True)
        return pd.Series(by_column.array.take(np.arange(wanted.size).reshape(wanted.shape).T[wanted]))
    return pd.Series(frame.to_numpy(dtype=object)[wanted], dtype=object)


def _squared(table: Table, reading: Reading) -> Table:
    """The table with a column for each row, and perhaps one of labels before them."""
    directory = reading.directory
    people = len(directory.roll.whole)
    last_is_unnamed = table.decimal and not (table.has_header and table.names[-1])
    if last_is_unnamed and len(table) and (table.frame.iloc[:, -1] == "").all():  # Every line ends in a delimiter.
        table = replace(table, frame=table.frame.iloc[:, :-1])
    rows, columns = table.frame.shape
    may_have_header = not table.has_header and reading.file.header is None and rows > 1
    if may_have_header and (columns == rows - 1 or columns == rows != people):
        names = [str(value) for value in table.frame.iloc[0]]  # Numbers as labels look like a first row.
        if not any(map(directory.knows, as_ids(names[1:]).values)) or len(set(names[1 - rows :])) < rows - 1:
            raise _wrong_shape(table.label, rows, columns, people)
        return replace(table, frame=table.frame.iloc[1:].set_axis(names, axis=1), has_header=True)
    if columns - rows not in (0, 1) or not rows:
        raise _wrong_shape(table.label, rows, columns, people)
    return table


def _wrong_shape(label: str, rows: int, columns: int, people: int) -> InputError:
    return InputError(
        f"{label} was read as a matrix of {rows} rows and {columns} columns, but there are {people} people. A "
        "matrix needs ids as labels, or a row and a column for each person in order. "
        "For a list, set 'source' and 'target', and for a roster, 'source' and 'targets'."
    )
