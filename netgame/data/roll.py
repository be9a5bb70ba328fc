"""The rows of the node table that count, and the network of each."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.data import Data
from netgame.data.covariates import in_order
from netgame.data.spelling import is_number, is_summary
from netgame.data.table import InputTable
from netgame.errors import InputError, counted, listing
from netgame.notices import Notice

_YES = ("true", "1", "yes", "y", "t")
_NO = ("false", "no", "n", "f")


@dataclass(frozen=True, eq=False)
class Roll:
    """`table` has the rows that `where` selects, out of `whole`. `groups` and `respondents` follow its rows."""

    whole: InputTable
    table: InputTable
    selected: Array
    id_column: str
    groups: Array
    networks: list[str]
    respondents: Array | None

    def id_at(self, row: int) -> str:
        return self.table.id_at(self.id_column, row)

    def some(self, rows: Array) -> str:
        """How many people these are, and the first few."""
        first = listing(map(self.id_at, rows[:8])) + ", ..." * (len(rows) > 8)
        return f"{counted(len(rows), 'person', 'people')} ({first})"


def read_roll(table: InputTable, data: Data, notices: list[Notice]) -> Roll:
    if table.find(data.nodes.id) is None and table.unnamed_index is not None:
        table = replace(table, frame=table.frame.assign(**{data.nodes.id: table.unnamed_index.to_numpy()}))
    id_column = table.require(data.nodes.id, "data.nodes.id")
    table = _without_summary(table, id_column, notices)
    selected = table.matching(data.nodes.where, "data.nodes.where")
    whole = table
    table = table.subset(selected)
    if not len(table):
        raise InputError(f"{table.label} leaves 0 people. Check the file, and data.nodes.where.")
    return Roll(whole, table, selected, id_column, *_groups(table, data.group), _respondents(table, data))


def _without_summary(table: InputTable, name: str, notices: list[Notice]) -> InputTable:
    last = len(table) - 1
    if last < 1 or not is_summary(table.id_at(name, last)) or not is_number(table.id_at(name, 0)):
        return table
    notices.append(Notice("skipped_rows", f"{table.place(last)}: '{table.id_at(name, last)}' is no person: skipped."))
    return table.head(last)


def _groups(table: InputTable, group: str | None) -> tuple[Array, list[str]]:
    if group is None:
        return np.zeros(len(table), dtype=np.int32), [""]
    found = table.require(group, "data.group")
    column = table.column(found)
    if (column.codes < 0).any():
        raise InputError(f"{table.place(int(column.codes.argmin()))}: '{found}' is missing. Everyone needs a network.")
    names = in_order(column.values)
    return pd.Index(names).get_indexer(column.values)[column.codes], names


def said_yes(table: InputTable, name: str) -> Array:
    column = table.column(name)
    labels = table.value_labels.get(name, {})
    # A label of yes or no outranks its code, since some surveys write 1 for no.
    answers = [label if (label := labels.get(v, v).lower()) in _YES + _NO else v for v in column.values]
    return column.recoded(answer.lower() for answer in answers).among(_YES)


def _respondents(table: InputTable, data: Data) -> Array | None:
    if data.nodes.respondent is None:
        return None
    if not data.directed:
        raise InputError(
            "data.nodes.respondent needs 'data.directed: true': a tie between two people who were not asked is "
            "unobserved, and one side's report is not both sides' consent. Keep only the respondents, with "
            "'data.nodes.where' and 'data.outside: drop', or treat the reports as directed links."
        )
    found = table.require(data.nodes.respondent, "data.nodes.respondent")
    responded = said_yes(table, found)
    if not responded.any():
        raise InputError(
            f"{table.label}: nobody has true, 1 or yes in '{found}', which data.nodes.respondent asks for. Its values "
            f"are {listing(table.column(found).values) or 'all missing'}. Recode it."
        )
    return responded
