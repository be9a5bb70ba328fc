"""Values that were taken at face value, but are often something else."""

import difflib
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from netgame.common.arrays import Array
from netgame.config.data import TypeRule
from netgame.data.spelling import as_number, means_missing
from netgame.data.table import InputTable
from netgame.errors import listing
from netgame.notices import Notice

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
