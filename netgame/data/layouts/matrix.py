"""A table with a row and a column for each person."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.base import canonical
from netgame.data.dyads import Dyads, Reading
from netgame.data.layouts.columns import selected_rows
from netgame.data.layouts.headings import headed_columns
from netgame.data.layouts.matrix_labels import Outline, read_outline, wrong_shape
from netgame.data.table import CELL, CodedColumn, InputTable
from netgame.errors import InputError

_WIDTH_OF_A_ROSTER = 10


def has_people_on_top(table: InputTable, reading: Reading) -> bool:
    """Whether a table with more rows than columns has a column for each of many people."""
    if not table.has_header or len(table.names) < len(reading.directory.roll.table) / 4:
        return False
    if sum(map(reading.directory.knows, table.names)) > len(table.names) / 2:
        return True
    sets = headed_columns(dict(enumerate(table.names)), reading.directory.ids.spellings)
    return bool(sets) and len(sets[0]) > max(_WIDTH_OF_A_ROSTER, len(reading.directory.roll.table) / 2)


def from_matrix(table: InputTable, reading: Reading) -> Dyads:
    """Rows send and columns receive. Without labels, both follow the order of the node table."""
    directory = reading.directory
    roll = reading.directory.roll
    table = _with_header(table, reading)
    outline = read_outline(selected_rows(table, reading)[0] if reading.file.where else table, reading)
    table = outline.table
    size = len(table)
    if outline.rows is None or outline.columns is None:
        if size not in (len(roll.whole), len(roll.table)):
            raise wrong_shape(table, reading)
        people, selected = (roll.table, np.ones(size, bool)) if size == len(roll.table) else (roll.whole, roll.selected)
        senders = receivers = np.where(selected, np.cumsum(selected) - 1, -1).astype(np.int32)
        rows = columns = people.ids(roll.id_column)
        apart = ~np.eye(size, dtype=bool)
    else:
        if directory.repeats:
            raise InputError(f"{table.label} is a matrix, which needs ids that do not repeat across networks.")
        rows = _checked(outline.rows, lambda row: f"{table.place(row)}: this row")
        columns = _checked(outline.columns, lambda column: f"{table.label}: column {outline.positions[column] + 1}")
        senders = directory.rows_of(rows, None)
        receivers = directory.rows_of(columns, None)
        apart = pd.Index(columns.values).get_indexer(rows.values)[rows.codes, None] != columns.codes
        _check_columns(outline, senders, receivers, reading)

    def spread(by_row: Array) -> Array:  # Diagonals are often blank, and never count.
        return np.broadcast_to(by_row, apart.shape)[apart]

    cells = {
        "row": pd.Categorical.from_codes(spread(rows.codes[:, None]), rows.values),
        "column": pd.Categorical.from_codes(spread(columns.codes), columns.values),
        CELL: _cells(table.frame.iloc[:, outline.positions], apart),
    }
    frame = pd.DataFrame(cells, copy=False)
    frame.index = spread(table.frame.index.to_numpy(dtype=np.int32)[:, None])
    labels_of_cells = table.value_labels.get(table.names[outline.positions[-1]], {})
    table = replace(table, frame=frame, value_labels={CELL: labels_of_cells})
    return Dyads(table, ("row", "column"), [CELL], spread(senders[:, None]), spread(receivers), "matrix", senders)


def _checked(labels: list[str], place: Callable[[int], str]) -> CodedColumn:
    column = CodedColumn(np.arange(len(labels)), []).recoded(label or None for label in labels)
    if (faulty := (column.codes < 0) | pd.Index(column.codes).duplicated()).any():
        first = int(faulty.argmax())
        problem = f"repeats the id {column.at(first)}. Keep one" if column.at(first) else "has no id. Fill it in"
        raise InputError(f"{place(first)} of the matrix {problem}.")
    return column


def _check_columns(outline: Outline, senders: Array, receivers: Array, reading: Reading) -> None:
    """People with a row and no column cannot be named, unless friend1, friend2, ... only look like their columns."""
    table = outline.table
    lacking = np.setdiff1d(senders[senders >= 0], receivers)
    if not len(lacking):
        return
    is_decorated = not reading.directory.knows(table.names[outline.positions[0]])
    if is_decorated and reading.directory.ids.evidence(table, outline.positions).holds_ids:
        raise wrong_shape(table, reading)
    message = f"{table.label} has no column for {reading.directory.roll.some(lacking)}, who count as named by no one."
    reading.warn("possible_misreading", message)


def _cells(frame: pd.DataFrame, wanted: Array) -> pd.Series:
    kinds = set(frame.dtypes)
    if all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in kinds):
        return pd.Series(frame.to_numpy()[wanted], copy=False)
    if len(kinds) == 1 and isinstance(frame.dtypes.iloc[0], pd.ArrowDtype):
        by_column = pd.concat([column for _, column in frame.items()], ignore_index=True)
        return pd.Series(by_column.array.take(np.arange(wanted.size).reshape(wanted.shape).T[wanted]))
    return pd.Series(frame.to_numpy(dtype=object)[wanted], dtype=object)


def _with_header(table: InputTable, reading: Reading) -> InputTable:
    """Ids that are numbers look like a first row of cells, where they are the header."""
    roll = reading.directory.roll
    last_is_unnamed = table.decimal and not (table.has_header and table.names[-1])
    if last_is_unnamed and len(table) and (table.frame.iloc[:, -1] == "").all():  # Every line ends in a delimiter.
        table = replace(table, frame=table.frame.iloc[:, :-1])
    rows, columns = table.frame.shape
    if not rows:
        raise wrong_shape(table, reading)
    is_bare = columns - rows in (0, 1) and (columns > rows or rows in (len(roll.whole), len(roll.table)))
    if table.has_header or reading.file.header is not None or rows < 2:
        return table
    names = [canonical(str(value)) for value in table.frame.iloc[0]]
    are_ids = len(set(names[1:])) == columns - 1 and any(map(reading.directory.knows, names[1:]))
    if not are_ids or (is_bare and (reading.key != "data.edges" or not all(map(reading.directory.knows, names[1:])))):
        return table
    return replace(table, frame=table.frame.iloc[1:].set_axis(names, axis=1), has_header=True)
