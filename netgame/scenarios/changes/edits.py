"""From a scenario's `people`, `remove`, `add` and `pairs` to its population."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netgame.common import limits
from netgame.common.arrays import Array
from netgame.config.data import Data, NodeFile, PairRule
from netgame.config.schema import PairChange, PeopleChange, ScenarioSettings, Selection
from netgame.data.dyads import Reading
from netgame.data.ids import Directory
from netgame.data.layouts.columns import expected_names
from netgame.data.pairs.arrays import Places
from netgame.data.pairs.listed import Listed, read_listed
from netgame.data.roll import read_roll
from netgame.data.spelling import TRUTHS, as_number, fold
from netgame.data.table import InputTable, from_frame
from netgame.errors import InputError, counted, listing, shorten, suggest
from netgame.model.population import SMALLEST, Covariate, Individuals, PairCovariate, Population
from netgame.model.terms.previous import lag_of
from netgame.notices import Notice
from netgame.scenarios.changes.people import Draft, by_rule, in_file
from netgame.scenarios.changes.scenario import NEWCOMER
from netgame.scenarios.changes.start import BLANK, FIT_AGAIN, Start, in_this_network, open_file, open_people

# The new values that a scenario's file gives for pairs of people.

_ROUNDING = 1e-6  # As in the fit, two copies of a value may differ in the last digit of a 32-bit number.
_MEANING = ("levels", "missing", "ignore", "vertex_id")
# Keys that are taken from the fit together, if the file has the columns that they name.
_ENDS = ("source", "target", "targets", "split", "reverse")
_VALUES = ("column", "link", "values")
_COLUMN_NAMES = ("source", "target", "column", "link")


@dataclass(frozen=True, eq=False)
class NewValues:
    label: str
    values: Array  # [sender, receiver]: a number before `transform`, or a level's code. NaN is no new value.


def read_pair_file(
    change: PairChange, covariate: PairCovariate, ids: Array, start: Start, notices: list[Notice]
) -> NewValues:
    """The values that a scenario's file gives to pairs. `ids` are those of the fit's people and the newcomers."""
    name = covariate.name
    fitted = start.config.pairs[name]
    for key in ("transform", "unit"):
        if getattr(change, key) not in (None, theirs := getattr(fitted, key)):
            raise InputError(f"the fit has '{key}: {theirs or 'null'}', which holds here too. Leave it out.")
    directory = _directory(ids, start)
    expected = [*expected_names(change), *expected_names(fitted), change.column or fitted.column or name]
    table = in_this_network(open_file(change, expected, directory.knows, notices), change, start, notices)
    nothing_new = NewValues(table.label, np.full((len(ids), len(ids)), np.nan))
    if start.is_one_of_many and not len(table):
        return nothing_new
    rule = _with_the_fits_keys(change, fitted, covariate, table)
    read: list[Notice] = []
    listed = _listed(name, rule, table, directory, start, read)
    # Only the scenario's own `absent` fills the pairs that are not listed.
    notices += [notice for notice in read if change.absent is not None or notice.code != "absent_pairs"]
    if listed.dyads.layout == "matrix":
        _refuse_unlabelled(listed, name, rule, table, ids, start)
    if not len(listed.dyads) and change.absent is None:
        if start.is_one_of_many:
            return nothing_new
        raise InputError(f"{table.label} lists no pair of two people in this network.")
    values = _matrix(listed, len(ids), symmetric=rule.symmetric)
    if change.absent is not None:
        values[np.isnan(values)] = listed.absent
    return NewValues(table.label, _in_the_fits_codes(values, listed, covariate))


def _directory(ids: Array, start: Start) -> Directory:
    """The fit's other people are known too, so that a file may list their pairs, as the fit's own file did."""
    everyone = np.concatenate([ids, start.outsiders.difference(pd.Index(ids, dtype=object), sort=False)])
    frame = pd.DataFrame({"id": everyone, "(included)": np.arange(len(everyone)) < len(ids)})
    data = Data(nodes=NodeFile(where={"(included)": ["true"]}))
    return Directory(read_roll(from_frame(frame, "the fit or under 'add'"), data, []))


def _listed(
    name: str, rule: PairRule, table: InputTable, directory: Directory, start: Start, found: list[Notice]
) -> Listed:
    data = Data(group=start.node_columns.group)
    try:
        return read_listed(name, rule, table, Reading(rule, f"pairs.{name}", data, directory, found))
    except InputError as error:  # A scenario has no `data` block.
        raise InputError(str(error).replace("set 'data.outside: drop'", "remove their rows")) from None


def _with_the_fits_keys(change: PairChange, fitted: PairRule, covariate: PairCovariate, table: InputTable) -> PairRule:
    def has(column: str | None) -> bool:
        return column is None or table.find(column) is not None or table.position(column) is not None

    own = change.model_dump(exclude_defaults=True)
    inherited = list(_MEANING)
    for keys in (_ENDS, _VALUES):
        if own.keys().isdisjoint(keys) and all(has(getattr(fitted, key)) for key in keys if key in _COLUMN_NAMES):
            inherited += keys
    rule: dict[str, Any] = {key: getattr(fitted, key) for key in inherited}
    rule["where"] = {column: values for column, values in fitted.where.items() if table.find(column)}
    rule["symmetric"] = fitted.symmetric or bool(fitted.between)
    if covariate.levels is None:
        rule["absent"] = fitted.absent  # It tells the reader that a pair listed without a value is 1.
    elif fitted.levels is None:
        rule["levels"] = {level: [level] for level in covariate.levels}
    rule |= {key: getattr(change, key) for key in own}
    return PairRule().model_copy(update=rule | {"numeric": covariate.levels is None})


def _refuse_unlabelled(listed: Listed, name: str, rule: PairRule, table: InputTable, ids: Array, start: Start) -> None:
    """A matrix without ids follows the node table's order, which a run does not keep.

    It is told by giving its rows the same numbers when the people are put in another order.
    """
    reordered = _listed(name, rule, table, _directory(np.roll(ids, 1), start), start, [])
    if np.array_equal(listed.dyads.sources, reordered.dyads.sources):
        raise InputError(f"{table.label} is a matrix without ids. Label its rows and columns, or list the pairs.")


def _matrix(listed: Listed, size: int, *, symmetric: bool) -> Array:
    dyads = listed.dyads
    rows = np.flatnonzero(~np.isnan(listed.values))
    values = listed.values[rows]
    directions = [(dyads.sources[rows], dyads.targets[rows])]
    if symmetric:
        directions.insert(0, (dyads.targets[rows], dyads.sources[rows]))
    matrix = np.full((size, size), np.nan)
    for cells in directions:
        matrix[cells] = values
    for cells in directions:
        if (clashes := ~np.isclose(matrix[cells], values, rtol=_ROUNDING, atol=0)).any():
            first = int(clashes.argmax())
            advice = "Keep one, or set 'symmetric: false' if the two ways differ." if symmetric else "Keep one."
            raise InputError(
                f"{dyads.table.place(rows[first])}: {dyads.pair(rows[first])} has both {listed.shown(values[first])} "
                f"and {listed.shown(matrix[cells][first])}. {advice}"
            )
    return matrix


def _in_the_fits_codes(values: Array, listed: Listed, covariate: PairCovariate) -> Array:
    if (covariate.levels is None) != (listed.levels is None):
        kind = "numbers" if covariate.levels is None else "levels"
        raise InputError(f"{listed.dyads.table.label} must give {kind}, as the fit's {covariate.name} has.")
    if covariate.levels is None or listed.levels is None:
        return values
    is_given = ~np.isnan(values)
    positions = values[is_given].astype(int)
    codes = pd.Index(covariate.levels).get_indexer(list(listed.levels))[positions]
    if (codes < 0).any():
        level = listed.levels[positions[codes.argmin()]]
        raise InputError(
            f"{listed.dyads.table.label}: no pair in the fit has the level '{level}', so there is no coefficient for "
            f"it. {suggest(level, covariate.levels)}"
        )
    values[is_given] = codes
    return values


# A pair covariate in a scenario: the fit's values, then new distances, then those of a file.


def pair_values(
    covariate: PairCovariate, change: PairChange | None, draft: Draft, notices: list[Notice]
) -> Array | None:
    """[sender, receiver] among those who stay. None if some are unknown, and the fit can do without them."""
    start = draft.start
    if lag := lag_of(covariate):
        if change is not None:
            raise InputError("the last wave's links are what they were, and no scenario changes them.")
        return start.last_wave.statistic(lag, draft.persons[draft.stays])
    rule = start.config.pairs[covariate.name]
    fitted = start.population.pair_values[covariate]
    absent = _absent(rule, covariate)

    # `new` holds values before `transform`. It counts where `is_new`, and NaN there is unknown.
    new = np.full((draft.size, draft.size), absent)
    is_moved = np.arange(draft.size) >= len(fitted)
    if rule.between:
        places, is_moved = _places(covariate.name, draft)
        new = places.distances(np.arange(draft.size)) if is_moved.any() else new
    is_new = is_moved[:, None] | is_moved
    if change is not None:
        start.require_ids()
        assert draft.ids is not None
        listed = read_pair_file(change, covariate, draft.ids, start, notices)
        is_listed = ~np.isnan(listed.values)
        new[is_listed] = listed.values[is_listed]
        is_new |= is_listed
        notices += _kept_ties(listed.label, fitted, is_listed, absent, rule)
    is_new &= draft.stays[:, None] & draft.stays
    np.fill_diagonal(is_new, False)
    if not is_new.any() and draft.stays.all():
        return fitted

    if (is_unknown := is_new & np.isnan(new)).any():
        if covariate in start.used:
            raise _unknown(covariate.name, is_unknown, draft)
        return None
    values = np.pad(fitted, (0, draft.size - len(fitted)))
    transformed = _transformed(new[is_new], rule)
    if not np.isfinite(transformed).all():
        if change is None and covariate not in start.used:
            return None
        sender, receiver = np.argwhere(is_new)[np.isfinite(transformed).argmin()]
        raise InputError(
            f"the value is {new[sender, receiver]:.10g} for {draft.called(sender)} to {draft.called(receiver)}, which "
            f"has no {rule.transform}. Mend it, or fit again with another 'transform'."
        )
    values[is_new] = transformed
    return values[np.ix_(draft.stays, draft.stays)]


def _absent(rule: PairRule, covariate: PairCovariate) -> float:
    """The fit's value or code for a pair that is not listed, which a newcomer's pairs take too. NaN if it has none."""
    if rule.absent is None:
        return np.nan
    if covariate.levels is None:
        number = TRUTHS.get(rule.absent.lower(), as_number(rule.absent))
        return np.nan if number is None else number
    groups = (level for level, members in (rule.levels or {}).items() if rule.absent in members)
    level = next(groups, rule.absent)
    return float(covariate.levels.index(level)) if level in covariate.levels else np.nan


def _transformed(values: Array, rule: PairRule) -> Array:
    values = values / (rule.unit or 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return getattr(np, rule.transform)(values) if rule.transform else values


def _places(name: str, draft: Draft) -> tuple[Places, Array]:
    """Where everyone is now, and [person] whether that is a new place."""
    start = draft.start
    columns = start.node_columns.between[name]
    before = np.full((len(columns), draft.size), np.nan)
    for axis, column in zip(before, columns, strict=True):
        if (known := start.coordinates(start.columns[fold(column)])) is not None:
            axis[: len(known)] = known
    given = np.array([draft.coordinates[fold(column)] for column in columns])
    is_given = ~np.isnan(given)
    is_moved = (is_given & (given != before)).any(axis=0)
    is_moved[start.population.size :] = True
    on_sphere = start.config.pairs[name].metric == "haversine"
    return Places(columns, np.where(is_given, given, before), on_sphere), is_moved


def _kept_ties(label: str, fitted: Array, is_listed: Array, absent: float, rule: PairRule) -> list[Notice]:
    """The fit's file was a whole list of ties, so this one could be meant to end those that it leaves out."""
    if np.isnan(absent):
        return []
    is_kept = ~is_listed[: len(fitted), : len(fitted)] & (fitted != _transformed(np.array(absent), rule))
    np.fill_diagonal(is_kept, False)
    message = (
        f"{label} does not list {counted(int(is_kept.sum()), 'pair')} that the fit's file did, whose values stay. "
        f"If it is the whole new list, set 'absent: {rule.absent}' beside its path."
    )
    return [Notice("absent_pairs", message)] if is_kept.any() else []


