"""Whom a matrix's rows and columns stand for."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from netgame.config.base import canonical
from netgame.data.dyads import Reading
from netgame.data.spelling import shared_start
from netgame.data.table import Column, Table
from netgame.errors import InputError

# How R, Stata, SPSS, pandas and spreadsheets head columns that have no names.
_PLACEHOLDERS = re.compile(r"|v|var0*|col|column ?|c|_c|\.\.\.|unnamed: ", re.IGNORECASE)


def as_ids(labels: Iterable[object]) -> Column:
    ids = [canonical(str(label)) or None for label in labels]
    return Column(np.arange(len(ids)), []).recoded(ids)


def read_labels(table: Table, reading: Reading) -> tuple[Column, Column] | None:
    """The ids of the rows and of the columns. Where only one side has any, they serve for both."""
    rows = _row_labels(table)
    if not table.has_header:
        return None if rows is None else (rows, rows)
    columns = _checked(as_ids(table.names[-len(table) :]), table, "column")
    if rows is not None and set(columns.values) == set(rows.values):
        return rows, columns
    roll = reading.directory.roll
    known = (rows or roll.whole.ids(roll.id_column)).values
    if rows is None and set(columns.values) <= set(known) and not reading.directory.repeats:
        return columns, columns
    renamed, prefix = _renamed(columns.values, known), _numbering(columns.values)
    if prefix is not None and renamed not in (None, known) and not _by_position(table, rows, renamed, prefix, reading):
        prefix = None
    if prefix is not None:
        return None if rows is None else (rows, rows)
    columns = columns if renamed is None else as_ids(renamed)
    return rows or columns, columns


def _row_labels(table: Table) -> Column | None:
    if len(table.names) > len(table):
        first = table.by_position(0)
        return _checked(first.ids(first.names[0]), table, "row")
    return None if table.unnamed_index is None else _checked(as_ids(table.unnamed_index), table, "row")


def _checked(labels: Column, table: Table, side: str) -> Column:
    if (faulty := (labels.codes < 0) | pd.Index(labels.codes).duplicated()).any():
        first = int(faulty.argmax())
        place = f"{table.place(first)}: this row" if side == "row" else f"{table.label}: column {first + 1}"
        problem = f"repeats the id {labels.at(first)}. Keep one" if labels.at(first) else "has no id. Fill it in"
        raise InputError(f"{place} of the matrix {problem}.")
    return labels


def _numbering(headings: list[str]) -> str | None:
    """The prefix, if the headings only count the columns."""
    parts = [re.fullmatch(r"(\D*)([0-9]{1,9})", heading) for heading in headings]
    if not all(parts) or len({part[1] for part in parts if part}) > 1:
        return None
    numbers = [int(part[2]) for part in parts if part]
    is_counted = numbers == list(range(numbers[0], numbers[0] + len(numbers))) and numbers[0] <= 2
    return parts[0][1] if is_counted and parts[0] else None


def _renamed(headings: list[str], ids: list[str]) -> list[str] | None:
    """The ids behind headings that were made into variable names: X101 for 101, or Ann.Lee for Ann Lee."""

    def plain(text: str) -> str:
        return re.sub(r"[\W_]", "", text).casefold()

    by_plain = {plain(known): known for known in ids}
    if len(by_plain) < len(ids):
        return None
    shared = min(shared_start(headings), 40)
    attempts = [[plain(heading[length:]) for heading in headings] for length in range(shared + 1)]
    attempts.append([name if name in by_plain else name.removeprefix("x") for name in attempts[0]])
    for names in attempts:
        if len(set(names)) == len(names) and all(name in by_plain for name in names):
            return [by_plain[name] for name in names]
    return None


def _by_position(table: Table, rows: Column | None, renamed: list[str] | None, prefix: str, reading: Reading) -> bool:
    """Whether X1, X2, ... count the columns, where they could also be the ids 1, 2, ... in another order."""
    if rows is not None and renamed is not None:
        # People are not tied to themselves, so the right reading has the same entry all along its diagonal.
        cells = table.frame.iloc[:, -len(table) :]
        readings = (np.arange(len(table)), pd.Index(renamed).get_indexer(rows.values))
        counted, named = (len({str(cells.iat[row, own]) for row, own in enumerate(found)}) for found in readings)
        if (counted == 1) != (named == 1):
            return counted == 1
    if not _PLACEHOLDERS.fullmatch(prefix):
        order = "rows" if rows is not None else "node table"
        message = (
            f"{table.label}: the headings {prefix}1, {prefix}2, ... were taken to follow the order of the {order}. If "
            f"they hold ids, remove the '{prefix}'."
        )
        reading.warn("assumed_columns", message)
    return True
