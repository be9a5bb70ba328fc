"""Rows of text, from a delimited file or a sheet, to a frame: where the header is, and which rows are not data."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

import pandas as pd

from netgame.common import limits
from netgame.config.data import EdgeFile, TableFile
from netgame.data.spelling import fold, is_number, means_missing
from netgame.errors import InputError, shorten
from netgame.notices import Notice

HEAD_ROWS = 200
_TITLE_ROWS = 12
Row = tuple[int, list[str]]  # The line on which it ends, and its fields.


@dataclass(frozen=True)
class Opening:
    """One file being opened, and what is known of it beforehand.

    `expected` names find the header, and `is_id` tells a row about a person from a title or a comment.
    """

    file: TableFile
    label: str
    expected: set[str]
    is_id: Callable[[str], bool] = lambda text: False
    notices: list[Notice] = field(default_factory=list)

    @property
    def is_for_pairs(self) -> bool:
        return isinstance(self.file, EdgeFile)

    @property
    def is_ragged(self) -> bool:
        """Whether rows may run on past the header."""
        return isinstance(self.file, EdgeFile) and self.file.targets is not None and "rest" in self.file.targets

    def warn_of_encoding(self) -> None:
        message = f"{self.label} is not UTF-8 and was read as Windows-1252. If labels look wrong, set 'encoding'."
        self.notices.append(Notice("encoding", message))

    def is_comment(self, fields: Sequence[str]) -> bool:
        if re.match(r"[#%](?![0-9]|N/A)", fields[0]) is None or self.is_id(fields[0]):
            return False
        return not (len(fields) > 1 and not is_number(fields[1]) and self.is_id(fields[1]))


@dataclass(frozen=True)
class Header:
    """The names, how many rows precede the data, and whether the names came from the file."""

    names: list[str]
    skipped: int
    found: bool


def filled(fields: Sequence[str]) -> int:
    return max((position + 1 for position, field in enumerate(fields) if field.strip()), default=0)


def find_header(head: Sequence[Row], opening: Opening) -> Header:
    if not head:
        raise InputError(f"{opening.label} is empty.")
    rows = [fields for _, fields in head]
    columns = opening.file.columns
    expected = opening.expected | {fold(name) for name in columns or []}
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    position, found = _locate(rows, width, expected, opening)
    names = [name.strip() for name in rows[position]]
    below = rows[position + 1 :]
    if found:
        unmarked = names[0].lstrip("#%/ ")
        names[0] = unmarked if fold(unmarked) in expected else names[0]
        if below and all(len(fields) == len(names) + 1 for fields in below) and any(f[-1].strip() for f in below):
            names.insert(0, "")  # R's write.table leaves its row names without a heading.
    else:
        names += [""] * (width - len(names))
    skipped = position + found + (_question_rows(head[position + 1 :], opening) if found else 0)
    if columns is not None:
        if not filled(names) <= len(columns) <= max(len(names), width):
            raise InputError(f"{opening.label} has {len(names)} columns, but 'columns' names {len(columns)}.")
        return Header(columns, skipped, True)
    return Header(names if found else [str(number + 1) for number in range(len(names))], skipped, found)


def _locate(rows: list[list[str]], width: int, expected: set[str], opening: Opening) -> tuple[int, bool]:
    """The first row that is no title, and whether it is a header. The row with the most expected names is one."""
    file = opening.file
    if not {"0", "1"} <= expected:  # Other numbers are positions, but pandas heads its columns 0, 1, ...
        expected = {name for name in expected if not name.isdecimal() or len(name) > 3}
    hits = [len(expected & {fold(field.lstrip("#%/")) for field in fields}) for fields in rows[:30]]
    best = hits.index(max(hits))
    if file.header is not False and (hits[best] > 1 or (hits[best] == 1 and not any(map(is_number, rows[best])))):
        is_person = opening.is_id(rows[best][0]) and hits[best] == 1  # Someone may be called "to" or "j".
        if not is_person:
            return best, True

    if (position := _under_titles(rows, width, opening)) is not None:
        return position, True

    def is_title(fields: list[str]) -> bool:
        if opening.is_comment(fields):
            return opening.is_for_pairs or not (file.columns and len(fields) == filled(fields) == width > 1)
        if file.header is False or (opening.is_id(fields[0]) and (filled(fields) > 1 or opening.is_ragged)):
            return False
        texts = [field.strip() for field in fields if field.strip()]
        is_caption = len(texts) == 1 and len(texts[0]) > 2 and _is_word(texts[0]) and width > 3
        return is_caption or filled(fields) == 1 < width or not (opening.is_ragged or len(fields) in (width, width - 1))

    position = next((position for position, fields in enumerate(rows) if not is_title(fields)), 0)
    if file.header is not None:
        return position, file.header
    is_list = width <= 3 or (isinstance(file, EdgeFile) and (file.source or file.targets))
    if is_list and opening.is_id(rows[position][0]):
        return position, False
    names_nobody = not any(opening.is_id(field) or is_number(field) for field in rows[position])
    is_roster = width > 3 or (isinstance(file, EdgeFile) and file.targets)
    if is_roster and names_nobody and any(opening.is_id(fields[0]) for fields in rows[position + 1 : position + 5]):
        return position, True
    return position, _looks_like_header(rows[position], rows[position + 1 :])


def _under_titles(rows: list[list[str]], width: int, opening: Opening) -> int | None:
    """The first row with a different word for each column, if only titles stand above it and data below."""
    for position, fields in enumerate(rows[:_TITLE_ROWS]):
        if opening.file.header is False or opening.file.columns or opening.is_id(fields[0]):
            return None
        is_full = len({field.strip() for field in fields if _is_word(field)}) == len(fields) == width > 1
        if is_full and not opening.is_comment(fields):
            below = rows[position + 1 :]
            names_nobody = not any(map(opening.is_id, fields)) and any(map(opening.is_id, below[0] if below else []))
            is_header = opening.file.header or names_nobody or _looks_like_header(fields, below)
            return position if position and is_header else None
    return None


def _looks_like_header(first: Sequence[str], rest: Sequence[Sequence[str]]) -> bool:
    """Whether words stand above numbers, or the row has the empty or missing corner of a labelled matrix."""
    if not rest:
        return False
    if len(first) == len(rest[0]) - 1 or (not first[0].strip() and all(field.strip() for field in first[1:])):
        return True
    rest = rest[_import_rows(rest) :]
    # Gaps among the numbers are allowed only under a row that has no number itself.
    fits = (lambda column: all(map(is_number, column))) if any(map(is_number, first)) else _are_numbers
    return any(_is_word(name) and fits(column) for name, *column in zip(first, *rest, strict=False))


def _is_word(text: str) -> bool:
    return bool(text.strip()) and not means_missing(text.strip()) and not is_number(text)


def _are_numbers(column: Sequence[str]) -> bool:
    return any(map(is_number, column)) and not any(map(_is_word, column))


def _import_rows(rows: Sequence[Sequence[str]]) -> int:
    """Qualtrics puts the questions and then their import ids under the header."""
    return next((count for count, fields in enumerate(rows[:2], 1) if '{"ImportId"' in "".join(fields)), 0)


def _question_rows(below: Sequence[Row], opening: Opening) -> int:
    """How many rows under the header describe the columns."""
    rows = [fields for _, fields in below]
    if (count := _import_rows(rows)) or len(rows) < 5 or opening.is_comment(rows[0]):
        return count
    columns = [(text, column) for text, *column in zip(*rows, strict=False) if text.strip()]
    if not all(_is_word(text) and text not in column and not opening.is_id(text) for text, column in columns):
        return 0
    above_numbers = [text for text, column in columns if _are_numbers(column)]
    if len(columns) < 2 or not above_numbers or not any(" " in text.strip() for text, _ in columns):
        return 0
    message = (
        f"{opening.label}: the row under the header ('{shorten(above_numbers[0], 40)}') has words where the others "
        "have numbers, and was skipped as the text of the questions. Remove it to confirm that."
    )
    opening.notices.append(Notice("skipped_rows", message))
    return 1


def to_frame(rows: Iterable[Row], header: Header, opening: Opening) -> pd.DataFrame:
    width = len(header.names)
    records = []
    lines = []
    folded = [fold(name) for name in header.names]
    for line, fields in islice(rows, header.skipped, None):
        if len(fields) != width or fields[0][:1] in "#%":
            if opening.is_comment(fields) and (len(fields) != width or filled(fields) == 1):
                continue
            if opening.is_ragged:
                width = max(width, filled(fields))
            elif filled(fields) > width or (len(fields) == 1 < width and not opening.is_id(fields[0])):
                roster = " For a roster, set 'source: 1' and 'targets: rest'." * opening.is_for_pairs
                raise InputError(
                    f"{opening.label}, line {line}: expected {width} fields but found {len(fields)} "
                    f"({shorten(' '.join(fields), 40)}). Mend or remove the line, or set 'delimiter'.{roster}"
                )
        if header.found and fields[-1] == header.names[-1] and [fold(field) for field in fields] == folded:
            continue  # Files that were joined end to end repeat their header.
        records.append(fields)
        lines.append(line)
    refuse_cells(len(records) * width, opening.label)
    records = [fields if len(fields) == width else (fields + [""] * width)[:width] for fields in records]
    extra = ["" if header.found else str(number + 1) for number in range(len(header.names), width)]
    return pd.DataFrame(records, index=lines, columns=header.names + extra, dtype=object)


def refuse_cells(count: int, label: str) -> None:
    if count > limits.TABLE_CELLS:
        raise InputError(f"{label} has more than {limits.TABLE_CELLS:,} cells, the limit for such a file. Use Parquet.")