def _unknown(name: str, is_unknown: Array, draft: Draft) -> InputError:
    start = draft.start
    columns = start.node_columns.between.get(name, [])
    if lacking := [column for column in columns if start.coordinates(start.columns[fold(column)]) is None]:
        return InputError(f"new distances need everyone's {listing(lacking)}, which the run does not hold. {FIT_AGAIN}")
    sender, receiver = divmod(int(is_unknown.argmax()), draft.size)
    advice = f"Give each newcomer's {listing(columns)} under 'add'."
    if not columns:
        advice = f"List the newcomers' pairs in a file under 'pairs.{name}'."
        advice += f" That needs the run's ids. {FIT_AGAIN}" if start.ids is None else ""
    return InputError(
        f"there is no value for {draft.called(sender)} to {draft.called(receiver)} "
        f"({counted(int(is_unknown.sum()), 'such pair')} in all). {advice}"
    )


@dataclass(frozen=True, eq=False)
class Edited:
    """These three are as in `Scenario`."""

    people: Population | None
    origins: Array | None
    ids: Array | None


@contextmanager
def under(key: str, notices: list[Notice]) -> Iterator[list[Notice]]:
    """Put the config's key before any error, and before the notices that are added to the list given out."""
    found: list[Notice] = []
    try:
        yield found
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    notices += [notice.about(key) for notice in found]


