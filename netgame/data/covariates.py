"""From a column of values to a covariate's levels, by the rule under `types`."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from netgame.common.arrays import Array
from netgame.config.base import is_alike, spelt_as
from netgame.config.data import TypeRule
from netgame.data.doubts import labelled_codes, lookalikes, outlying_numbers, possible_codes
from netgame.data.periods import falls_in
from netgame.data.spelling import MISSING_WORDS, TRUTHS, as_number, as_year
from netgame.data.table import CodedColumn, InputTable
from netgame.errors import InputError, listing, suggest
from netgame.model.population import Covariate
from netgame.notices import Notice


def in_order(values: Sequence[str]) -> list[str]:
    """Sorted as numbers if they all are, and as text if not."""
    if all(as_number(value) is not None for value in values):
        return sorted(values, key=lambda value: (float(value), value))
    return sorted(values)


def read_values(
    table: InputTable, name: str, rule: TypeRule, notices: list[Notice], block: str = "types"
) -> tuple[str, CodedColumn]:
    """The column's name in the table, and its values with the declared missing codes removed."""
    found = table.require(rule.column or name, f"{block}.{name}")
    declared = {member for group in (rule.levels or {}).values() for member in group}
    quantitative = bool(rule.numeric or rule.cuts or rule.quantiles)
    labels = table.value_labels.get(found, {})
    column = table.amounts(found, rule.missing) if quantitative else table.column(found, [*declared, *rule.missing])
    if table.decimal and (lacking := declared - set(column.values)):
        column = _with_words(column, table.raw(found), lacking)

    missing = spelt_as(rule.missing, column.values)

    def cleaned(value: str) -> str | None:
        label = labels.get(value, value)
        if value in missing or label in missing or (quantitative and value.lower() in MISSING_WORDS):
            return None
        if rule.missing and any(falls_in(value, period) for period in rule.missing):
            return None
        return value if quantitative or (value in declared and label not in declared) else label

    if not quantitative:
        notices += lookalikes(table, found, f"{block}.{name}", rule)
    column = column.recoded(map(cleaned, column.values))
    if quantitative:
        notices += labelled_codes(f"{block}.{name}", labels, map(as_number, column.values))
    return found, column


def read_numbers(
    table: InputTable,
    found: str,
    key: str,
    missing: list[str],
    notices: list[Notice],
    whose: Callable[[int], str] | None = None,
) -> Array:
    """A column as numbers, with NaN where one is missing. `whose` names the pair in a row."""
    labels = table.value_labels.get(found, {})
    missing = missing + [code for code, label in labels.items() if label in missing]
    numbers = table.floats(found)
    if numbers is None:
        column = table.amounts(found, missing)
        column = column.recoded(None if v in missing or v.lower() in MISSING_WORDS else v for v in column.values)
        parsed = [TRUTHS.get(value.lower(), as_number(value)) for value in column.values]
        if parsed and parsed[0] is None and as_year(column.values[0]) is not None:  # Dates are counted in years.
            parsed = [as_year(value) for value in column.values]
        if None in parsed:
            row = int(np.argmax(column.codes == parsed.index(None)))
            what = f"value '{column.at(row)}' for {whose(row)}" if whose else f"{found} '{column.at(row)}'"
            raise InputError(
                f"{table.place(row)}: the {what} is not a number. Mend it, or list it under {key}.missing."
            )
        numbers = np.array([*parsed, None], dtype=float)[column.codes]
    if codes := [code for code in map(as_number, missing) if code is not None]:
        stored = np.array(codes, dtype=np.float32 if table.frame[found].dtype == np.float32 else float)
        numbers = np.where(np.isin(numbers, stored), np.nan, numbers)
    notices += possible_codes(key, outlying_numbers(numbers))
    if labels:
        notices += labelled_codes(key, labels, np.unique(numbers[~np.isnan(numbers)]))
    return numbers


def _with_words(column: CodedColumn, raw: CodedColumn, words: set[str]) -> CodedColumn:
    """Bring back words that were taken for missing values among numbers, since the config names them as levels."""
    found = raw.recoded(value.strip() if value.strip() in words else None for value in raw.values)
    codes = np.where((column.codes < 0) & (found.codes >= 0), len(column.values) + found.codes, column.codes)
    return CodedColumn(codes, column.values + found.values)


