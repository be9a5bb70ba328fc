"""The fitted people that a scenario starts from, and how its files and values are read against them."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.base import canonical, spelt_as
from netgame.config.data import Condition, Data, Filter, TypeRule, in_words
from netgame.config.paths import NOT_STORED
from netgame.config.schema import Config, PeopleFile, ScenarioFile
from netgame.data.covariates import (
    Unplaced,
    bin_labels,
    classify,
    outlying_numbers,
    possible_codes,
    read_numbers,
    read_values,
)
from netgame.data.formats.detect import open_source
from netgame.data.nodes import MISSING_LEVEL
from netgame.data.sample import with_cuts
from netgame.data.spelling import TRUTHS, as_number, fold, is_number, means_missing
from netgame.data.table import CodedColumn, InputTable
from netgame.errors import InputError, counted, listing, shorten, suggest
from netgame.model.population import Covariate, PairCovariate, Population
from netgame.model.sample import NodeColumns, Sample
from netgame.model.waves import LastWave
from netgame.notices import Notice
from netgame.scenarios.changes.scenario import NEWCOMER

# The fitted network that every scenario starts from.

FIT_AGAIN = "Fit the model again with this release, and without 'data.keep_ids: false'."


@dataclass(frozen=True)
class NodeColumn:
    """A column of the node table, and the names of the covariates that are made from it."""

    name: str
    types: tuple[str, ...]
    pairs: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Start:
    """The fitted networks that every scenario starts from, with their people numbered through.

    `config` is the fit's. `used` are the covariates without which its specification cannot be played. `is_separate`
    says that each network was fitted by itself, and `is_one_of_many` that the scenario covers other networks too.
    """

    config: Config
    networks: Sequence[str]
    sample: Sample
    used: Collection[Covariate | PairCovariate]
    is_separate: bool = False
    is_one_of_many: bool = False

    def only(self, network: str) -> "Start":
        """One of its networks."""
        return self if len(self.networks) == 1 else replace(self, networks=[network], is_one_of_many=True)

    @cached_property
    def populations(self) -> list[Population]:
        return [self.sample.named(name).population for name in self.networks]

    @property
    def population(self) -> Population:
        """The first network's people. All the networks' have the same covariates."""
        return self.populations[0]

    @cached_property
    def network_of(self) -> Array:
        """[person]: the position of each one's network."""
        return np.repeat(np.arange(len(self.networks)), [population.size for population in self.populations])

    @property
    def size(self) -> int:
        return len(self.network_of)

    def is_group(self, name: str) -> bool:
        """Whether this is the column that says which network someone is in, in a scenario that covers several."""
        return len(self.networks) > 1 and fold(name) == fold(self.node_columns.group or "")

    def positions(self, networks: Iterable[str]) -> Array:
        """The positions of the networks with these names."""
        names = [spelt_as([name], self.networks)[0] for name in networks]
        for name in set(names) - set(self.networks):
            raise InputError(
                f"the fit has no network '{shorten(name)}', and so no baseline for it. {suggest(name, self.networks)}"
            )
        return pd.Index(self.networks).get_indexer(names)

    @property
    def node_columns(self) -> NodeColumns:
        assert self.sample.node_columns is not None
        return self.sample.node_columns

    @cached_property
    def covariates(self) -> dict[str, Covariate]:
        return {covariate.name: covariate for covariate in self.population.covariates}

    def codes(self, name: str) -> Array:
        """[person]: the level of this covariate."""
        return np.concatenate([own.codes_of(self.covariates[name])[own.type_of] for own in self.populations])

    @cached_property
    def ids(self) -> Array | None:
        ids = [self.sample.named(name).ids for name in self.networks]
        return None if ids[0] is None else np.concatenate([np.asarray(own, dtype=object) for own in ids])

    @cached_property
    def last_wave(self) -> LastWave:
        """Today's links, in a scenario about the next wave."""
        return LastWave.of(self.sample.networks)

    @cached_property
    def persons(self) -> Array:
        """[person]: the lasting numbers, or NEWCOMER for everyone in a single survey."""
        networks = map(self.sample.named, self.networks)
        return np.concatenate([own.lasting if own.wave else np.full(own.population.size, NEWCOMER) for own in networks])

    @cached_property
    def ids_repeat(self) -> bool:
        """Whether people in different networks have the same id."""
        return self.ids is not None and not self.numbers.is_unique

    def require_ids(self) -> Array:
        if self.ids is None:
            raise InputError(f"this names people, but the run in --from holds no ids. {FIT_AGAIN}")
        return self.ids

    @cached_property
    def numbers(self) -> pd.Index:
        """The ids as an index, which finds a person's number."""
        return pd.Index(self.require_ids(), dtype=object)

    @cached_property
    def outsiders(self) -> pd.Index:
        """The ids that the fit read, but that are in another network or were dropped."""
        ids = [] if self.sample.dropped is None else self.sample.dropped["id"].tolist()
        ids += [
            name
            for other in self.sample
            if other.name not in self.networks and other.ids is not None
            for name in other.ids
        ]
        return pd.Index(ids, dtype=object).difference(self.numbers, sort=False)

    @cached_property
    def columns(self) -> dict[str, NodeColumn]:
        """The node table's columns, by their folded names."""
        types = self.node_columns.types
        between = self.node_columns.between
        names = [*types.values(), *(column for columns in between.values() for column in columns)]
        return {
            fold(name): NodeColumn(
                name,
                types=tuple(covariate for covariate, column in types.items() if fold(column) == fold(name)),
                pairs=tuple(covariate for covariate, columns in between.items() if fold(name) in map(fold, columns)),
            )
            for name in names
        }

    def covariate_called(self, name: str) -> str | None:
        if name in self.covariates:
            return name
        return next((known for known in self.covariates if fold(known) == fold(name)), None)

    def column_behind(self, name: str) -> NodeColumn | None:
        """The column of the covariate with this name or, failing that, the column with this name."""
        covariate = self.covariate_called(name)
        return self.columns.get(fold(name if covariate is None else self.node_columns.types[covariate]))

    def require_column(self, name: str) -> NodeColumn:
        if (column := self.column_behind(name)) is None:
            if fold(name) == fold(self.node_columns.group or ""):
                why = "Leave out --network, so that the scenario covers them all."
                if self.is_separate:
                    why = "Each was fitted by itself, so a mover's tastes in the new one are unknown. Use a pooled fit."
                raise InputError(f"people cannot move between networks here. {why}")
            raise InputError(f"the fit uses no covariate or column '{shorten(name)}'. {self.suggest_column(name)}")
        return column

    def suggest_column(self, name: str) -> str:
        return suggest(name, [*self.covariates, *(column.name for column in self.columns.values())])

    def coordinates(self, column: NodeColumn) -> Array | None:
        """[person]: a column behind `between`. If the run did not keep it, a covariate may still show it."""
        places = self.sample.places
        if places is not None and column.name in places:
            return places[column.name].to_numpy()[self.sample.firsts[self.networks[0]] :][: self.size]
        for name in column.types:
            covariate = self.covariates[name]
            numbers = covariate.values or [as_number(level) for level in covariate.levels]
            if not has_labels(self.config.types[name]) and None not in numbers:
                return np.array(numbers, dtype=float)[self.codes(name)]
        return None


