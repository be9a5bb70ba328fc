"""A scenario's people while they are changed: whom a rule means, and whether the fit covers their levels."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.base import spelt_as
from netgame.config.data import Condition, Filter, in_words
from netgame.config.schema import Selection
from netgame.data.nodes import MISSING_LEVEL
from netgame.data.spelling import fold, is_number
from netgame.data.table import in_range
from netgame.errors import InputError, counted, listing, shorten, suggest
from netgame.model.population import Covariate, PairCovariate, Population
from netgame.model.terms.base import Term
from netgame.model.terms.covariates import Distance, LogSize, Same, factors_of
from netgame.notices import Notice
from netgame.scenarios.changes.scenario import NEWCOMER
from netgame.scenarios.changes.start import (
    BLANK,
    FIT_AGAIN,
    Given,
    NodeColumn,
    PeopleTable,
    Start,
    has_labels,
    open_people,
    read_coordinates,
    read_levels,
)


class Draft:
    """Each array has the fit's people, even those who leave, and then the newcomers."""

    def __init__(self, start: Start) -> None:
        size = start.size
        self.start = start
        self.ids = start.ids
        self.persons = start.persons
        self.stays = np.ones(size, dtype=bool)
        self.network_of = start.network_of.copy()
        self.covariates = dict(start.covariates)
        self.codes = {name: start.codes(name) for name in start.covariates}
        # The new values of each column behind `between`, by its folded name. NaN is no new value.
        self.coordinates = {name: np.full(size, np.nan) for name, column in start.columns.items() if column.pairs}

    @property
    def size(self) -> int:
        return len(self.stays)

    @property
    def has_the_same_people(self) -> bool:
        return bool(self.stays.all()) and self.size == self.start.size

    def called(self, person: int) -> str:
        fitted = self.start.size
        if self.ids is not None:
            return str(self.ids[person])
        return f"person {person}" if person < fitted else f"newcomer {person - fitted + 1}"

    def of_network(self, position: int) -> "Draft":
        """One network's draft. Those who move into it are its newcomers, and those who move out leave it."""
        if len(self.start.networks) == 1:
            return self
        was_here = np.flatnonzero(self.start.network_of == position)
        is_here = self.stays & (self.network_of == position)
        people = np.concatenate([was_here, np.setdiff1d(np.flatnonzero(is_here), was_here)])
        own = Draft(self.start.only(self.start.networks[position]))
        own.stays = is_here[people]
        own.persons = self.persons[people]
        own.covariates = self.covariates
        own.codes = {name: codes[people] for name, codes in self.codes.items()}
        own.coordinates = {name: self._placed(name)[people] for name in self.coordinates}
        if self.ids is not None:
            own.ids = self.ids[people]
            for place in np.flatnonzero(pd.Index(own.ids).duplicated()):  # An arrival has the id of someone here.
                origin = (
                    self.start.networks[self.start.network_of[people[place]]]
                    if people[place] < self.start.size
                    else "new"
                )
                own.ids[place] = f"{own.ids[place]} ({origin})"
        return own

    def _placed(self, name: str) -> Array:
        """[person]: a column behind `between`, with the fit's value wherever there is no new one."""
        values = self.coordinates[name].copy()
        if (fitted := self.start.coordinates(self.start.columns[name])) is not None:
            values[: len(fitted)] = np.where(np.isnan(values[: len(fitted)]), fitted, values[: len(fitted)])
        return values

    def set_values(self, people: Array, values: dict[str, str], notices: list[Notice]) -> None:
        for key in filter(self.start.is_group, values):
            self.network_of[people] = self.start.positions([values[key]])
        values = {key: value for key, value in values.items() if not self.start.is_group(key)}
        columns = [self.start.require_column(key) for key in values]
        _refuse_repeats(list(values), columns)
        for (key, value), column in zip(values.items(), columns, strict=True):
            self._assign(people, Given.in_rule(key, [value]), column, notices)

    def read_columns(self, people: Array, listed: PeopleTable, notices: list[Notice]) -> None:
        """`people` follows the file's rows. A cell without a value changes nothing."""
        if heading := listed.destination_column or listed.group_column:
            networks = listed.networks(heading, self.start)
            self.network_of[people] = np.where(networks == BLANK, self.network_of[people], networks)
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
        self.persons = np.append(self.persons, np.full(count, NEWCOMER))
        self.codes = {name: np.append(codes, np.full(count, BLANK)) for name, codes in self.codes.items()}
        self.coordinates = {name: np.append(old, np.full(count, np.nan)) for name, old in self.coordinates.items()}
        self.network_of = np.append(self.network_of, np.full(count, 0 if len(self.start.networks) == 1 else BLANK))
        self.read_columns(newcomers, listed, notices)
        if (self.network_of == BLANK).any():
            raise InputError(
                f"{listed.table.label}: every newcomer needs a network, in the column "
                f"'{self.start.node_columns.group}'."
            )
        for name in self.covariates:
            self._check_newcomers_have(name, newcomers, listed)
        if listed.unused:
            message = f"{listed.table.label}: the fit does not use {listing(listed.unused)}, which was not read."
            notices.append(Notice("unused_column", message))

    def _new_ids(self, listed: PeopleTable) -> Array:
        ids = listed.ids(may_repeat=self.start.ids_repeat)
        if not self.start.ids_repeat and (is_taken := pd.Index(ids).isin(self.start.numbers)).any():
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


