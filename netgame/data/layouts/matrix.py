"""Links as a square matrix, and its labels."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.base import canonical
from netgame.data.covariates import in_order
from netgame.data.dyads import Dyads, Reading
from netgame.data.layouts.columns import (
    Headings,
    counts_up,
    filled_cells,
    headed_columns,
    is_filled,
    matching_columns,
    numbered_columns,
    selected_rows,
)
from netgame.data.spelling import is_number, is_summary
from netgame.data.table import CELL, CodedColumn, InputTable
from netgame.errors import InputError, listing

# Which of a table's rows and columns make up a matrix, and whom they stand for.

# How R, Stata, SPSS, pandas and spreadsheets head columns that have no names.
_PLACEHOLDERS = re.compile(r"|v|var0*|col|column ?|c|_c|\.\.\.|unnamed: ", re.IGNORECASE)
_MOST_LABEL_COLUMNS = 60
_MOST_MARGINS = 8
SHARE_OF_A_RIVAL = 0.8


@dataclass(frozen=True, eq=False)
class Outline:
    """`table` has the matrix's rows, and its cells are in the columns at `positions`. `rows` and `columns` are
    their ids, or None where they follow the order of the node table."""

    table: InputTable
    positions: list[int]
    rows: list[str] | None = None
    columns: list[str] | None = None
    side: int | None = None  # The position of the column that labels the rows.


def read_outline(table: InputTable, reading: Reading) -> Outline:
    if not table.has_header:
        first = len(table.names) - len(table)
        if first not in (0, 1):
            raise wrong_shape(table, reading)
        rows = _ids_in(table, 0, reading) if first else None
        return _by_order(Outline(table, list(range(first, len(table.names))), rows, side=0 if first else None), reading)
    side = _label_column(table, reading)
    rows = _row_labels(table, side, reading)
    if rows is not None:
        table, rows = _without_margins(table, _undecorated(rows, reading), reading)
    names = {position: name for position, name in enumerate(table.names) if position != side}
    if reading.file.targets:
        names = {position: names[position] for position in matching_columns(table, list(names), reading)}
    sets = headed_columns(names, [*reading.directory.ids.spellings, *(rows or [])])
    headings = _with_strangers(sets[0], names, reading, is_square=len(names) == len(table)) if sets else {}
    prefix, counted = numbered_columns(names)
    outline = Outline(table, list(headings), rows, reading.directory.ids.by_label(list(headings.values()), {}))
    if len(counted) == len(table) >= len(headings) and _only_counts(outline, prefix, counted, reading):
        outline = _by_order(Outline(table, counted, rows), reading, prefix)
    elif not headings or (rows is None and len(headings) != len(table)):
        raise wrong_shape(table, reading)
    elif rows is None or _are_row_numbers(outline, side, reading):
        outline = replace(outline, rows=outline.columns)
    _warn_of_other_matrices(outline, names, sets, reading)
    return replace(outline, side=side)


def wrong_shape(table: InputTable, reading: Reading) -> InputError:
    return InputError(
        f"{table.label} was read as a matrix of {len(table)} rows and {len(table.names)} columns, but there are "
        f"{len(reading.directory.roll.table)} people. A matrix needs ids as labels, or a row and a column for each "
        "person in order. For a list, set 'source' and 'target', and for a roster, 'source' and 'targets'. A table of "
        "people by clubs or events is two-mode data, which netgame does not fit."
    )


def _ids_in(table: InputTable, position: int, reading: Reading) -> list[str]:
    name = table.names[position]
    column = table.by_position(position).ids(name)
    ids = [*reading.directory.ids.by_label(column.values, table.value_labels.get(name, {})), ""]
    return [ids[code] for code in column.codes]


def _label_column(table: InputTable, reading: Reading) -> int | None:
    """The column that says whose each row is. Row numbers count only if nothing else does."""
    if reading.file.source:
        return table.names.index(table.require(reading.file.source, f"{reading.key}.source"))
    knows = reading.directory.knows
    width = len(table.names)
    numbered = numbered_columns(dict(enumerate(table.names)))[1]
    cells = set(numbered if len(numbered) > width / 2 else [])
    spare = [place for place, name in enumerate(table.names) if place not in cells and not knows(name)]
    merits = {}
    for position in (
        spare[:_MOST_LABEL_COLUMNS] + spare[-1:] if width != len(table) or table.unnamed_index is None else []
    ):
        with suppress(InputError):
            labels = _ids_in(table, position, reading)
            people = sum(map(knows, set(labels)))
            if people > len(table) / 2:
                is_named = table.names[position] == table.find(reading.data.nodes.id)
                merits[position] = (is_named, people - counts_up(labels) * len(table) / 4)
    if merits:
        return max(merits, key=merits.__getitem__)
    has_corner = width > len(table) and (0 in spare or not cells or width == len(table) + 1)
    return 0 if has_corner and table.unnamed_index is None and (width == len(table) + 1 or not table.names[0]) else None


def _row_labels(table: InputTable, side: int | None, reading: Reading) -> list[str] | None:
    if side is not None:
        return _ids_in(table, side, reading)
    if table.unnamed_index is None:
        return None
    return reading.directory.ids.by_label([canonical(str(label)) for label in table.unnamed_index], {})


def _undecorated(rows: list[str], reading: Reading) -> list[str]:
    if any(map(reading.directory.knows, rows)):
        return rows
    sets = headed_columns(dict(enumerate(rows)), reading.directory.ids.spellings)
    found = sets[0] if sets and len(sets[0]) > len(rows) / 2 else {}
    return [found.get(row, label) for row, label in enumerate(rows)]


def _without_margins(table: InputTable, rows: list[str], reading: Reading) -> tuple[InputTable, list[str]]:
    """Drop the rows of totals and notes above and below the people's, and subtotals among them."""
    known = [row for row, label in enumerate(rows) if reading.directory.knows(label)]
    are_numbers = all(is_number(rows[row]) for row in known)
    keep = np.ones(len(rows), dtype=bool)
    for row in sorted(set(range(len(rows))) - set(known)):
        label = rows[row]
        is_outside = bool(known) and not known[0] < row < known[-1]
        if is_summary(label) or (is_outside and not label):
            keep[row] = False
        elif is_outside and len(rows) - len(known) <= _MOST_MARGINS:
            keep[row] = is_number(label) if are_numbers else not _adds_up(table, row, known)
        if not keep[row] and not is_summary(label):
            reading.warn("skipped_rows", f"{table.place(row)}: '{label}' is no person: skipped.")
    return table.subset(keep), [label for label, is_kept in zip(rows, keep, strict=True) if is_kept]