def has_labels(rule: TypeRule) -> bool:
    """Whether the config names the levels. If not, they are the column's own values."""
    return bool(rule.levels or rule.cuts or rule.quantiles)


# Opening a scenario's files, and finding the rows and columns that count.


def open_file(
    file: ScenarioFile, expected: Iterable[str], is_id: Callable[[str], bool], notices: list[Notice]
) -> InputTable:
    if file.path == NOT_STORED and file.frame is None:
        raise InputError(
            "this was a DataFrame, which a run does not store. Give it again from Python, or save it and name the file."
        )
    return open_source(file, file.frame, "scenario's", expected, notices, is_id)


def network_filter(table: InputTable, file: ScenarioFile, start: Start) -> dict[str, Filter]:
    """The columns of this table that told the fit which network a row is in, with this network's values."""
    picked = (start.config.data or Data()).nodes.where
    conditions = {name: values for name, values in picked.items() if start.column_behind(name) is None}
    if (group := start.node_columns.group) is not None:
        conditions = {name: values for name, values in conditions.items() if fold(name) != fold(group)}
        conditions |= {group: list(start.networks)} if len(start.networks) == 1 else {}
    own = {fold(name) for name in file.where}
    return {name: values for name, values in conditions.items() if table.find(name) and fold(name) not in own}


