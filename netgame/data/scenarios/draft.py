"""A scenario's people while they are being changed."""

from collections.abc import Sequence

import numpy as np

from netgame.common.arrays import Array
from netgame.data.nodes import MISSING_LEVEL
from netgame.data.scenarios.coordinates import read_coordinates
from netgame.data.scenarios.files import PeopleTable
from netgame.data.scenarios.levels import BLANK, Given, read_levels
from netgame.data.scenarios.start import NodeColumn, Start
from netgame.data.spelling import fold
from netgame.errors import InputError, counted, listing
from netgame.notices import Notice


class Draft:
    """Each array has the fit's people, even those who leave, and then the newcomers."""

    def __init__(self, start: Start) -> None:
        size = start.population.size
        self.start = start
        self.ids = start.ids
        self.stays = np.ones(size, dtype=bool)
        self.covariates = dict(start.covariates)
        self.codes = {name: start.codes(name) for name in start.covariates}
        # The new values of each column behind `between`, by its folded name. NaN is no new value.
        self.coordinates = {name: np.full(size, np.nan) for name, column in start.columns.items() if column.pairs}

    @property
    def size(self) -> int:
        return len(self.stays)

    def called(self, person: int) -> str:
        fitted = self.start.population.size
        if self.ids is not None:
            return str(self.ids[person])
        return f"person {person}" if person < fitted else f"newcomer {person - fitted + 1}"

    def set_values(self, people: Array, values: dict[str, str], notices: list[Notice]) -> None:
        columns = [self.start.require_column(key) for key in values]
        _refuse_repeats(list(values), columns)
        for (key, value), column in zip(values.items(), columns, strict=True):
            self._assign(people, Given.in_rule(key, [value]), column, notices)

    def read_columns(self, people: Array, listed: PeopleTable, notices: list[Notice]) -> None:
        """`people` follows the file's rows. A cell without a value changes nothing."""
        columns = [self.start.columns.get(fold(name)) or self.start.require_column(name) for name in listed.headings]
        _refuse_repeats(listed.headings, columns)
        for heading, column in zip(listed.headings, columns, strict=True):
            self._assign(people, Given(listed.table, heading), column, notices)

    def _assign(self, people: Array, given: Given, column: NodeColumn, notices: list[Notice]) -> None:
        """Change everything that is made from one column. A single value holds for all these people."""
        for name in sorted(column.types, key=lambda name: name != self.start.covariate_called(given.heading)):
            levels = read_levels(given, self.covariates[name], self.start, notices)
            others = [other for other in column.types if other != name] + [f"pair({pair})" for pair in column.pairs]
            if others and levels.is_label.any():
                complaint = f"is a level, but {listing(others)} is made from the same column."
                raise given.fault(int(levels.is_label.argmax()), f"{complaint} Give a value of '{column.name}'.")
            self.covariates[name] = levels.covariate
            self.codes[name][people] = np.where(levels.codes == BLANK, self.codes[name][people], levels.codes)
        if column.pairs:
            numbers = read_coordinates(given, column, self.start, notices)
            coordinates = self.coordinates[fold(column.name)]
            coordinates[people] = np.where(np.isnan(numbers), coordinates[people], numbers)

    def add(self, listed: PeopleTable, notices: list[Notice]) -> None:
        count = len(listed.table)
        newcomers = np.arange(self.size, self.size + count)
        if self.ids is not None:
            self.ids = np.concatenate([self.ids, self._new_ids(listed)])
        self.stays = np.append(self.stays, np.ones(count, dtype=bool))
        self.codes = {name: np.append(codes, np.full(count, BLANK)) for name, codes in self.codes.items()}
        self.coordinates = {name: np.append(old, np.full(count, np.nan)) for name, old in self.coordinates.items()}
        self.read_columns(newcomers, listed, notices)
        for name in self.covariates:
            self._check_newcomers_have(name, newcomers, listed)
        if listed.unused:
            message = f"{listed.table.label}: the fit does not use {listing(listed.unused)}, which was not read."
            notices.append(Notice("unused_column", message))

    def _new_ids(self, listed: PeopleTable) -> Array:
        ids = listed.ids()
        if (is_taken := self.start.numbers.get_indexer(ids) >= 0).any():
            row = int(is_taken.argmax())
            raise InputError(
                f"{listed.table.place(row)}: the id '{ids[row]}' is taken by someone in the fit. Give the newcomer "
                "another, or change that person under 'people'."
            )
        return ids

    def _check_newcomers_have(self, name: str, newcomers: Array, listed: PeopleTable) -> None:
        """A blank is the level for missing values, if the fit has one."""
        covariate = self.start.covariates[name]
        column = self.start.node_columns.types[name]
        heading = listed.table.find(column) or listed.table.find(name)
        is_blank = self.codes[name][newcomers] == BLANK
        if heading is not None and MISSING_LEVEL in covariate.levels:
            self.codes[name][newcomers[is_blank]] = covariate.levels.index(MISSING_LEVEL)
        elif is_blank.any() and covariate in self.start.used:
            if heading is None:
                raise InputError(f"{listed.table.label} has no column '{column}', which every newcomer needs.")
            raise InputError(
                f"{listed.table.place(int(is_blank.argmax()))}: '{heading}' is missing "
                f"({counted(int(is_blank.sum()), 'newcomer')} in all). Fill it in."
            )


def _refuse_repeats(names: Sequence[str], columns: list[NodeColumn]) -> None:
    for position, column in enumerate(columns):
        if (first := columns.index(column)) < position:
            raise InputError(
                f"'{names[first]}' and '{names[position]}' both stand for the column '{column.name}'. Keep one."
            )
