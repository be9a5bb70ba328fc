"""Opening a scenario's files, and finding the rows and columns that count."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from netgame.common.arrays import Array
from netgame.config.data import Data
from netgame.config.scenarios import NOT_STORED, PeopleFile, ScenarioFile
from netgame.data.formats.detect import open_source
from netgame.data.scenarios.start import Start
from netgame.data.spelling import fold
from netgame.data.table import InputTable
from netgame.errors import InputError, counted, listing, shorten
from netgame.notices import Notice


def open_file(
    file: ScenarioFile, expected: Iterable[str], is_id: Callable[[str], bool], notices: list[Notice]
) -> InputTable:
    if file.path == NOT_STORED and file.frame is None:
        raise InputError(
            "this was a DataFrame, which a run does not store. Give it again from Python, or save it and name the file."
        )
    return open_source(file, file.frame, "scenario's", expected, notices, is_id)


def network_filter(table: InputTable, file: ScenarioFile, start: Start) -> dict[str, list[str]]:
    """The columns of this table that told the fit which network a row is in, with this network's values."""
    picked = (start.config.data or Data()).nodes.where
    conditions = {name: values for name, values in picked.items() if start.column_behind(name) is None}
    if (group := start.node_columns.group) is not None:
        conditions[group] = [start.network]
    own = {fold(name) for name in file.where}
    return {name: values for name, values in conditions.items() if table.find(name) and fold(name) not in own}


def in_this_network(table: InputTable, file: ScenarioFile, start: Start, notices: list[Notice]) -> InputTable:
    for name, values in network_filter(table, file, start).items():
        heading = table.require(name, "the fit")
        column = table.column(heading)
        is_here = column.among(values) | table.labelled(heading, column).among(values) | (column.codes < 0)
        if not is_here.any():
            raise InputError(f"{table.label}: no row has the {heading} of this network, {listing(values)}.")
        if skipped := int((~is_here).sum()):
            message = f"{table.label}: skipped {counted(skipped, 'row')} whose {heading} is not {listing(values)}."
            notices.append(Notice("skipped_rows", message))
        table = table.subset(is_here)
    return table


@dataclass(frozen=True, eq=False)
class PeopleTable:
    """A file with a row for each person."""

    table: InputTable
    id_column: str | None
    headings: list[str]  # The columns that a covariate is made from.
    unused: list[str]

    def ids(self) -> Array:
        """[row]: the id, as text."""
        assert self.id_column is not None
        column = self.table.ids(self.id_column)
        if (column.codes < 0).any():
            place = self.table.place(int(column.codes.argmin()))
            raise InputError(f"{place}: the id is missing. Fill it in, or remove the row.")
        if len(column.values) < len(column.codes):
            row = int(np.flatnonzero(np.bincount(column.codes)[column.codes] > 1)[-1])
            raise InputError(f"{self.table.place(row)}: duplicate id {column.at(row)}. Each person needs one row.")
        return np.array(column.values, dtype=object)[column.codes]

    def subset(self, keep: Array) -> "PeopleTable":
        return replace(self, table=self.table.subset(keep))

    def refuse_unused(self, start: Start) -> None:
        if self.unused:
            raise InputError(
                f"{self.table.label}: the column '{shorten(self.unused[0])}' changes nothing, since the fit does not "
                f"use it. Remove or rename it. {start.suggest_column(self.unused[0])}"
            )


def open_people(file: PeopleFile, start: Start, notices: list[Notice]) -> PeopleTable:
    id_name = file.id or start.node_columns.id
    expected = [id_name, "id", *file.where, *start.covariates, *start.columns]
    table = open_file(file, expected, lambda text: start.ids is not None and text in start.numbers, notices)
    if not len(table):
        raise InputError(f"{table.label} has no rows.")
    table, id_column = _with_ids(table, file, start)
    filters = [*file.where, *network_filter(table, file, start)]
    table = table.subset(table.matching(file.where, "where"))
    table = in_this_network(table, file, start, notices)
    if not len(table):
        raise InputError(f"{table.label}: no row matches all of 'where'.")

    bookkeeping = {id_column, *(table.require(name, "where") for name in filters)}
    bookkeeping.add(table.find((start.config.data or Data()).nodes.respondent or id_name))
    named = [name for name in table.names if name and not name.startswith("Unnamed: ")]
    headings = [table.require(name, "the fit") for name in named if _is_covariate(name, start)]
    unused = [name for name in named if name not in headings and name not in bookkeeping]
    return PeopleTable(table, id_column, [name for name in headings if name != id_column], unused)


def _is_covariate(heading: str, start: Start) -> bool:
    return fold(heading) in start.columns or start.covariate_called(heading) is not None


def _with_ids(table: InputTable, file: PeopleFile, start: Start) -> tuple[InputTable, str | None]:
    """The table and its id column, which it may lack only if the run has no ids."""
    if file.id is not None:
        return table, table.require(file.id, "id")
    name = start.node_columns.id
    if (found := table.find(name) or table.find("id")) is not None or start.ids is None:
        return table, found
    if len(table.names) == 1 and not table.has_header:
        return table, table.names[0]
    # Unlike the node table, a frame's unnamed index is not taken for ids: that of a few rows holds row numbers.
    raise InputError(
        f"{table.label} has no id column '{name}'. Its columns are {listing(table.names)}: name the right one with "
        "'id', or name them all with 'columns'."
    )