def _adds_up(table: InputTable, row: int, people: list[int]) -> bool:
    """Whether many of a row's cells are the sums of their columns."""
    cells = pd.to_numeric(table.frame.to_numpy(dtype=object).ravel(), errors="coerce").reshape(table.frame.shape)
    is_sum = (np.nansum(cells[people], axis=0) == cells[row]) & (cells[row] > 1)
    return bool(is_sum.mean() > 1 / 4)


def _with_strangers(headings: Headings, names: dict[int, str], reading: Reading, *, is_square: bool) -> Headings:
    """A heading that is nobody's id is still a person's if it stands among theirs, or is a number as theirs are."""
    first, last = (min(names), max(names)) if is_square else (min(headings), max(headings))
    are_numbers = all(is_number(names[position]) for position in headings)
    are_close = len(headings) > (last - first + 1) * SHARE_OF_A_RIVAL
    nodes = reading.directory.roll.whole
    return {
        position: headings.get(position, canonical(name))
        for position, name in names.items()
        if position in headings
        or (are_numbers and is_number(name))
        or (are_close and first <= position <= last and not is_summary(name) and name not in nodes.names)
    }


def _has_plain_diagonal(outline: Outline, rows: list[str], columns: list[str]) -> bool:
    """People are not tied to themselves, so the right reading has the same entry wherever a person meets themselves."""
    place = dict(zip(columns, outline.positions, strict=True))
    frame = outline.table.frame
    return len({str(frame.iat[row, place[label]]) for row, label in enumerate(rows) if label in place}) == 1


def _only_counts(outline: Outline, prefix: str, counted: list[int], reading: Reading) -> bool:
    """Whether X1, X2, ... count the columns, where they could also be the ids 1, 2, ... in another order."""
    rows = outline.rows
    columns = outline.columns or []
    roll = reading.directory.roll
    order = rows or roll.table.ids(roll.id_column).values
    if outline.positions != counted or columns == order:
        return bool(prefix) or rows is not None or columns != order
    if prefix.endswith(("___", "/")):  # So REDCap and KoBo head a check box with its choice's code.
        return False
    if not prefix:  # Bare numbers are ids if they all can be.
        are_ids = all(map(reading.directory.knows, columns)) and not reading.directory.repeats
        return not are_ids and set(columns) != set(rows or [])
    if rows and (is_plain := _has_plain_diagonal(outline, rows, rows)) != _has_plain_diagonal(outline, rows, columns):
        return is_plain
    if set(columns) == set(order) and not _PLACEHOLDERS.fullmatch(prefix):
        message = (
            f"{outline.table.label}: the headings {prefix}1, {prefix}2, ... were taken to follow the order of the "
            f"{'rows' if rows else 'node table'}. If they hold ids, remove the '{prefix}'."
        )
        reading.warn("possible_misreading", message)
    return True


