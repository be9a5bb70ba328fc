"""The values that a file gives for pairs of people."""

import re
from dataclasses import dataclass

import numpy as np

from netgame.common.arrays import Array
from netgame.config.data import PairRule, TypeRule
from netgame.data.covariates import Unplaced, classify, read_numbers, read_values
from netgame.data.dyads import Dyads, Reading
from netgame.data.layouts.choose import read_dyads
from netgame.data.linked import MISSING, large_loss, link_marks, refuse_blanks, strangers_notices
from netgame.data.spelling import MISSING_WORDS, TRUTHS, as_number
from netgame.data.table import CELL, InputTable
from netgame.errors import InputError, listing
from netgame.model.network import distinct, link_ends, link_keys

_SAMPLE_ROWS = 100_000


@dataclass(frozen=True, eq=False)
class Listed:
    """Pairs of two people in one network. A value is a number or a level's position, and NaN if it is missing."""

    dyads: Dyads
    values: Array
    levels: tuple[str, ...] | None
    absent: float | None

    def shown(self, value: float) -> str:
        return f"{value:.10g}" if self.levels is None else f"'{self.levels[int(value)]}'"

    def valueless(self, kept: Array, groups: Array) -> Array:
        """The kept people who have no value with any other."""
        known = ~np.isnan(self.values)
        if self.absent is not None and known.all():
            return np.zeros_like(kept)
        relevant = known if self.absent is None else ~known
        sources = self.dyads.sources
        targets = self.dyads.targets
        if not (relevant.all() and kept.all()):
            relevant = relevant & kept[sources] & kept[targets]
            sources = sources[relevant]
            targets = targets[relevant]
        if self.absent is None:
            lacking = kept.copy()
            lacking[sources] = lacking[targets] = False
            return lacking
        blanks = link_ends(distinct(link_keys(np.minimum(sources, targets), np.maximum(sources, targets))))
        others = np.bincount(groups[kept], minlength=groups.max() + 1)[groups] - 1
        return kept & (np.bincount(np.concatenate(blanks), minlength=len(kept)) >= others)


def read_listed(name: str, rule: PairRule, table: InputTable, reading: Reading) -> Listed:
    dyads = _within_networks(read_dyads(table, reading), reading)
    if dyads.layout == "matrix" and rule.absent is not None:
        dyads = _without_empty_cells(dyads, rule.absent, reading)
    column = _value_column(name, rule, dyads, reading)
    if column is not None and _is_categorical(dyads.table, column, rule):
        return _categorical(name, rule, dyads, column, reading)
    if column is None:
        marks = link_marks(dyads, reading)
        values = np.ones(len(dyads)) if marks is None else np.where(marks <= MISSING, np.nan, marks)
    else:
        values = read_numbers(dyads.table, column, reading.key, rule.missing, reading.notices, dyads.pair)
    absent = None if rule.absent is None else TRUTHS.get(rule.absent.lower(), as_number(rule.absent))
    if absent is None and rule.absent is not None:
        raise InputError(f"{reading.key}.absent: '{rule.absent}' is not a number. For categories, give 'levels'.")
    return Listed(dyads, values, None, absent)


def without_values(listed: Listed, rule: PairRule, kept: Array, reading: Reading) -> Array:
    """The people to drop, since the file has no value for them with anyone."""
    roll = reading.directory.roll
    label = listed.dyads.table.label
    policy = reading.data.missing
    if policy == "level" and listed.levels is not None:
        return np.zeros_like(kept)
    lacking = listed.valueless(kept, roll.groups)
    if not lacking.any():
        return lacking
    rows = np.flatnonzero(lacking)
    who = roll.some(rows)
    if policy != "drop":
        first = rows[0]
        other = next(iter(np.setdiff1d(np.flatnonzero(kept & (roll.groups == roll.groups[first])), first)), first)
        absent = f"give the value of unlisted pairs under '{reading.key}.absent', " if rule.absent is None else ""
        raise InputError(
            f"{label} has no value of {reading.key} for {roll.id_at(first)} to {roll.id_at(other)}, nor for any pair "
            f"of {who}. Add the values, {absent}or drop these people with 'data.missing: drop'."
        )
    reading.warn("dropped_rows", f"{label}: dropped {who} with no value of {reading.key}.")
    cause = f"{label} has no value of {reading.key} for them: check that it covers the same people and ids."
    reading.notices.extend(large_loss(len(rows), int(kept.sum()), "people", roll.table.label, "missing", cause))
    return lacking


def _within_networks(dyads: Dyads, reading: Reading) -> Dyads:
    directory = reading.directory
    sources = dyads.sources
    targets = dyads.targets
    keep = sources != targets
    if min(sources.min(initial=0), targets.min(initial=0)) < 0:
        refuse_blanks(dyads)
        outside = np.zeros(len(dyads), dtype=bool)
        for name, rows in zip(dyads.ends, (sources, targets), strict=True):
            outside |= (rows < 0) & ~directory.filtered_out(dyads.table, name)
        if outside.any():
            reading.notices.extend(strangers_notices(dyads, outside, reading, "pair"))
        keep &= (sources >= 0) & (targets >= 0)
    if len(directory.roll.networks) > 1:
        keep &= directory.roll.groups[sources] == directory.roll.groups[targets]
    return dyads.subset(keep)


