"""Delimited text, and spreadsheets' rows, to columns of text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import pandas as pd
import pyarrow as pa

from netgame.config.data import TableFile
from netgame.errors import InputError, shorten

_HEAD_ROWS = 200
_LARGE = 1_000_000
Row = tuple[int, list[str]]  # The line on which it ends, and its fields.


@dataclass(frozen=True)
class Header:
    """The names, how many rows precede the data, and whether the names came from the file."""

    names: list[str]
    skipped: int
    found: bool


def fold(name: object) -> str:
    """A column's name without what does not tell columns apart."""
    return " ".join(str(name).replace("\ufeff", "").split()).casefold()


def is_number(text: str) -> bool:
    return re.fullmatch(r"\s*[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?\s*", text) is not None


def parse_text(text: str, label: str, file: TableFile, expected: set[str]) -> tuple[pd.DataFrame, bool, str]:
    """The table, whether it has a header, and its delimiter."""
    if "\0" in text:
        raise InputError(f"{label} is not a text table. netgame reads Parquet, CSV, Stata and Excel (.xlsx).")
    hint = re.match(r'"?sep=(.)"?\n', text)
    text = "\n" + text[hint.end() :] if hint else text
    delimiter = file.delimiter or (hint[1] if hint and hint[1] != '"' else _delimiter(text, label))
    head = list(islice(_rows(text[:_LARGE] if '"' not in text else text, delimiter, label), _HEAD_ROWS))
    header = find_header(head, label, file, expected)
    frame = _parse_plain(text, head, header, delimiter) if len(text) > _LARGE else None
    if frame is None:
        frame = to_frame(_rows(_without_r_missing(text, delimiter), delimiter, label), header, label)
    return frame, header.found, delimiter


def _rows(text: str, delimiter: str, label: str) -> Iterator[Row]:
    lines: Iterable[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    lines = (
        "\n" if re.match(r"(#+|%+|//)( |\t(?!.*\t)|$)", line) and line[1:2] != delimiter.strip() else line
        for line in lines
    )
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)
    last = 0
    try:
        for fields in reader:
            if reader.line_num - last > 1 and text.count('"') % 2:
                raise InputError(f"{label}, line {last + 1}: a quotation mark is never closed.")
            last = reader.line_num
            if any(field.strip() for field in fields):
                yield last, fields
    except csv.Error as error:
        raise InputError(f"{label}, line {last + 1}: {error}. Is a quotation mark left open?") from None