# Whom a scenario means: by id, or by the levels that people have in the fit.


def by_rule(selection: Selection, start: Start, notices: list[Notice]) -> Array:
    """The numbers of those who meet every condition. Without any, that is everyone."""
    chosen = np.ones(start.size, dtype=bool)
    if selection.ids and start.ids_repeat:
        if not any(map(start.is_group, selection.where)):
            raise InputError(
                f"ids repeat across the networks. Say which is meant, with 'where: "
                f"{{{start.node_columns.group}: ...}}'."
            )
        chosen = start.numbers.isin(selection.ids)
    elif selection.ids:
        chosen[:] = False
        chosen[_numbers(np.array(selection.ids, dtype=object), start, lambda row: "")] = True
    for key, values in selection.where.items():
        chosen &= _meeting(key, values, start, notices)
    if not chosen.any():
        conditions = " and ".join(f"{key} {in_words(values)}" for key, values in selection.where.items())
        among = "of these ids" if selection.ids else "in this network"
        raise InputError(f"'where' matches no one: nobody {among} has {conditions}.")
    return np.flatnonzero(chosen)


def in_file(selection: Selection, start: Start, notices: list[Notice]) -> tuple[Array, PeopleTable]:
    """The numbers of those whom a file lists, and their rows."""
    start.require_ids()
    listed = open_people(selection, start, notices)
    listed.refuse_unused(start)
    if start.ids_repeat:
        return _in_their_networks(listed, start), listed
    ids = listed.ids()
    is_outside = start.outsiders.get_indexer(ids) >= 0
    if is_outside.any() and not is_outside.all():
        message = (
            f"{listed.table.label}: skipped {counted(int(is_outside.sum()), 'person', 'people')} whom the fit dropped "
            f"or has in another network ({listing(ids[is_outside])})."
        )
        notices.append(Notice("skipped_rows", message))
        listed = listed.subset(~is_outside)
        ids = ids[~is_outside]
    return _numbers(ids, start, partial(_row_of, listed)), listed


def _in_their_networks(listed: PeopleTable, start: Start) -> Array:
    """The numbers of those whom a file lists by network and id, where ids repeat across networks."""
    group = start.node_columns.group
    networks = None if listed.group_column is None else listed.networks(listed.group_column, start)
    if networks is None or (networks == BLANK).any():
        raise InputError(
            f"{listed.table.label}: ids repeat across the networks, so each row needs its '{group}'. To move someone, "
            f"add the column 'new_{group}'."
        )
    numbers = np.empty(len(networks), dtype=int)
    for position in np.unique(networks):
        own = listed.subset(networks == position)
        found = _numbers(own.ids(), start.only(start.networks[position]), partial(_row_of, own))
        numbers[networks == position] = found + np.searchsorted(start.network_of, position)
    return numbers


