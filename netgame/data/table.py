"""A file as a table whose rows can be selected, and named in a message."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.base import canonical, spelt_as
from netgame.config.data import Condition, Filter, in_words
from netgame.data.spelling import (
    CELL_ERRORS,
    MISSING_WORDS,
    UNCALCULATED,
    as_moment,
    as_number,
    fold,
    is_number,
    means_missing,
    ungrouped,
)
from netgame.errors import InputError, listing, shorten, suggest

# Dates as users write them in a config: 1991, 1991-03, 1991-03-31, and Stata's 1991q1, 1991m3 or 31mar1991.

_MONTHS_IN = {"h": 6, "q": 3, "m": 1, "": 1}
_LAST_WEEK = 52  # Stata's weeks start on 1 January, and the last takes the spare days.


def falls_in(value: str, period: str) -> bool:
    """Whether `value` is a date within the year, half, quarter, month, week or day that `period` names."""
    if (moment := as_moment(value)) is None:
        return False
    if parts := re.fullmatch(r"([0-9]{4})(?:-?([hqmw]?)([0-9]{1,2}))?", period.lower()):
        year, unit, number = parts.groups()
        if moment.year != int(year) or number is None:
            return moment.year == int(year)
        if unit == "w":
            return min((moment.timetuple().tm_yday - 1) // 7 + 1, _LAST_WEEK) == int(number)
        return (moment.month - 1) // _MONTHS_IN[unit] + 1 == int(number)
    for form in ("%Y-%m-%d", "%d%b%Y"):
        with suppress(ValueError):
            return datetime.strptime(period, form).date() == moment.date()
    with suppress(ValueError):
        return datetime.strptime(period, "%d%b%Y %H:%M:%S") == moment
    return as_moment(period) == moment


def in_range(value: str, wanted: Condition) -> bool | None:
    """Whether the value lies in the condition's range, or None if it is no number or date like the range's ends."""
    found: Any = as_number(value)
    if isinstance(wanted.low, str) or isinstance(wanted.high, str):
        found = (moment := as_moment(value)) and moment.date().isoformat()
    if found is None:
        return None
    return bool((wanted.low is None or found >= wanted.low) and (wanted.high is None or found <= wanted.high))


# A user's table, whatever it was read from, with its values in one spelling.

CELL = "(cell)"  # The column that holds the entries of a matrix, once it has a row for each pair.
VERTEX = "vertex"  # The column that holds a graph file's own key for each vertex.


@dataclass(frozen=True, eq=False)
class CodedColumn:
    """Each row's position among the distinct `values`, or -1 where it is missing."""

    codes: Array
    values: list[str]

    def recoded(self, values: Iterable[str | None]) -> "CodedColumn":
        """Replace each value, merging those that become equal. None is missing."""
        positions: dict[str, int] = {}
        new = [-1 if value is None else positions.setdefault(value, len(positions)) for value in values]
        return CodedColumn(np.array([*new, -1], dtype=np.int32)[self.codes], list(positions))

    def at(self, row: int) -> str:
        return shorten(self.values[self.codes[row]]) if self.codes[row] >= 0 else ""

    def among(self, wanted: Iterable[str]) -> Array:
        wanted = set(wanted)
        return np.array([*(value in wanted for value in self.values), False])[self.codes]