def _without_empty_cells(dyads: Dyads, absent: str, reading: Reading) -> Dyads:
    """Empty cells are unlisted pairs, unless the matrix spells that value out elsewhere. Then they are missing."""
    table = dyads.table
    roll = reading.directory.roll
    asked = np.zeros(0, dtype=int) if dyads.asked is None else dyads.asked
    if len(lacking := np.setdiff1d(np.arange(len(roll.table)), asked)):
        message = (
            f"{table.label} has no row for {roll.some(lacking)}, so {reading.key} is {absent} for all their pairs."
        )
        reading.warn("absent_pairs", message)
    blank = table.blank(CELL)
    if not blank.any() or table.has_coded_missing:
        return dyads
    numbers = table.floats(CELL)
    is_spelt = absent in table.column(CELL).values if numbers is None else (numbers == as_number(absent)).any()
    return dyads if is_spelt else dyads.subset(~blank)


def _value_column(name: str, rule: PairRule, dyads: Dyads, reading: Reading) -> str | None:
    """None where the file only says which pairs are tied."""
    table = dyads.table
    key = reading.key
    if dyads.layout == "matrix" and rule.column is not None:
        raise InputError(f"{table.label} was read as a matrix, which has no '{rule.column}'. Set {key}.source.")
    if rule.marks_ties:
        return None
    if CELL in dyads.others:
        return CELL
    if rule.column is not None:
        return table.require(rule.column, f"{key}.column")
    if (found := table.find(name)) in dyads.others:
        return found
    spare = [other for other in dyads.others if reading.directory.roll.whole.find(other) is None]
    if rule.absent is None or rule.levels is not None:
        if len(spare) == 1:
            return spare[0]
        advice = f"Name the one with the values under {key}.column (among {listing(spare)}). " if spare else ""
        raise InputError(
            f"{table.label} has no column '{name}'. {advice}For 1 if a pair is listed and 0 if not, set "
            f"'{key}.absent: 0'."
        )
    if spare:
        reading.warn(
            "assumed_columns",
            f"{table.label}: {key} is 1 for a listed pair. For the values of {listing(spare)}, set '{key}.column'.",
        )
    return None


def _is_categorical(table: InputTable, column: str, rule: PairRule) -> bool:
    """Whether the config or the file gives levels: words, or codes that all have a label."""
    if rule.levels is not None or rule.numeric or rule.transform or rule.unit:
        return rule.levels is not None
    labels = table.value_labels.get(column, {})
    if table.frame[column].dtype.kind in "biuf" and not labels:
        return False
    sample = table if labels else table.head(_SAMPLE_ROWS)
    words = {
        labels.get(value, value) for value in sample.column(column, rule.missing).values if value not in rule.missing
    }
    words = {word.lower() for word in words - set(rule.missing)} - (MISSING_WORDS - {"none"})
    # "12 km" and "$1,200" are numbers that need mending, and not categories.
    amounts = sum(re.match(r"\W{0,2}\d", word) is not None for word in words)
    return not words <= TRUTHS.keys() and amounts < len(words) / 2 and all(as_number(word) is None for word in words)


def _categorical(name: str, rule: PairRule, dyads: Dyads, found: str, reading: Reading) -> Listed:
    as_type = TypeRule(column=found, levels=rule.levels, missing=rule.missing)
    column = read_values(dyads.table, name, as_type, reading.notices, "pairs")[1]
    values = list(column.values)
    if rule.absent is not None:
        label = dyads.table.value_labels.get(found, {}).get(rule.absent, rule.absent)
        values.append(label if label in values or rule.levels is None else rule.absent)
    try:
        covariate, positions = classify(name, as_type, values, np.ones(len(values), dtype=int), block="pairs")
    except Unplaced as unplaced:
        if unplaced.position == len(column.values):
            raise InputError(f"{reading.key}.absent: '{rule.absent}' {unplaced.reason}") from None
        row = int(np.argmax(column.codes == unplaced.position))
        raise InputError(
            f"{dyads.table.place(row)}: the value '{column.at(row)}' for {dyads.pair(row)} {unplaced.reason}"
        ) from None
    levels = covariate.levels
    if rule.levels is None and (labels := dyads.table.value_labels.get(found)):  # The file's own order is the codes'.
        codes = {label: as_number(code) or 0 for code, label in reversed(list(labels.items()))}
        order = np.argsort([codes.get(level, np.inf) for level in levels], kind="stable")
        levels = tuple(levels[k] for k in order)
        positions = np.argsort(order)[positions]
    if rule.absent is not None and rule.levels is None:  # Pairs that are not listed make the natural base.
        base = positions[-1]
        levels = (levels[base], *levels[:base], *levels[base + 1 :])
        positions = np.where(positions == base, 0, positions + (positions < base))
    absent = None if rule.absent is None else float(positions[-1])
    return Listed(dyads, np.append(positions, np.nan)[column.codes], levels, absent)