def _row_of(listed: PeopleTable, row: int) -> str:
    return f"{listed.table.place(row)}: "


def _meeting(key: str, wanted: Filter, start: Start, notices: list[Notice]) -> Array:
    """[person]: whether they meet one condition of a `where`."""
    if not isinstance(wanted, Condition):
        return _having(key, wanted, start, notices)
    chosen = ~_having(key, wanted.excluded, start, notices) if wanted.excluded else np.ones(start.size, dtype=bool)
    if wanted.low is None and wanted.high is None:
        return chosen
    values = (
        np.array(start.networks)[start.network_of]
        if start.is_group(key)
        else start.coordinates(start.require_column(key))
    )
    inside = [] if values is None else [in_range(str(value), wanted) for value in values]
    if not inside or None in inside:
        raise InputError(
            f"the run holds the levels of '{key}', and no numbers to compare with a range. List the levels."
        )
    return chosen & np.array(inside)


def _numbers(ids: Array, start: Start, place: Callable[[int], str]) -> Array:
    numbers = start.numbers.get_indexer(ids)
    if (numbers < 0).any() and "." in ids[numbers < 0][0]:  # A config's 1.50 may be the files' 1.5.
        numbers = start.numbers.get_indexer([spelt_as([each], start.numbers)[0] for each in ids])
    if (numbers >= 0).all():
        return numbers
    row = int(np.argmax(numbers < 0))
    stranger = ids[row]
    alike = [known for known in start.numbers if known.lstrip("0").casefold() == stranger.lstrip("0").casefold()]
    advice = f"Its ids look like {listing(start.numbers[:3])}."
    if stranger in start.outsiders:
        advice = "That person was dropped for a missing value, or is in another network."
    elif alike:
        advice = f"Did you mean '{alike[0]}'?"
    raise InputError(
        f"{place(row)}the id '{shorten(stranger)}' is not among the people of the fitted network "
        f"({counted(int((numbers < 0).sum()), 'such id')} in all). {advice}"
    )


def _having(key: str, values: list[str], start: Start, notices: list[Notice]) -> Array:
    """[person]: whether the fit has one of these values for them."""
    if start.is_group(key):
        return np.isin(start.network_of, start.positions(values))
    column = start.require_column(key)
    name = start.covariate_called(key) or next(iter(column.types), None)
    if name is None:
        return _at(Given.in_rule(key, values), column, start, notices)
    if start.covariate_called(key) is None and len(column.types) > 1 and not column.pairs:
        raise InputError(f"the column '{key}' makes {listing(column.types)}. Name one of those in 'where'.")
    covariate = start.covariates[name]
    is_exact = bool(column.pairs) and start.coordinates(column) is not None
    chosen = np.zeros(start.size, dtype=bool)
    codes = []
    for value in values:
        if value in covariate.levels and start.covariate_called(key):
            codes.append(covariate.levels.index(value))
        elif is_exact and is_number(value):
            chosen |= _at(Given.in_rule(key, [value]), column, start, notices)
        else:
            codes.append(_level(key, value, name, start, notices))
    return chosen | np.isin(start.codes(name), codes)


def _level(key: str, value: str, name: str, start: Start, notices: list[Notice]) -> int:
    """The code of the level that a value of the node table falls in."""
    covariate = start.covariates[name]
    given = Given.in_rule(key, [value])
    found = read_levels(given, covariate, start, notices)
    code = int(found.codes[0])
    if code >= len(covariate.levels):
        raise given.fault(0, f"matches no one in the fit. {suggest(value, covariate.levels)}")
    level = covariate.levels[code]
    rule = start.config.types[name]
    is_whole_level = level == value or len((rule.levels or {}).get(level, [])) == 1
    if has_labels(rule) and not is_whole_level:
        message = f"the run holds levels and not values, so {key} {value} picks everyone whose {name} is '{level}'."
        notices.append(Notice("whole_level", message))
    return code