def edit_people(key: str, settings: ScenarioSettings, start: Start, notices: list[Notice]) -> list[Edited]:
    """Each network's people after a scenario's changes. `key` is its place in the config.

    Every `where` sees the fit's levels, so two rules can swap them.
    """
    if not settings.edits_people:
        return [Edited(None, None, start.only(name).ids) for name in start.networks]
    draft = Draft(start)
    for position, change in enumerate(settings.people):
        with under(f"{key}.people" + (f".{position}" if len(settings.people) > 1 else ""), notices) as found:
            _change(change, draft, found)
    if settings.remove is not None:
        with under(f"{key}.remove", notices) as found:
            draft.stays[_leavers(settings.remove, start, found)] = False
    if settings.add is not None:
        with under(f"{key}.add", notices) as found:
            draft.add(open_people(settings.add, start, found), found)

    drafts = [draft.of_network(position) for position in range(len(start.networks))]
    edited, changed = zip(*(_edited(key, settings, own, notices) for own in drafts), strict=True)
    covariates = list(dict.fromkeys(covariate for own in changed for covariate in own))
    if all(own.has_the_same_people for own in drafts) and not any(each in start.used for each in covariates):
        subject = f"only {listing(c.name for c in covariates)}, which this specification does not use"
        message = f"its rules and files change {subject if covariates else 'no value'}."
        notices.append(Notice("no_effect", message).about(key))
    return list(edited)