def in_this_network(table: InputTable, file: ScenarioFile, start: Start, notices: list[Notice]) -> InputTable:
    for name, values in network_filter(table, file, start).items():
        heading = table.require(name, "the fit")
        column = table.column(heading)
        if isinstance(values, Condition):
            is_here = table.matching({heading: values}, "the fit") | (column.codes < 0)
        else:
            is_here = column.among(values) | table.labelled(heading, column).among(values) | (column.codes < 0)
        if not (is_here.any() or start.is_one_of_many):
            raise InputError(f"{table.label}: no row has the {heading} of this network, {in_words(values)}.")
        if not start.is_one_of_many and (skipped := int((~is_here).sum())):
            message = f"{table.label}: skipped {counted(skipped, 'row')} whose {heading} is not {in_words(values)}."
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
    group_column: str | None = None  # Where the scenario covers several networks: each person's network,
    destination_column: str | None = None  # and the new one, if the first is needed to tell who is meant.

    def networks(self, heading: str, start: Start) -> Array:
        """[row]: the position of the network that this column names, or BLANK."""
        column = self.table.column(heading)
        try:
            return np.append(start.positions(column.values), BLANK)[column.codes]
        except InputError as error:
            raise InputError(f"{self.table.label}: in '{heading}', {error}") from None

    def ids(self, *, may_repeat: bool = False) -> Array:
        """[row]: the id, as text."""
        assert self.id_column is not None
        column = self.table.ids(self.id_column)
        if (column.codes < 0).any():
            place = self.table.place(int(column.codes.argmin()))
            raise InputError(f"{place}: the id is missing. Fill it in, or remove the row.")
        if len(column.values) < len(column.codes) and not may_repeat:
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
    group = destination = None
    if len(start.networks) > 1:
        group, destination = (table.find(f"{prefix}{start.node_columns.group}") for prefix in ("", "new_"))
    bookkeeping |= {group, destination}
    named = [name for name in table.names if name and not name.startswith("Unnamed: ")]
    headings = [table.require(name, "the fit") for name in named if _is_covariate(name, start)]
    unused = [name for name in named if name not in headings and name not in bookkeeping]
    return PeopleTable(table, id_column, [name for name in headings if name != id_column], unused, group, destination)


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


# From the values that a scenario gives to a covariate's levels, by the fit's rule under `types`.

BLANK = -1


@dataclass(frozen=True, eq=False)
class Given:
    """One column of values: from a file, or written in a rule."""

    table: InputTable
    heading: str
    is_rule: bool = False

    @classmethod
    def in_rule(cls, key: str, values: list[str]) -> "Given":
        return cls(InputTable(key, pd.DataFrame({key: values}, dtype=object)), key, is_rule=True)

    def text(self, row: int) -> str:
        return self.table.raw(self.heading).at(row)

    def fault(self, row: int, complaint: str) -> InputError:
        place = "" if self.is_rule else f"{self.table.place(row)}: "
        return InputError(f"{place}the {shorten(self.heading)} '{self.text(row)}' {complaint}")


@dataclass(frozen=True, eq=False)
class Levels:
    """The levels that a scenario gives to some rows.

    `covariate` has gained any levels that it lacked. The arrays follow the rows that were given.
    """

    covariate: Covariate
    codes: Array  # BLANK where there is no value.
    is_label: Array  # Whether the row names a bin or a group, and so leaves the column's own value open.


def read_levels(given: Given, covariate: Covariate, start: Start, notices: list[Notice]) -> Levels:
    rule = start.config.types[covariate.name].model_copy(update={"column": given.heading})
    labels = _labels(given, covariate.name, rule, start)
    is_label = labels.codes >= 0
    codes = np.full(len(given.table), BLANK)
    covariate, positions = _extended(covariate, Covariate(covariate.name, tuple(labels.values)))
    codes[is_label] = positions[labels.codes[is_label]]

    rest = replace(given, table=given.table.subset(~is_label))
    values = read_values(rest.table, covariate.name, rule, notices)[1]
    if values.values:
        found, levels = _classified(rest, values, covariate, rule, start)
        covariate, positions = _extended(covariate, found)
        codes[~is_label] = np.append(positions[levels], BLANK)[values.codes]
    if rule.numeric or rule.cuts or rule.quantiles:
        numbers = [number for number in map(as_number, values.values) if number is not None]
        suspects = outlying_numbers(np.array([*numbers, *(covariate.values or ())]))
        notices += possible_codes(f"types.{covariate.name}", [code for code in suspects if code in values.values])
    if given.is_rule and (codes == BLANK).any():
        raise given.fault(int(np.argmax(codes == BLANK)), _not_a_level(covariate, ""))
    return Levels(covariate, codes, is_label)


def _labels(given: Given, name: str, rule: TypeRule, start: Start) -> CodedColumn:
    """The rows that name a level in the config's words, and not by a value of the node table's column."""
    groups = rule.levels or {}
    labels = set(bin_labels(rule)) if rule.cuts or rule.quantiles else {g for g in groups if g not in groups[g]}
    # A word that could be either is a label in a rule, and a value in a column that is headed as in the node table.
    names_covariate = start.covariate_called(given.heading) == name
    names_column = given.table.find(start.node_columns.types[name]) == given.heading
    if not names_covariate or (names_column and not given.is_rule):
        members = {member for group in groups.values() for member in group}
        labels = {label for label in labels - members if not is_number(label)}
    if MISSING_LEVEL in start.covariates[name].levels:
        labels.add(MISSING_LEVEL)
    written = given.table.raw(given.heading)
    return written.recoded(text if text in labels else None for text in map(canonical, written.values))


