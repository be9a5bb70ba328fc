"""A table as it is shown, apart from any format."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Figure:
    """A number with its printed form. CSV gets the number itself."""

    value: float
    text: str
    stars: str = ""
    bracketed: bool = False


Cell = str | Figure


@dataclass(frozen=True)
class Row:
    """A heading has one cell. `tight` ties a row to the one above, as a standard error is to its estimate."""

    cells: Sequence[Cell]
    heading: bool = False
    rule: bool = False
    tight: bool = False
    flagged: bool = False


@dataclass(frozen=True)
class Table:
    """The first `stubs` columns name the rows. `spanners` are headings over equal groups of the others."""

    name: str
    title: str
    header: Sequence[str]
    rows: Sequence[Row]
    notes: Sequence[str] = ()
    stubs: int = 1
    spanners: Sequence[str] = field(default_factory=tuple)

    @property
    def span(self) -> int:
        return (len(self.header) - self.stubs) // len(self.spanners) if self.spanners else 1


def decimals(value: float, least: int) -> int:
    """Enough decimals to show two digits of a small number."""
    if not (value and math.isfinite(value)):
        return least
    return min(max(least, 1 - math.floor(math.log10(abs(value)))), 10)


def number(value: float, digits: int = 3, stars: str = "", bracketed: bool = False) -> Cell:
    if value is None or math.isnan(value):
        return ""
    return Figure(float(value), f"{value:z.{digits}f}" if abs(value) < 1e9 else f"{value:.3e}", stars, bracketed)


def precise(value: float, least: int = 3) -> Cell:
    return number(value, decimals(value, least))


def interval(low: float, high: float, digits: int) -> str:
    return "" if math.isnan(low) else f"[{low:z.{digits}f}, {high:z.{digits}f}]"


def count(value: float) -> Cell:
    return "" if math.isnan(value) else Figure(round(value), f"{round(value):,}")


def with_errors(
    label: Sequence[Cell], values: Sequence[float], errors: Sequence[float], digits: int = 3, stars: bool = False
) -> list[Row]:
    """A row of values and, if any has one, a row of standard errors beneath."""
    shown = [error for error in errors if error > 0]
    smallest = max(min(shown), max(shown) / 1000) if shown else 1  # One that is all but zero sets no scale.
    digits = decimals(smallest, digits) if smallest < 10**-digits * 5 else digits
    marks = [_stars(value, error) if stars else "" for value, error in zip(values, errors, strict=True)]
    rows = [Row([*label, *(number(value, digits, mark) for value, mark in zip(values, marks, strict=True))])]
    if shown:
        rows.append(Row([*[""] * len(label), *(number(error, digits, bracketed=True) for error in errors)], tight=True))
    return rows


def _stars(value: float, error: float) -> str:
    return stars_for(math.erfc(abs(value / error) / math.sqrt(2))) if error > 0 else ""


def stars_for(p_value: float) -> str:
    return "*" * sum(p_value < level for level in (0.1, 0.05, 0.01))


def plain(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    return f"({cell.text})" if cell.bracketed else cell.text + cell.stars