def bin_labels(rule: TypeRule) -> list[str]:
    if rule.labels:
        return rule.labels
    if rule.quantiles:
        return [f"q{number + 1}" for number in range(rule.quantiles)]
    cuts = [cut if isinstance(cut, str) else f"{cut:.15g}" for cut in rule.cuts or []]
    return [f"under {cuts[0]}", *(f"{low} to under {high}" for low, high in pairwise(cuts)), f"{cuts[-1]}+"]


class Unplaced(Exception):
    """A value that the rule has no level for."""

    def __init__(self, position: int, reason: str) -> None:
        self.position = position
        self.reason = reason


def classify(
    name: str, rule: TypeRule, values: Sequence[str], weights: Array, is_text: bool = False, block: str = "types"
) -> tuple[Covariate, Array]:
    """The covariate, and the level of each distinct value. `weights` counts the people with each.

    `is_text` says that the file itself stores the values as text, even if they look like numbers.
    """
    if rule.levels is not None:
        return Covariate(name, tuple(rule.levels)), _grouped(f"{block}.{name}", rule.levels, values)
    if not (rule.numeric or rule.cuts or rule.quantiles):
        levels = {level: position for position, level in enumerate(in_order(list(set(values))))}
        return Covariate(name, tuple(levels)), np.array([levels[value] for value in values], dtype=int)
    numbers = [as_number(value) for value in values]
    labels = [] if rule.numeric else bin_labels(rule)
    if (is_text or None in numbers) and set(values) <= set(labels):  # Simulated people carry the bins' labels.
        return Covariate(name, tuple(labels)), np.array([labels.index(value) for value in values], dtype=int)
    are_dates = bool(values) and as_year(values[0]) is not None
    numbers = list(map(as_year, values)) if are_dates else numbers
    if None in numbers:
        raise Unplaced(
            numbers.index(None),
            f"is not a {'date' if are_dates else 'number'}. Mend it, or list it under types.{name}.missing.",
        )
    array = np.array(numbers, dtype=float)
    if rule.numeric:
        distinct, codes = np.unique(array, return_inverse=True)
        return Covariate.numeric(name, distinct.tolist()), codes
    cuts = _given_cuts(name, rule, array, are_dates) or _quantile_cuts(name, np.repeat(array, weights), len(labels))
    return Covariate(name, tuple(labels)), np.searchsorted(cuts, array, side="right")


def _given_cuts(name: str, rule: TypeRule, numbers: Array, are_dates: bool) -> list[float]:
    """Dates are counted in years, so a cut at 1980 is one at its first day."""
    given: Sequence[float | str] = rule.cuts or []
    cuts = [as_year(cut) or 0.0 if isinstance(cut, str) else cut for cut in given]
    if are_dates and not all(1000 <= cut <= 3000 for cut in cuts):
        raise InputError(f"types.{name} holds dates. Write its cuts as years, or as dates such as 1980-12-31.")
    if not are_dates and any(isinstance(cut, str) for cut in given) and (np.abs(numbers - 2000) > 1000).any():
        raise InputError(f"types.{name} has dates as cuts, but holds numbers that are not years. Use numbers as cuts.")
    return cuts


def _grouped(key: str, levels: dict[str, list[str]], values: Sequence[str]) -> Array:
    members = {member: position for position, group in enumerate(levels.values()) for member in group}
    # Simulated people carry the groups' own names.
    positions = {level: position for position, level in enumerate(levels)} | members
    codes = []
    for index, value in enumerate(values):
        listed = value if value in positions else next((m for m in members if _spells(m, value)), None)
        if listed is None:
            advice = f"{suggest(value, members)} Add it there, or under {key}.missing."
            raise Unplaced(index, f"is not under {key}.levels. {advice}")
        codes.append(positions[listed])
    return np.array(codes, dtype=int)


def _spells(member: str, value: str) -> bool:
    """Whether these are one truth value or one decimal number written in two ways, or a date and its period."""
    return falls_in(value, member) or is_alike(member, value)


def _quantile_cuts(name: str, numbers: Array, bins: int) -> list[float]:
    cuts = np.quantile(numbers, np.arange(1, bins) / bins) if len(numbers) else np.zeros(bins - 1)
    if len(np.unique(np.searchsorted(cuts, numbers, side="right"))) < bins:
        raise InputError(
            f"types.{name}: too many people share a value to form {bins} quantile groups (the cuts would be "
            f"{listing(f'{cut:g}' for cut in cuts)}). Ask for fewer, or give 'cuts'."
        )
    return cuts.tolist()
