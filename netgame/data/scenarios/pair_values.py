"""A pair covariate in a scenario: the fit's values, then new distances, then those of a file."""

import numpy as np

from netgame.common.arrays import Array
from netgame.config.data import PairRule
from netgame.config.scenarios import PairChange
from netgame.data.pairs.between import Places
from netgame.data.scenarios.draft import Draft
from netgame.data.scenarios.pair_files import read_pair_file
from netgame.data.scenarios.start import FIT_AGAIN
from netgame.data.spelling import TRUTHS, as_number, fold
from netgame.errors import InputError, counted, listing
from netgame.model.population import PairCovariate
from netgame.notices import Notice


def pair_values(
    covariate: PairCovariate, change: PairChange | None, draft: Draft, notices: list[Notice]
) -> Array | None:
    """[sender, receiver] among those who stay. None if some are unknown, and the fit can do without them."""
    start = draft.start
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
