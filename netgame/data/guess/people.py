"""Guesses about the node table: the id, the respondents and the covariates."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from netgame.common.arrays import Array
from netgame.data.covariates import in_order
from netgame.data.doubts import names_amounts, names_codes
from netgame.data.linked import strengths, two_answers
from netgame.data.spelling import as_number, fold
from netgame.data.table import VERTEX, Column, Table
from netgame.errors import InputError, listing

ID_NAMES = ("id", "node", "node_id", "nodeid", "person", "person_id", "pid", "hh", "hhid", "name", "label")
GROUP_NAMES = ("network", "village", "school_id", "group")
_RESPONDED = re.compile(r"(is|was|has)?[ _]?(surveyed|respondent|responded|interviewed|asked|participated|sampled)")
_MOST_TYPES, _MOST_LEVELS, _MOST_CODED_TYPES = 40, 6, 100


@dataclass(frozen=True)
class Trait:
    """A column's rule under `types`. Many codes, such as departments, suit `same` but not a coefficient each."""

    name: str
    rule: dict[str, Any]
    remark: str
    levels: int
    is_suitable: bool
    is_incomplete: bool

    @property
    def has_many_codes(self) -> bool:
        return self.levels > _MOST_LEVELS


def plain_names(table: Table) -> list[str]:
    return [name for name in table.names if name and table.names.count(name) == 1]


def guess_id(table: Table) -> tuple[str, str | None]:
    """The id column, and the column of networks if ids repeat across them."""
    names = plain_names(table)
    usual = [name for wanted in ID_NAMES for name in names if fold(name) == wanted]
    if not usual and table.unnamed_index is not None:
        return "id", None
    for name in usual[:1] or names:
        if not table.frame[name].astype(str).duplicated().any():
            return name, None
        for group in (other for other in names if fold(other) in GROUP_NAMES and usual):
            if not table.frame[[name, group]].duplicated().any():
                return name, group
    if usual:
        return usual[0], None  # Reading it will name the duplicate.
    raise InputError(
        f"{table.label} has no column with a different value for each person, among {listing(table.names)}. Add an id. "
        "If its rows are pairs of people, write the config yourself with 'data.nodes.ends'."
    )


def guess_respondent(table: Table) -> str | None:
    for name in plain_names(table):
        if _RESPONDED.fullmatch(fold(name)):
            column = table.column(name)
            if two_answers(table, name) or (strengths(column) == [1] and (column.codes < 0).any()):
                return name
    return None


def guess_traits(table: Table, skipped: set[str | None], remarks: list[str]) -> tuple[list[Trait], list[Trait]]:
    """The first columns that keep the types few, and the other columns that could serve."""
    traits = []
    for name in plain_names(table):
        try:
            if name not in skipped and name != VERTEX:
                traits.append(_trait(name, table.labelled(name, table.column(name))))
        except InputError as error:
            remarks.append(f"Column {name} is left out. {error}")
    used, types = [], 1
    for trait in sorted(traits, key=lambda trait: trait.has_many_codes):
        most = _MOST_CODED_TYPES if trait.has_many_codes else _MOST_TYPES
        if trait.is_suitable and types * trait.levels <= min(most, max(2, len(table) // 8)):
            used.append(trait)
            types *= trait.levels
    return used, [trait for trait in traits if trait not in used and trait.levels < len(table)]


def _trait(name: str, column: Column) -> Trait:
    sizes, missing = np.bincount(column.codes[column.codes >= 0], minlength=1), float((column.codes < 0).mean())
    levels, shown = len(column.values), listing(in_order(column.values), 6)
    if levels <= _MOST_LEVELS:
        return Trait(name, {}, shown, levels, bool(levels > 1 and sizes.min() >= 5 and missing < 0.2), missing > 0)
    if None in map(as_number, column.values):
        return Trait(name, {}, f"{levels:,} categories: {shown}", levels, missing < 0.2, missing > 0)
    numbers = np.array(column.values, dtype=float)
    if not _are_amounts(name, numbers):
        remark = f"{levels:,} codes, each a level; if they are amounts, {{numeric: true}} or {{quantiles: 2}}"
        return Trait(name, {}, remark, levels, missing < 0.2, missing > 0)
    can_split = bool(np.median(np.repeat(numbers, sizes)) > numbers.min())
    remark = "split at the median; or {numeric: true}, or cuts: [...]"
    return Trait(name, {"quantiles": 2}, remark, 2, can_split and missing < 0.2, missing > 0)


def _are_amounts(name: str, numbers: Array) -> bool:
    """Whole numbers are codes unless their name says otherwise: halving codes at the median means nothing."""
    return names_amounts(name) or (bool((numbers % 1).any()) and not names_codes(name))
