"""From a scenario's `people`, `remove`, `add` and `pairs` to its population."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from netgame.common import limits
from netgame.common.arrays import Array
from netgame.config.scenarios import PeopleChange, ScenarioSettings, Selection
from netgame.data.scenarios.draft import Draft
from netgame.data.scenarios.files import open_people
from netgame.data.scenarios.levels import BLANK
from netgame.data.scenarios.pair_values import pair_values
from netgame.data.scenarios.selection import by_rule, in_file
from netgame.data.scenarios.start import Start
from netgame.errors import InputError, counted, listing, shorten, suggest
from netgame.model.population import SMALLEST, Covariate, Individuals, PairCovariate, Population
from netgame.model.scenario import NEWCOMER
from netgame.notices import Notice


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


def edit_people(key: str, settings: ScenarioSettings, start: Start, notices: list[Notice]) -> Edited:
    """`key` is the scenario's place in the config. Every `where` sees the fit's levels, so two rules can swap them."""
    unchanged = Edited(None, None, start.ids)
    if not settings.edits_people:
        return unchanged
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
    with under(key, notices):
        _check_size(draft)
    people = _population(draft, _pair_covariates(key, settings, draft, notices))

    changed = _changed_covariates(people, draft)
    is_same_size = draft.stays.all() and draft.size == start.population.size
    with under(key, notices) as found:
        found += _left_out(people, start)
        if is_same_size and not any(covariate in start.used for covariate in changed):
            subject = f"only {listing(c.name for c in changed)}, which this specification does not use"
            found.append(Notice("no_effect", f"its rules and files change {subject if changed else 'no value'}."))
    if is_same_size and not changed:
        return unchanged
    origins = np.flatnonzero(draft.stays)
    origins[origins >= start.population.size] = NEWCOMER
    return Edited(people, origins, None if draft.ids is None else draft.ids[draft.stays])


def _change(change: PeopleChange, draft: Draft, notices: list[Notice]) -> None:
    if not change.path:
        draft.set_values(by_rule(change, draft.start, notices), change.set, notices)
        return
    people, listed = in_file(change, draft.start, notices)
    if not (listed.headings or change.set):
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
    """Of the covariates that the specification does not use, only the categorical ones have an outcome."""
    kept = {covariate.name for covariate in people.covariates}
    lacking = [name for name, covariate in start.covariates.items() if name not in kept and covariate.categories]
    message = f"some newcomers have no {listing(lacking)}, so links within its levels cannot be counted."
    return [Notice("unknown_level", message)] if lacking else []
