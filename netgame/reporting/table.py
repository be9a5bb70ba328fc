"""A table as it is shown, apart from any format."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import TypeVar

from netgame.errors import InputError, shorten, suggest
from netgame.model.formula import squeezed
from netgame.notices import Notice, by_importance

Item = TypeVar("Item")

_MOST_DECIMALS = 10
_LARGEST_PLAIN = 1e9  # A larger number gets an exponent.
_WIDEST_ERRORS = 1000  # An error that is so many times below the largest is all but zero, and sets no decimals.
_STAR_LEVELS = (0.1, 0.05, 0.01)


@dataclass(frozen=True)
class Figure:
    """A number with its printed form. CSV gets the number itself."""

    value: float
    text: str
    stars: str = ""
    bracketed: bool = False


class Interval(str):
    """The text [low, high]. CSV gets its two numbers."""

    ends: tuple[float, float]


Cell = str | Figure


@dataclass(frozen=True)
class Row:
    """A heading has one cell. `tight` ties a row to the one above, as a standard error is to its estimate."""

    cells: Sequence[Cell]
    heading: bool = False
    rule: bool = False
    tight: bool = False
    flagged: bool = False
    keys: Collection[str] = ()  # The names by which a config can choose the row, and those tied to it.
    is_caveat: bool = False


@dataclass(frozen=True)
class Table:
    """The first `stubs` columns name the rows. `spanners` are headings over equal groups of the others.

    `findings` say in plain sentences what the table shows, and stand apart from its notes.
    """

    name: str
    title: str
    header: Sequence[str]
    rows: Sequence[Row]
    notes: Sequence[str] = ()
    stubs: int = 1
    spanners: Sequence[str] = field(default_factory=tuple)
    findings: Sequence[str] = ()
    caveats: Sequence[str] = ()  # Notes that only `omit_caveats` removes.
    label: str = ""  # For LaTeX, where it is not made from the name.

    @property
    def span(self) -> int:
        """The number of columns under each spanner."""
        return (len(self.header) - self.stubs) // len(self.spanners) if self.spanners else 1

    @property
    def all_notes(self) -> list[str]:
        return [*self.notes, *self.caveats]


def decimals(value: float, least: int) -> int:
    """The decimals that show two digits of a small number, and at least `least`."""
    if not (value and math.isfinite(value)):
        return least
    return max(least, 1 - math.floor(math.log10(abs(value))))


def number(value: float, digits: int = 3, stars: str = "", *, bracketed: bool = False) -> Cell:
    """A cell with so many decimals, or an empty one for a missing value."""
    if value is None or math.isnan(value):
        return ""
    return Figure(float(value), _printed(value, digits), stars, bracketed)


def _printed(value: float, digits: int) -> str:
    """The number with so many decimals or, where that would take too many digits, with an exponent."""
    is_plain = abs(value) < _LARGEST_PLAIN and digits <= _MOST_DECIMALS
    return f"{value:z.{min(digits, _MOST_DECIMALS)}f}" if is_plain or not value else f"{value:.2e}"


def precise(value: float, least: int = 3) -> Cell:
    """A cell with at least `least` decimals, and two digits of a small number."""
    return number(value, decimals(value, least))


def interval(low: float, high: float, digits: int) -> str:
    """The text [low, high], or nothing if it is missing."""
    if math.isnan(low):
        return ""
    shown = Interval(f"[{_printed(low, digits)}, {_printed(high, digits)}]")
    shown.ends = (float(low), float(high))
    return shown


def count(value: float) -> Cell:
    """A whole number with commas, or an empty cell for a missing value."""
    return "" if math.isnan(value) else Figure(round(value), f"{round(value):,}")


def with_errors(
    label: Sequence[Cell],
    values: Sequence[float],
    errors: Sequence[float],
    digits: int = 3,
    *,
    starred: Sequence[bool] = (),
) -> list[Row]:
    """A row of values and, if any has one, a row of standard errors beneath. `starred` marks those that get stars."""
    shown = [error for error in errors if error > 0]
    smallest = max(min(shown), max(shown) / _WIDEST_ERRORS) if shown else 1
    digits = decimals(smallest, digits) if smallest < 10**-digits * 5 else digits
    marks = [
        _stars(value, error) if has_stars else "" for value, error, has_stars in zip_longest(values, errors, starred)
    ]
    rows = [Row([*label, *(number(value, digits, mark) for value, mark in zip(values, marks, strict=True))])]
    if shown:
        rows.append(Row([*[""] * len(label), *(number(error, digits, bracketed=True) for error in errors)], tight=True))
    return rows


def _stars(value: float, error: float) -> str:
    """The stars for a two-sided test that the value is zero."""
    return stars_for(math.erfc(abs(value / error) / math.sqrt(2))) if error > 0 else ""


def stars_for(p_value: float) -> str:
    """One star for each usual level at which this p-value rejects."""
    return "*" * sum(p_value < level for level in _STAR_LEVELS)


def plain(cell: Cell) -> str:
    """A cell as text, with its brackets or stars."""
    if isinstance(cell, str):
        return cell
    return f"({cell.text})" if cell.bracketed else cell.text + cell.stars


def caveat_notes(notices: Iterable[Notice]) -> list[str]:
    """The notes that explain a fit's caveats, for a table that follows from the fit."""
    meanings = dict.fromkeys(notice.kind.meaning for notice in by_importance(notices) if notice.kind.meaning)
    return [f"Caveats: {'; '.join(meanings)}."] if meanings else []


def chosen(names: Sequence[str], keys: Mapping[Item, Collection[str]], what: str) -> list[Item]:
    """The items that these names choose, in their order.

    Each item has some `keys`, and `what` says what the names are.
    """
    items: list[Item] = []
    for name in names:
        found = [item for item, own in keys.items() if squeezed(name) in map(squeezed, own)]
        if not found:
            known = dict.fromkeys(key for own in keys.values() for key in own)
            raise InputError(f"{what}: there is no '{shorten(name)}'. {suggest(name, known)}")
        items += found
    return list(dict.fromkeys(items))


def with_rows(rows: Sequence[Row], names: Sequence[str]) -> list[Row]:
    """The rows that these names choose, each with those that are tied to it, and then the table's foot.

    The foot starts at the first rule that stands above a row which no name can choose.
    """
    blocks: list[list[Row]] = []
    for row in rows:
        if row.tight:
            blocks[-1].append(row)
        else:
            blocks.append([row])
    foot = next((place for place, (first, *_) in enumerate(blocks) if first.rule and not first.keys), len(blocks))
    places = chosen(names, {place: block[0].keys for place, block in enumerate(blocks)}, "rows")
    body = [replace(row, rule=False) for place in places for row in blocks[place]]
    return body + [row for block in blocks[foot:] for row in block]
