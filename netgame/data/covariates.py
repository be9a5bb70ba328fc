"""From the node table's columns to covariates, with warnings about values that look like codes or slips."""

import difflib
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from netgame.common.arrays import Array
from netgame.config.base import is_alike, spelt_as
from netgame.config.data import TypeRule
from netgame.data.spelling import MISSING_WORDS, TRUTHS, as_number, as_year, means_missing
from netgame.data.table import CodedColumn, InputTable, falls_in
from netgame.errors import InputError, listing, suggest
from netgame.model.population import Covariate
from netgame.notices import Notice

# Values that were taken at face value, but are often something else.

LABEL_OF_MISSING = re.compile(
    r"(missing|refus\w*|unknown|dk|n/?a|do(n.?t| not) know|no (answer|response)|not (asked|applicable))\b",
    re.IGNORECASE,
)
_SUSPECT_CODES = {"-9", "-99", "-999", "-9999", "-1", "-88", "-98", "888", "998", "999", "9999", "99999"}
_SUSPECT_CODES |= {"-2147483648", "-99999", "999999", "9999999"}
_NAMES_OF_CODES = re.compile(
    r"house|hh|family|clan|dep|class|school|village|group|team|firm|dorm|major|region|district|county|state|country"
    r"|zip|caste|tribe|office|room|block|ward|compound|occupation|industry|sector|code|(^|[^a-z])id|id$"
)
_NAMES_OF_AMOUNTS = re.compile(
    r"size|income|wealth|age$|^age|year|count$|number_of|^n_|num_|score|rate|share|dist$|distance|paid|educ|schooling"
    r"|tenure|seniority|experience|salary|earning|asset|^land|height|weight|hours|gpa|born|birth"
)


def names_amounts(name: str) -> bool:
    return _NAMES_OF_AMOUNTS.search(name.lower().replace("village", "")) is not None


def names_codes(name: str) -> bool:
    """Whether a column of this name usually numbers groups, such as households, and measures nothing."""
    return _NAMES_OF_CODES.search(name.lower()) is not None and not names_amounts(name)


def outlying_numbers(numbers: Array) -> list[str]:
    """Usual codes for a missing value that lie far from all the other numbers."""
    suspects: list[str] = []
    while len(numbers):
        ends = {f"{extreme.reduce(numbers):.15g}" for extreme in (np.fmin, np.fmax)} & _SUSPECT_CODES
        if not ends:
            low = np.fmin.reduce(numbers)
            high = np.fmax.reduce(numbers)
            reach = 3 * (high - low) + 10
            # Among numbers that are never negative, such as distances, a negative code stands out at any size.
            return [v for v in suspects if not low - reach < float(v) < high + reach or float(v) < -1 < 0 <= low]
        suspects += sorted(ends)
        numbers = numbers[~np.isin(numbers, [float(end) for end in ends])]
    return []


def possible_codes(key: str, suspects: list[str]) -> list[Notice]:
    message = (
        f"{key}: {listing(suspects)} was taken as a real value. If it marks a missing one, list it under {key}.missing."
    )
    return [Notice("possible_missing_code", message)] if suspects else []


def labelled_codes(key: str, labels: Mapping[str, str], numbers: Iterable[float | None]) -> list[Notice]:
    """A warning for labelled codes among a quantity's distinct numbers, such as 97 for "Don't know" among ages.

    A label counts if it says that there is no answer, or if it lies apart from many numbers that have none.
    """
    values = {f"{number:.15g}": number for number in numbers if number is not None}
    plain = sorted(number for code, number in values.items() if code not in labels)
    step = max(np.diff(plain), default=1)

    def is_apart(number: float) -> bool:
        return len(plain) > len(values) / 2 and (number < min(plain[0] - step, 0) or number > plain[-1] + step)

    suspects = [
        f"{code} ('{labels[code]}')"
        for code, number in values.items()
        if code in labels and (LABEL_OF_MISSING.match(labels[code]) or is_apart(number))
    ]
    return possible_codes(key, suspects)


def lookalikes(table: InputTable, found: str, key: str, rule: TypeRule) -> list[Notice]:
    """Values that differ only by case or spaces, and Stata codes that share a label."""
    if table.frame[found].dtype.kind in "biuf" and found not in table.value_labels:
        return []
    spellings = defaultdict(list)
    codes = defaultdict(list)
    for value in table.raw(found).values:
        spellings["".join(value.split()).casefold()].append(value)
        codes[table.value_labels.get(found, {}).get(value, value)].append(value)
    notices = []
    for group in spellings.values():
        trimmed = {value.strip() for value in group}
        if len(group) > 1 and "" not in trimmed and (len(trimmed) == 1 or rule.levels is None):
            outcome = (
                "They count as one level."
                if len(trimmed) == 1
                else f"They count as different levels: group them under {key}.levels if they are one."
            )
            message = (
                f"{table.label}: '{found}' has values that differ only by case or spaces: "
                f"{listing(map(repr, group))}. {outcome}"
            )
            notices.append(Notice("similar_levels", message))
    for label, group in codes.items():
        if len(group) > 1 and rule.levels is None:
            message = (
                f"{table.label}: codes {listing(group)} of '{found}' share the label '{label}' and count as one level. "
                f"List the codes under {key}.levels to keep them apart."
            )
            notices.append(Notice("similar_levels", message))
    return notices[:5]


def _odd_ones_out(name: str, values: Sequence[str], counts: Array) -> list[str]:
    """The values that only one person has. Among households that is nothing odd, unless one looks misspelt."""
    single = [values[code] for code in np.flatnonzero(counts == 1).tolist()]
    people = counts.sum()
    levels = len(values)
    is_lone = len(single) == 1 and levels <= 12 and not names_codes(name)
    if is_lone or people >= (10 if levels > 12 else 3) * levels:
        return single
    common = [value for value, count in zip(values, counts, strict=True) if count >= 5 and value.isalpha()]
    if len(single) * len(common) > 2_000 or names_codes(name):
        return []
    return [value for value in single if difflib.get_close_matches(value, common, n=1, cutoff=0.8)]


def doubts(name: str, rule: TypeRule, values: Sequence[str], counts: Array) -> list[Notice]:
    """`counts` are the people with each value."""
    if rule.levels is not None:
        return []
    numbers = np.array([number for value in values if (number := as_number(value)) is not None])
    suspects = [value for value in values if means_missing(value) and value.lower() != "none"]
    notices = possible_codes(f"types.{name}", suspects + outlying_numbers(numbers))
    people = int(counts.sum())
    is_quantity = bool(rule.numeric or rule.cuts or rule.quantiles)
    if not is_quantity and (single := _odd_ones_out(name, values, counts)):
        message = (
            f"types.{name}: only one person has {'each of ' * (len(single) > 1)}"
            f"{listing(map(repr, single))}. If that is a slip or a code for a missing value, "
            f"mend it or list it under types.{name}.missing. If not, list or group it under types.{name}.levels."
        )
        notices.append(Notice("rare_level", message))
    is_sparse = people < 10 * len(numbers) and not names_codes(name)
    if len(numbers) > 20 and (is_sparse or (numbers % 1).any()) and not is_quantity:
        message = (
            f"types.{name} has {len(values):,} values for {people:,} people, and each is a level. If it is a "
            f"quantity, write {name}: {{numeric: true}}, or bin it: {name}: {{quantiles: 3}}."
        )
        notices.append(Notice("many_levels", message))
    return notices


# From a column of values to a covariate's levels, by the rule under `types`.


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