def _classified(
    given: Given, values: CodedColumn, covariate: Covariate, rule: TypeRule, start: Start
) -> tuple[Covariate, Array]:
    """The levels that these values have, and each distinct value's position among them."""

    def fault(position: int, complaint: str) -> InputError:
        return given.fault(int(np.argmax(values.codes == position)), complaint)

    name = covariate.name
    if rule.quantiles:
        if name not in start.node_columns.cuts:
            complaint = f"is not a level of {name}, and the run does not hold its quantiles' cut points."
            raise fault(0, f"{complaint} Give a level, or fit again. {suggest(values.values[0], covariate.levels)}")
        rule = with_cuts({name: rule}, start.node_columns.cuts)[name]
    if not (has_labels(rule) or rule.numeric):
        if given.is_rule:
            values = replace(values, values=[spelt_as([value], covariate.levels)[0] for value in values.values])
        _refuse_slips(values.values, start.covariates[name], fault, is_rule=given.is_rule)
    try:
        found, levels = classify(name, rule, values.values, np.ones(len(values.values), dtype=int))
    except Unplaced as unplaced:
        raise fault(unplaced.position, _not_a_level(covariate, values.values[unplaced.position])) from None
    present, levels = np.unique(levels, return_inverse=True)
    return found.restricted(present), levels


def _not_a_level(covariate: Covariate, value: str) -> str:
    if covariate.values is not None:
        return "is not a number. Mend it."
    return f"is not a level of {covariate.name} in the fit. {suggest(value, covariate.levels)}"


def _refuse_slips(
    values: list[str], covariate: Covariate, fault: Callable[[int, str], InputError], *, is_rule: bool
) -> None:
    """Where any value is a level, tell a new one, such as another household, from an old one that is misspelt.

    A new level is a number among numbers, or in a file a word among words.
    """

    def plain(text: str) -> str:
        number = as_number(text)
        return "".join(text.split()).casefold() if number is None else repr(number)

    known = set(covariate.levels)
    spellings = {plain(level): level for level in known}
    are_numbers = {is_number(level) for level in known - {MISSING_LEVEL}}
    for position, value in enumerate(values):
        if value in known:
            continue
        if plain(value) in spellings:
            raise fault(position, _not_a_level(covariate, spellings[plain(value)]))
        if is_number(value) not in are_numbers or means_missing(value):
            raise fault(position, _not_a_level(covariate, value))
        if is_rule and not is_number(value):
            raise fault(position, f"{_not_a_level(covariate, value)} Only a file can bring in a new one.")


def _extended(covariate: Covariate, found: Covariate) -> tuple[Covariate, Array]:
    """The covariate with the levels of `found` that it lacks put last, and the code of each level of `found`."""
    if covariate.values is None:
        levels = tuple(dict.fromkeys([*covariate.levels, *found.levels]))
        return replace(covariate, levels=levels), pd.Index(levels, dtype=object).get_indexer(list(found.levels))
    values = tuple(dict.fromkeys([*covariate.values, *(found.values or ())]))
    labels = dict.fromkeys(covariate.levels)
    for value in values[len(covariate.values) :]:
        label = Covariate.numeric(covariate.name, [value]).levels[0]
        labels[f"{value:.17e}" if label in labels else label] = None
    return Covariate(covariate.name, tuple(labels), values), pd.Index(values).get_indexer(list(found.values or ()))


# The numbers that a scenario gives for a column behind `between`.

_MOST_DEGREES = {"latitude": 90, "longitude": 360}


def read_coordinates(given: Given, column: NodeColumn, start: Start, notices: list[Notice]) -> Array:
    """[row]: a number, or NaN where a file has none."""
    config = start.config
    missing = [code for name in column.types for code in config.types[name].missing]
    missing += [code for name in column.pairs for code in config.pairs[name].missing]
    for row, text in enumerate(given.table.frame[given.heading] if given.is_rule else []):
        if text in missing or (as_number(text) is None and text.lower() not in TRUTHS):
            raise given.fault(row, f"is not a number, which pair({column.pairs[0]}) needs.")
    numbers = read_numbers(given.table, given.heading, f"pairs.{column.pairs[0]}", missing, notices)
    for name in column.pairs:
        if config.pairs[name].metric != "haversine":
            continue
        for axis, (what, most) in zip(start.node_columns.between[name], _MOST_DEGREES.items(), strict=True):
            if fold(axis) == fold(column.name) and (beyond := np.abs(numbers) > most).any():
                raise given.fault(int(beyond.argmax()), f"is not a {what} in degrees.")
    return numbers