def _by_order(outline: Outline, reading: Reading, prefix: str = "") -> Outline:
    """Columns without ids follow the rows, and rows that are only numbered follow the node table."""
    rows = outline.rows
    roll = reading.directory.roll
    if rows is None or not counts_up(rows) or len(rows) not in (len(roll.table), len(roll.whole)):
        return replace(outline, columns=rows)
    known = sum(map(reading.directory.knows, rows))
    are_ids = known == len(rows) and not reading.directory.repeats
    is_doubtful = prefix.lower() == "v" if are_ids else known > 0 and not reading.directory.repeats
    if is_doubtful and rows != roll.table.ids(roll.id_column).values:
        taken, other = ("ids", "places") if are_ids else ("places", "ids")
        message = (
            f"{outline.table.label}: the row numbers {listing(rows[:2])}, ... were taken as {taken} in "
            f"{roll.table.label}. If they are {other}, label the rows and columns with the people's ids."
        )
        reading.warn("possible_misreading", message)
    return replace(outline, columns=rows) if are_ids else replace(outline, rows=None)


def _are_row_numbers(outline: Outline, side: int | None, reading: Reading) -> bool:
    """Whether 1, 2, ... at the side only number the rows, which then follow the ids on top."""
    rows = outline.rows or []
    columns = outline.columns or []
    table = outline.table
    if len(rows) != len(columns) or rows == columns or not counts_up(rows) or reading.file.source:
        return False
    if not all(map(reading.directory.knows, rows)):
        return True
    if (is_plain := _has_plain_diagonal(outline, columns, columns)) != _has_plain_diagonal(outline, rows, columns):
        return is_plain
    is_unnamed = side is None or not table.names[side]
    message = (
        f"{table.label}: the first column may hold ids, or only number the rows, which then follow the ids on top. It "
        f"was taken to {'number the rows' if is_unnamed else 'hold ids'}. Put the same ids at the side as on top."
    )
    reading.warn("possible_misreading", message)
    return is_unnamed


def _warn_of_other_matrices(outline: Outline, names: dict[int, str], sets: list[Headings], reading: Reading) -> None:
    label = outline.table.label
    used = set(outline.positions)
    if rivals := [other for other in sets if len(other) >= SHARE_OF_A_RIVAL * len(used) and used.isdisjoint(other)]:
        message = (
            f"{label} holds more than one matrix. The columns from '{names[min(used)]}' were read, and not those from "
            f"'{names[min(rivals[0])]}'. Choose with 'layout: matrix' and a pattern under {reading.key}.targets."
        )
        reading.warn("possible_misreading", message)


# A table with a row and a column for each person.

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
    selection = selected_rows(table, reading, inherits=bool(reading.file.where))
    outline = read_outline(selection.table, reading)
    selection.enter_the_rest(reading, partial(filled_cells, positions=outline.positions))
    table = outline.table
    size = len(table)
    if outline.rows is None or outline.columns is None:
        if size not in (len(roll.whole), len(roll.table)):
            raise wrong_shape(table, reading)
        people, selected = (roll.table, np.ones(size, bool)) if size == len(roll.table) else (roll.whole, roll.selected)
        ids = people.ids(roll.id_column)
        order = np.arange(size)
        if reading.file.order == "ids":
            order = np.argsort(pd.Index(in_order(ids.values)).get_indexer(ids.values)[ids.codes], kind="stable")
        senders = receivers = np.where(selected, np.cumsum(selected) - 1, -1).astype(np.int32)[order]
        rows = columns = CodedColumn(ids.codes[order], ids.values)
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
    diagonal = [table.frame.iat[row, outline.positions[column]] for row, column in np.argwhere(~apart)]
    reading.ledger.enter(table.label, "diagonal", is_filled(pd.Series(diagonal, dtype=object)).sum())
    sides = [] if outline.side is None else [outline.side]
    return Dyads(
        replace(table, frame=frame, value_labels={CELL: labels_of_cells}),
        ("row", "column"),
        [CELL],
        spread(senders[:, None]),
        spread(receivers),
        "matrix",
        senders,
        forms=table,
        is_by_order=outline.rows is None or outline.columns is None,
        spare=selection.spare_cells([], [*outline.positions, *sides]),
        written=is_filled(frame[CELL]),
    )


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
