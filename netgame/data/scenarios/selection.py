"""Whom a scenario means: by id, or by the levels that people have in the fit."""

from collections.abc import Callable

import numpy as np

from netgame.common.arrays import Array
from netgame.config.base import spelt_as
from netgame.config.scenarios import Selection
from netgame.data.scenarios.coordinates import read_coordinates
from netgame.data.scenarios.files import PeopleTable, open_people
from netgame.data.scenarios.levels import Given, read_levels
from netgame.data.scenarios.start import FIT_AGAIN, NodeColumn, Start, has_labels
from netgame.data.spelling import is_number
from netgame.errors import InputError, counted, listing, shorten, suggest
from netgame.notices import Notice


def by_rule(selection: Selection, start: Start, notices: list[Notice]) -> Array:
    """The numbers of those who meet every condition. Without any, that is everyone."""
    chosen = np.ones(start.population.size, dtype=bool)
    if selection.ids:
        chosen[:] = False
        chosen[_numbers(np.array(selection.ids, dtype=object), start, lambda row: "")] = True
    for key, values in selection.where.items():
        chosen &= _having(key, values, start, notices)
    if not chosen.any():
        conditions = " and ".join(f"{key} {listing(values)}" for key, values in selection.where.items())
        among = "of these ids" if selection.ids else "in this network"
        raise InputError(f"'where' matches no one: nobody {among} has {conditions}.")
    return np.flatnonzero(chosen)


def in_file(selection: Selection, start: Start, notices: list[Notice]) -> tuple[Array, PeopleTable]:
    """The numbers of those whom a file lists, and their rows."""
    start.require_ids()
    listed = open_people(selection, start, notices)
    listed.refuse_unused(start)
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
    return _numbers(ids, start, lambda row: f"{listed.table.place(row)}: "), listed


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
    column = start.require_column(key)
    name = start.covariate_called(key) or next(iter(column.types), None)
    if name is None:
        return _at(Given.in_rule(key, values), column, start, notices)
    if start.covariate_called(key) is None and len(column.types) > 1 and not column.pairs:
        raise InputError(f"the column '{key}' makes {listing(column.types)}. Name one of those in 'where'.")
    covariate = start.covariates[name]
    is_exact = bool(column.pairs) and start.coordinates(column) is not None
    chosen = np.zeros(start.population.size, dtype=bool)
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