@dataclass(frozen=True, eq=False)
class InputTable:
    """The frame's index holds the number by which a message names each row.

    `decimal` is set for text files only: "." or "," where it is known, ";" in a file with semicolons, and
    "?" in any other. `has_coded_missing` says that some blanks were codes for no answer. The links of a graph
    file come with its `vertices`. `is_symmetric` is the file's own statement that each pair holds both ways.
    """

    label: str
    frame: pd.DataFrame
    row_word: str = "row"
    has_header: bool = True
    decimal: str = ""
    value_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    unnamed_index: pd.Index | None = None
    has_coded_missing: bool = False
    vertices: "InputTable | None" = None
    is_symmetric: bool = False
    is_header_a_comment: bool = False

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    @property
    def plain_names(self) -> list[str]:
        """The names by which a config can tell columns apart."""
        names = self.frame.columns
        return [name for name in names[~names.duplicated(keep=False)] if name]

    def place(self, row: int) -> str:
        return f"{self.label}, {self.row_word} {self.frame.index[row]}"

    def find(self, name: str) -> str | None:
        """The column of this name or, failing that, of this name in another case."""
        matches = [c for c in self.names if c == name] or [c for c in self.names if fold(c) == fold(name)]
        if len(matches) > 1:
            raise InputError(f"{self.label} has {len(matches)} columns called '{name}'. Rename or remove one.")
        return matches[0] if matches else None

    def position(self, number: str) -> int | None:
        """A column's place, given as a number from 1."""
        is_valid = re.fullmatch("[1-9][0-9]{0,5}", number) and int(number) <= len(self.names)
        return int(number) - 1 if is_valid else None

    def by_position(self, position: int) -> "InputTable":
        return replace(self, frame=self.frame.iloc[:, position : position + 1])

    def head(self, rows: int) -> "InputTable":
        return replace(self, frame=self.frame.iloc[:rows])

    def sample(self, rows: int) -> "InputTable":
        """At most this many rows, from all over the table and the same each time."""
        if len(self) <= rows:
            return self
        chosen = np.random.default_rng(0).choice(len(self), rows, replace=False)
        return replace(self, frame=self.frame.iloc[np.sort(chosen)])

    def with_column(self, name: str, column: CodedColumn) -> "InputTable":
        frame = self.frame.copy(deep=False)
        frame[name] = pd.Categorical.from_codes(column.codes, column.values)
        labels = {other: labels for other, labels in self.value_labels.items() if other != name}
        return replace(self, frame=frame, value_labels=labels)

    def require(self, name: str, key: str) -> str:
        if (found := self.find(name)) is not None:
            return found
        if (position := self.position(name)) is not None:
            return self.require(self.names[position], key)
        advice = suggest(name, self.names)
        if not self.has_header:
            advice = f"It seems to have no header: name its {len(self.names)} columns with 'columns: [...]'."
        raise InputError(f"{self.label} has no column '{shorten(name)}', which {key} asks for. {advice}")

    def subset(self, keep: Array) -> "InputTable":
        if keep.all():
            return self
        index = None if self.unnamed_index is None or len(self.unnamed_index) != len(keep) else self.unnamed_index[keep]
        return replace(self, frame=self.frame[keep], unnamed_index=index)

    def integers(self, name: str) -> Array | None:
        """The column itself if it holds only whole numbers, which spares large files the slower spelling."""
        series = self.frame[name]
        if isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind == "U":
            if not series.str.fullmatch("0|-?[1-9][0-9]{0,17}").all():
                return None
            series = series.astype("int64[pyarrow]")
        if series.dtype.kind == "i" and not series.hasnans:
            return series.to_numpy(dtype=getattr(series.dtype, "numpy_dtype", None))
        return None

    def raw(self, name: str) -> CodedColumn:
        try:
            codes, distinct = pd.factorize(self.frame[name])
        except (TypeError, NotImplementedError):
            raise InputError(f"{self.label}: column '{name}' holds lists or records, not plain values.") from None
        values = np.asarray(distinct)
        if values.dtype.kind in "iu":
            return CodedColumn(codes, list(map(str, values.tolist())))
        if values.dtype.kind == "f":  # A 32-bit 0.1 should read 0.1.
            return CodedColumn(codes, [canonical(float(str(value))) for value in values])
        plain = (value.decode(errors="replace") if isinstance(value, bytes) else value for value in distinct.tolist())
        return CodedColumn(codes, [value if isinstance(value, str) else canonical(value) for value in plain])

    def ids(self, name: str) -> CodedColumn:
        series = self.frame[name]
        if series.dtype.kind == "f" and len(series):
            exact = 2.0 ** (np.finfo(getattr(series.dtype, "numpy_dtype", series.dtype)).nmant + 1)
            if (too_large := (series.abs() >= exact).fillna(False).to_numpy(dtype=bool)).any():
                raise InputError(
                    f"{self.place(int(too_large.argmax()))}: the id in '{name}' is too large for a floating-point "
                    "column, so digits may be lost. Store ids as integers or text."
                )
        column = self._without_errors(name, ())
        values = (
            [re.sub(r"^([0-9]+),0+$", r"\1", v) for v in column.values] if self.decimal in (",", ";") else column.values
        )
        return column.recoded(
            value if value.isascii() and value.isdecimal() else canonical(value) or None for value in values
        )

    def id_at(self, name: str, row: int) -> str:
        return replace(self, frame=self.frame.iloc[row : row + 1]).ids(name).at(0)

    def blank(self, name: str) -> Array:
        series = self.frame[name]
        if series.dtype.kind in "biuf":
            return series.isna().to_numpy(dtype=bool)
        column = self.raw(name)
        return column.recoded(value.strip() or None for value in column.values).codes < 0

    def floats(self, name: str) -> Array | None:
        """The column as numbers, with NaN for blanks, if no value needs a closer look."""
        series = self.frame[name]
        if series.dtype.kind in "biuf":
            numbers = series.to_numpy(dtype=float, na_value=np.nan)
        elif isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind == "U" and self.decimal in ("?", "."):
            try:
                numbers = series.mask(series == "").astype("float64[pyarrow]").to_numpy(dtype=float, na_value=np.nan)
            except ValueError:
                return None
        else:
            return None
        return None if np.isinf(numbers).any() else numbers

    def _without_errors(self, name: str, declared: Iterable[str]) -> CodedColumn:
        column = self.raw(name)
        if errors := CELL_ERRORS.intersection(column.values).difference(declared):
            marked = column.among(errors)
            row = int(marked.argmax())
            where = "the matrix" if CELL in self.names else f"column '{name}'"
            if column.at(row) == UNCALCULATED:
                raise InputError(
                    f"{self.place(row)}: {where} has formulas that were never calculated ({marked.sum():,} in all). "
                    "Open the workbook in Excel or LibreOffice, recalculate, and save it."
                )
            raise InputError(
                f"{self.place(row)}: a cell in {where} holds the error {column.at(row)} ({marked.sum():,} in all). "
                "Mend it, or empty it if the value is missing."
            )
        return column

    def column(self, name: str, declared: Iterable[str] = ()) -> CodedColumn:
        """Values as they would be in clean Parquet, before any labels. A spreadsheet's errors must be `declared`."""
        if self.frame[name].dtype.kind in "iu":
            return self.raw(name)
        column = self._without_errors(name, declared)
        values = [value.strip() for value in column.values]
        present = [value for value in values if value and value.lower() not in MISSING_WORDS]
        if self.decimal and present and all(map(is_number, present)):
            values = [self._number(name, value, present) if is_number(value) else "" for value in values]
        return column.recoded(canonical(value) or None for value in values)

    def amounts(self, name: str, declared: Sequence[str]) -> CodedColumn:
        """A column that is meant to hold numbers, so that marks between thousands may be dropped."""
        column = self.column(name, declared)
        values = ungrouped([value if value not in declared else "" for value in column.values])
        return column if values is None else column.recoded(canonical(value) or None for value in values)

    def _number(self, name: str, value: str, column: list[str]) -> str:
        mark = "," if "," in value else "." if "." in value else ""
        if not mark or mark == self.decimal or (mark == "," and self.decimal == ";"):
            return value.replace(",", ".")
        if self.decimal in (".", ",") and _could_be_thousands(value):
            return value.replace(mark, "")
        if mark == "." and self.decimal == "?":
            return value
        if self.decimal in (".", ",") or (
            _could_be_thousands(value) and all(_could_be_thousands(v) for v in column if mark in v)
        ):
            raise InputError(
                f"{self.label}: in column '{name}', is the '{mark}' of {value} a decimal mark? Say which mark "
                "is, with decimal: '.' or decimal: ','."
            )
        return value.replace(",", ".")

    def labelled(self, name: str, column: CodedColumn) -> CodedColumn:
        labels = self.value_labels.get(name, {})
        return column.recoded(labels.get(value, value) for value in column.values) if labels else column

    def matching(self, conditions: Mapping[str, Filter], key: str) -> Array:
        """[row]: whether it meets all the conditions, which the config gives under `key`."""
        keep = np.ones(len(self), dtype=bool)
        for wanted_name, wanted in conditions.items():
            name = self.require(wanted_name, key)
            if isinstance(wanted, Condition):
                # People are left out by name, so a slip there must show. Their links need not exist.
                keep &= ~self._having(name, wanted.excluded, key, must_occur=key == "data.nodes.where")
                keep &= self._in_range(name, wanted, key)
            else:
                keep &= self._having(name, wanted, key, must_occur=True)
        return keep

    def _having(self, name: str, wanted: list[str], key: str, *, must_occur: bool) -> Array:
        """[row]: whether this column has one of the wanted values."""
        column = self.column(name)
        labelled = self.labelled(name, column)
        found = np.zeros(len(self), dtype=bool)
        for value in wanted:
            exact = spelt_as([value], column.values)
            if value in labelled.values:  # A label outranks a code that is spelt the same.
                found |= labelled.among([value])
            elif spellings := [own for own in column.values if own in exact or falls_in(own, value)]:
                found |= column.among(spellings)
            elif must_occur:
                raise InputError(
                    f"{self.label}: no row has {name} = {shorten(value)}, which {key} asks for. Its values "
                    f"are {listing(labelled.values)}."
                )
        return found

    def _in_range(self, name: str, wanted: Condition, key: str) -> Array:
        """[row]: whether this column's value is in the range, if there is one. A missing value is in none."""
        if wanted.low is None and wanted.high is None:
            return np.ones(len(self), dtype=bool)
        column = self.column(name)
        inside = []
        for position, value in enumerate(column.values):
            if (is_inside := in_range(value, wanted)) is None and not means_missing(value):
                raise InputError(
                    f"{self.place(int(np.argmax(column.codes == position)))}: the {name} '{shorten(value)}' cannot be "
                    f"compared with the range in {key}, {in_words(wanted)}. Mend it, or list the values to keep."
                )
            inside += [value] if is_inside else []
        return column.among(inside)


def _could_be_thousands(value: str) -> bool:
    return re.fullmatch(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}", value) is not None


# A pandas DataFrame, given from Python or read by a library.


def from_frame(frame: pd.DataFrame, label: str, columns: list[str] | None = None) -> InputTable:
    """A named index, such as an id, becomes a column."""
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(named)
    if columns is not None and len(columns) != frame.shape[1]:
        raise InputError(f"{label} has {frame.shape[1]} columns, but 'columns' names {len(columns)}.")
    frame = frame.copy(deep=False)
    frame.columns = columns or [canonical(name) for name in frame.columns]
    unnamed_index = None if isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0 else frame.index
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return InputTable(label, frame, unnamed_index=unnamed_index)