def _edited(
    key: str, settings: ScenarioSettings, draft: Draft, notices: list[Notice]
) -> tuple[Edited, list[Covariate | PairCovariate]]:
    """One network's people as its draft has them, and the covariates whose values have changed."""
    start = draft.start
    with under(f"{key}, network {start.networks[0]}" if start.is_one_of_many else key, notices):
        _check_size(draft)
    people = _population(draft, _pair_covariates(key, settings, draft, notices))
    changed = _changed_covariates(people, draft)
    notices += [notice.about(key) for notice in _left_out(people, start)]
    if draft.has_the_same_people and not changed:
        return Edited(None, None, start.ids), changed
    origins = np.flatnonzero(draft.stays)
    origins[origins >= start.size] = NEWCOMER
    return Edited(people, origins, None if draft.ids is None else draft.ids[draft.stays]), changed


def _change(change: PeopleChange, draft: Draft, notices: list[Notice]) -> None:
    if not change.path:
        draft.set_values(by_rule(change, draft.start, notices), change.set, notices)
        return
    people, listed = in_file(change, draft.start, notices)
    if not (listed.headings or change.set or listed.group_column or listed.destination_column):
        raise InputError(f"{listed.table.label} has only ids. Add the columns that change, or give them with 'set'.")
    draft.read_columns(people, listed, notices)
    draft.set_values(people, change.set, notices)


