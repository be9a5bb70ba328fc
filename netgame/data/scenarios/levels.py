"""From the values that a scenario gives to a covariate's levels, by the fit's rule under `types`."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.base import canonical, spelt_as
from netgame.config.data import TypeRule
from netgame.data.covariates import Unplaced, bin_labels, classify, read_values
from netgame.data.doubts import outlying_numbers, possible_codes
from netgame.data.nodes import MISSING_LEVEL
from netgame.data.scenarios.start import Start, has_labels
from netgame.data.spelling import as_number, is_number, means_missing
from netgame.data.table import CodedColumn, InputTable
from netgame.errors import InputError, shorten, suggest
from netgame.model.population import Covariate
from netgame.notices import Notice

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
    """`covariate` has gained any levels that it lacked. The arrays follow the rows that were given."""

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
        fitted_bins = {"quantiles": None, "cuts": start.node_columns.cuts[name], "labels": bin_labels(rule)}
        rule = rule.model_copy(update=fitted_bins)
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