def _at(given: Given, column: NodeColumn, start: Start, notices: list[Notice]) -> Array:
    coordinates = start.coordinates(column)
    if coordinates is None:
        raise InputError(f"the run in --from does not hold the column '{column.name}'. {FIT_AGAIN}")
    wanted = read_coordinates(given, column, start, notices)
    if (is_nowhere := ~np.isin(wanted, coordinates)).any():
        raise given.fault(int(is_nowhere.argmax()), "matches no one in this network.")
    return np.isin(coordinates, wanted)


# Whether the fit has a coefficient for every level that a scenario brings.

_FAR_OUTSIDE = 0.25  # As a share of the range.


def check_levels(people: Population, fitted: Population, terms: Sequence[Term], *, separate: bool) -> list[Notice]:
    """Refuse levels without a coefficient, and name the new ones that need none.

    `terms` are the specification's. A network that was fitted on its own (`separate`) has lost those for the levels
    that it lacks, and all those of a covariate that does not vary in it.
    """
    factors = [factor for term in terms for factor in factors_of(term)]
    before = {(type(covariate), covariate.name): covariate for covariate in fitted.all_covariates}
    notices = []
    for covariate in people.all_covariates:
        old = before[type(covariate), covariate.name]
        if covariate == old and not separate:
            continue
        known = _present(fitted, old) if separate else list(old.levels or ())
        new = sorted(set(_present(people, covariate)) - set(known))
        own = [factor for factor in factors if factor.covariate == old]
        uncovered = [factor for factor in own if factor.level is not None or (separate and len(known) == 1)]
        if new and uncovered:
            advice = "Use a pooled fit." if separate else suggest(new[0], known)
            raise InputError(
                f"the fit has no coefficient for {old.name} {listing(new)}, which {uncovered[0].keyword}({old.name}) "
                f"needs: {'that network' if separate else 'the data'} had no such value. {advice}"
            )
        if old.categories and (unseen := sorted(set(new) - set(old.categories))):
            message = f"{old.name} {listing(unseen)} is not in the fit, and was taken as a new level."
            notices.append(Notice("new_level", message))
        if own and isinstance(old, Covariate):
            notices += _beyond_the_data(old, new)
    return notices


def _beyond_the_data(fitted: Covariate, new: list[str]) -> list[Notice]:
    """A number far outside those of the fit is a slip, or else an extrapolation."""
    if fitted.values is None:
        return []
    low = min(fitted.values)
    high = max(fitted.values)
    margin = _FAR_OUTSIDE * (high - low)
    far = [level for level in new if not low - margin <= float(level) <= high + margin]
    message = f"{fitted.name} {listing(far)} lies far outside the data, which run from {low:g} to {high:g}."
    return [Notice("new_level", message)] if far else []


def _present(population: Population, covariate: Covariate | PairCovariate) -> list[str]:
    """The levels that occur. Of a numeric pair covariate, the least and the greatest value stand for all."""
    if isinstance(covariate, Covariate):
        return population.levels_of(covariate)
    values = population.pair_values[covariate][~np.eye(population.size, dtype=bool)]
    if covariate.levels:
        return [covariate.levels[code] for code in np.unique(values)]
    return [f"{value:.10g}" for value in {values.min(), values.max()}]


def unmeasured_make_up(people: Population, fitted: Population, terms: Sequence[Term]) -> list[str]:
    """The terms that the model would need, and lacks, to say what these people's numbers do to their links."""
    names = {term.name for term in terms}
    wanted = [LogSize.keyword] * (people.size != fitted.size)
    alike = {
        factor.covariate.name for term in terms for factor in factors_of(term) if isinstance(factor, Same | Distance)
    }
    for new, old in ((new, old) for new in people.covariates for old in fitted.covariates if new.name == old.name):
        after, before = (
            np.bincount(own.codes_of(covariate), own.counts, len(new.levels)) / own.size
            for own, covariate in ((people, new), (fitted, old))
        )
        wanted += [f"share({new.name})"] * (new.name in alike and not np.allclose(after, before))
    return [name for name in wanted if name not in names]