def _leavers(selection: Selection, start: Start, notices: list[Notice]) -> Array:
    return in_file(selection, start, notices)[0] if selection.path else by_rule(selection, start, notices)


def _check_size(draft: Draft) -> None:
    size = int(draft.stays.sum())
    if size < SMALLEST:
        left = f"only {counted(size, 'person is', 'people are')}" if size else "nobody is"
        raise InputError(f"{left} left, and a network needs at least {SMALLEST} people.")
    if draft.start.population.pair_values and size > limits.INDIVIDUALS:
        raise InputError(f"there are {size:,} people, and with pair covariates the limit is {limits.INDIVIDUALS:,}.")


def _pair_covariates(
    key: str, settings: ScenarioSettings, draft: Draft, notices: list[Notice]
) -> dict[PairCovariate, Array]:
    covariates = {covariate.name: covariate for covariate in draft.start.population.pair_values}
    for name in settings.pairs:
        if name not in covariates:
            raise InputError(
                f"{key}.pairs: the fit uses no pair covariate '{shorten(name)}'. {suggest(name, covariates)}"
            )
    arrays = {}
    for name, covariate in covariates.items():
        with under(f"{key}.pairs.{name}" if name in settings.pairs else f"{key}, pair({name})", notices) as found:
            if (values := pair_values(covariate, settings.pairs.get(name), draft, found)) is not None:
                arrays[covariate] = values
    return arrays


def _population(draft: Draft, pairs: dict[PairCovariate, Array]) -> Population:
    names = [name for name, codes in draft.codes.items() if (codes != BLANK).all()]
    codes = np.empty((int(draft.stays.sum()), len(names)), dtype=int)
    for position, name in enumerate(names):
        codes[:, position] = draft.codes[name][draft.stays]
    covariates = tuple(draft.covariates[name] for name in names)
    return Individuals(covariates, codes, np.ones(len(codes)), pair_values=pairs)


def _changed_covariates(people: Population, draft: Draft) -> list[Covariate | PairCovariate]:
    """The fit's covariates whose values are no longer the same."""
    start = draft.start
    changed: list[Covariate | PairCovariate] = []
    changed += [c for name, c in start.covariates.items() if not np.array_equal(draft.codes[name], start.codes(name))]
    for covariate, values in start.population.pair_values.items():
        if covariate not in people.pair_values or not np.array_equal(people.pair_values[covariate], values):
            changed.append(covariate)
    return changed


def _left_out(people: Population, start: Start) -> list[Notice]:
    """A warning for each categorical covariate that the scenario leaves without values, and so without an outcome."""
    kept = {covariate.name for covariate in people.covariates}
    lacking = [name for name, covariate in start.covariates.items() if name not in kept and covariate.categories]
    message = f"some newcomers have no {listing(lacking)}, so links within its levels cannot be counted."
    return [Notice("unknown_level", message)] if lacking else []