def _delimiter(text: str, label: str) -> str:
    """The delimiter that splits most of the first lines into the same number of fields."""
    sample = re.sub(r'"[^"]*"', "x", text[: _LARGE // 5])

    def consistency(delimiter: str) -> float:
        widths = Counter(
            len(fields) for _, fields in islice(_rows(sample.replace('"', ""), delimiter, label), _HEAD_ROWS)
        )
        return max((count for width, count in widths.items() if width > 1), default=0) / max(widths.total(), 1)

    scores = {delimiter: consistency(delimiter) for delimiter in "\t;,| "}
    # Commas and spaces also occur inside values, so they must do better than the others to be chosen.
    best = max(scores, key=lambda delimiter: scores[delimiter] - 0.35 * (delimiter == " ") - 1e-6 * (delimiter == ","))
    return best if scores[best] > 0 else " " if scores[" "] > 0.5 else ","


def _without_r_missing(text: str, delimiter: str) -> str:
    """R quotes its header and all its text, so there a bare NA is a missing value and "NA" is a level."""
    mark = re.escape(delimiter)
    if not re.match(rf'"[^"\n]*"({mark}"[^"\n]*")+\n', text):
        return text
    return re.sub(rf'("[^"]*")|(?<=[{mark}\n])NA(?=[{mark}\n]|\Z)', lambda match: match[1] or '""', text)


def _filled(fields: Sequence[str]) -> int:
    return max(position + 1 for position, field in enumerate(fields) if field.strip())


def find_header(head: Sequence[Row], label: str, file: TableFile, expected: set[str]) -> Header:
    """The header is the first row with the most expected names. Whatever stands above it is a title."""
    if not head:
        raise InputError(f"{label} is empty.")
    expected = expected | {fold(name) for name in file.columns or []}
    width = Counter(len(fields) for _, fields in reversed(head)).most_common(1)[0][0]
    hits = [len(expected & {fold(field.lstrip("#%")) for field in fields}) for _, fields in head[:30]]
    position = hits.index(max(hits))
    below = head[position + 1 :]
    found = hits[position] > 1 or (hits[position] == 1 and not any(map(is_number, head[position][1])))
    if not found:
        titles = [
            _filled(fields) == 1 < width or len(fields) not in (width, width - 1) or _is_comment(fields)
            for _, fields in head
        ]
        position = titles.index(False) if False in titles else 0
        below = head[position + 1 :]
        found = _looks_like_header(head[position][1], [fields for _, fields in below])
    names = [name.strip() for name in head[position][1]]
    if found:
        names[0] = names[0].lstrip("#%") if fold(names[0].lstrip("#%")) in expected else names[0]
        if below and all(len(fields) == len(names) + 1 for _, fields in below) and any(f[-1].strip() for _, f in below):
            names.insert(0, "")  # R's write.table leaves its row names without a heading.
    if file.columns is not None:
        if not _filled(names) <= len(file.columns) <= max(len(names), width):
            raise InputError(f"{label} has {len(names)} columns, but 'columns' names {len(file.columns)}.")
        return Header(file.columns, position + found, True)
    return Header(names if found else [str(number + 1) for number in range(len(names))], position + found, found)


def _is_comment(fields: Sequence[str]) -> bool:
    return re.match(r"[#%](?![0-9]|N/A)", fields[0]) is not None


def _looks_like_header(first: Sequence[str], rest: Sequence[Sequence[str]]) -> bool:
    """Whether words stand above numbers, or the row has the empty or missing corner of a labelled matrix."""
    if not rest:
        return False
    if len(first) == len(rest[0]) - 1 or (not first[0].strip() and all(field.strip() for field in first[1:])):
        return True
    return any(
        name.strip() not in ("", "NA", ".") and not is_number(name) and all(map(is_number, column))
        for name, column in zip(first, zip(*rest, strict=False), strict=False)
    )


def to_frame(rows: Iterable[Row], header: Header, label: str) -> pd.DataFrame:
    width, records, lines = len(header.names), [], []
    folded = [fold(name) for name in header.names]
    for line, fields in islice(rows, header.skipped, None):
        if len(fields) != width or fields[0][:1] in "#%":
            if _is_comment(fields) and (len(fields) != width or _filled(fields) == 1):
                continue
            if _filled(fields) > width or len(fields) == 1 < width:
                raise InputError(
                    f"{label}, line {line}: expected {width} fields but found {len(fields)} "
                    f"({shorten(' '.join(fields), 40)}). Mend or remove the line, or set 'delimiter'."
                )
            fields = (fields + [""] * width)[:width]
        if fields[-1] == header.names[-1] and header.found and [fold(field) for field in fields] == folded:
            continue  # Files that were joined end to end repeat their header.
        records.append(fields)
        lines.append(line)
    return pd.DataFrame(records, index=lines, columns=header.names, dtype=object)


def _parse_plain(text: str, head: Sequence[Row], header: Header, delimiter: str) -> pd.DataFrame | None:
    """Arrow's parser, for a large body with nothing to skip or unquote. None if there is anything."""
    from pyarrow import csv as arrow_csv

    if header.skipped >= len(head):
        return None
    first_line = head[header.skipped][0]
    body = text.split("\n", first_line - 1)[-1].rstrip("\n")
    awkward = ['"', "#", "%", "//", "\n\n", "\n" + delimiter]
    if header.found:
        awkward.append("\n" + header.names[0] + delimiter)  # A repeated header.
    if delimiter == " ":
        awkward += ["  ", "\t"]
    if any(mark in body for mark in awkward):
        return None
    names = [str(position) for position in range(len(header.names))]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(body.encode()),
            arrow_csv.ReadOptions(column_names=names),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    frame = table.to_pandas(types_mapper=pd.ArrowDtype)
    frame.columns, frame.index = header.names, pd.RangeIndex(first_line, first_line + len(frame))
    return frame
