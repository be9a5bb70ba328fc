"""Delimited text, and lists of links separated by spaces."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import pandas as pd
import pyarrow as pa

from netgame.config.data import EdgeFile
from netgame.data.formats.header import HEAD_ROWS, Header, Opening, Row, find_header, refuse_cells, to_frame
from netgame.data.spelling import fold, is_number, says_undirected
from netgame.data.table import InputTable
from netgame.errors import InputError, shorten

_LARGE = 1_000_000
_COMMENT = re.compile(r"(#+|%+|//)( |\t(?!.*\t)|$)")


def read_text(text: str, opening: Opening) -> InputTable:
    file = opening.file
    label = opening.label
    hint = re.match(r'"?sep=(.)"?\n', text)
    text = "\n" + text[hint.end() :] if hint else text
    delimiter = file.delimiter or (hint[1] if hint and hint[1] != '"' else _delimiter(text, opening))
    head = list(islice(_rows(text, delimiter, label), HEAD_ROWS))
    header = find_header(head, opening)
    above = _first_lines(text, head[min(header.skipped - header.found, len(head) - 1)][0] - 1)
    names = None if header.found or file.header is False else _commented_header(above, header, delimiter, opening)
    header = replace(header, names=names, found=True) if names else header
    text = _without_r_missing(text, delimiter)
    frame = _parse_plain(text, head, header, delimiter) if len(text) > _LARGE else None
    if frame is None:
        frame = to_frame(_rows(text, delimiter, label, len(header.names)), header, opening)
    return InputTable(
        label,
        frame,
        "line",
        has_header=header.found,
        decimal=file.decimal or (";" if delimiter == ";" else "?"),
        is_symmetric=says_undirected(above),
        is_header_a_comment=names is not None,
    )


def _first_lines(text: str, count: int) -> list[str]:
    return [match[0] for match in islice(re.finditer(r".*\n", text), count)]


def _commented_header(above: Sequence[str], header: Header, delimiter: str, opening: Opening) -> list[str] | None:
    """The columns' names, if one of the comments above a table without a header gives them: `# source, target`."""
    for line in reversed(above):
        content = re.sub(r"^\W*?[#%/]+\s*((columns|fields|format)\s*:)?", "", line, flags=re.IGNORECASE).strip()
        delimited = [name.strip(' "') for name in content.split(delimiter.strip(" ") or None)]
        for names in (delimited, re.split(r"[,;\s]+", content)):
            is_expected = any(fold(name) in opening.expected and not is_number(name) for name in names)
            are_plain = names is delimited and delimiter != " " and all(re.fullmatch(r"[\w.]+", n) for n in names)
            fits = len(names) == len(header.names) > 1 and (is_expected or are_plain)
            if fits and not (is_number(names[0]) or opening.is_id(names[0])):
                return names
    return None


def _rows(text: str, delimiter: str, label: str, width: int = 0) -> Iterator[Row]:
    """With the table's `width`, a quoted field that has swallowed other rows is refused."""
    lines: Iterable[str] = (match[0] for match in re.finditer(r".*\n|.+", text))
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    lines = ("\n" if _COMMENT.match(line) and line[1:2] != delimiter.strip() else line for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)
    last = 0
    quotes = 0
    try:
        for fields in reader:
            if reader.line_num - last > 1:
                if (quotes := quotes or text.count('"')) % 2:
                    raise InputError(f"{label}, line {last + 1}: a quotation mark is never closed.")
                if _swallows_rows(fields, delimiter, width):
                    raise InputError(
                        f"{label}, line {last + 1}: a quotation mark joins several lines, up to line "
                        f"{reader.line_num}, that look like rows of their own. Remove the stray marks."
                    )
            last = reader.line_num
            if "".join(fields).strip():
                yield last, fields
    except csv.Error as error:
        raise InputError(f"{label}, line {last + 1}: {error}. Is a quotation mark left open?") from None


def _swallows_rows(fields: Sequence[str], delimiter: str, width: int) -> bool:
    """Whether most lines of one record would be rows without the quotation marks."""
    plain = delimiter.join(field if "\n" in field else "x" for field in fields)
    widths = [line.count(delimiter) + 1 for line in plain.split("\n") if line.strip()]
    is_exact = width < 4 or delimiter == " "  # There, ordinary prose has as many delimiters as a row.
    full = sum(found == width or (found > width and not is_exact) for found in widths)
    return width > 1 and full >= max(2, len(widths) / 2)


def _delimiter(text: str, opening: Opening) -> str:
    """The delimiter that splits most of the first lines into the same number of fields."""
    sample = re.sub(r'"[^"]*"', "x", text[: _LARGE // 5]).replace('"', "")
    split = opening.file.split if isinstance(opening.file, EdgeFile) else None

    scores = {}
    merits = {}
    for delimiter in "\t;,| ":
        rows = list(islice(csv.reader(_sample_lines(sample, delimiter), delimiter=delimiter), HEAD_ROWS))
        widths = Counter(min(len(fields), 2) if opening.is_ragged else len(fields) for fields in rows)
        scores[delimiter] = max((n for width, n in widths.items() if width > 1), default=0) / max(len(rows), 1)
        leading_ids = sum(len(fields) > 1 and opening.is_id(fields[0]) for fields in rows) / max(len(rows), 1)
        # Commas and spaces also occur inside values, so they must do better than the others to be chosen.
        handicap = 0.35 if delimiter in (" ", split) else 1e-6 * (delimiter == ",")
        merits[delimiter] = scores[delimiter] + leading_ids / 2 - handicap
    best = max(merits, key=merits.__getitem__)
    if scores[best] > 0:
        return best
    return " " if scores[" "] > (0 if opening.is_for_pairs else 0.5) else ","


def _sample_lines(sample: str, delimiter: str) -> Iterator[str]:
    for line in sample.split("\n"):
        line = " ".join(line.split()) if delimiter == " " else line
        is_comment = _COMMENT.match(line) and line[1:2] != delimiter.strip()
        if not is_comment and line.replace(delimiter, "").strip():
            yield line[:100_000]


def _without_r_missing(text: str, delimiter: str) -> str:
    """R quotes its header and all its text, so there a bare NA is a missing value and "NA" is a level."""
    mark = re.escape(delimiter)
    if not re.match(rf'"[^"\n]*"({mark}"[^"\n]*")+\n', text) or "NA" not in text:
        return text
    return re.sub(rf'("[^"]*")|(?<=[{mark}\n])NA(?=[{mark}\n]|\Z)', lambda match: match[1] or '""', text)


def _parse_plain(text: str, head: Sequence[Row], header: Header, delimiter: str) -> pd.DataFrame | None:
    """Arrow's parser, for a large body with a row on each line and nothing to skip. None for any other."""
    from pyarrow import csv as arrow_csv

    if header.skipped >= len(head) or "\n" in "".join(head[header.skipped][1]):
        return None
    first_line = head[header.skipped][0]
    body = text.split("\n", first_line - 1)[-1].rstrip("\n")
    openings = ["#", "%", "//", "\n", " ", delimiter, *([header.names[0] + delimiter] if header.found else [])]
    awkward = ["  ", "\t"] if delimiter == " " else []
    if '"' in body:
        openings += ['"#', '"%', '""', *([f'"{header.names[0]}"{delimiter}'] if header.found else [])]
        awkward.append(f'{delimiter} "')
    if body.startswith(("#", "%")) or re.search("\n(?:" + "|".join(map(re.escape, openings)) + ")", body):
        return None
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
    except (pa.ArrowInvalid, ValueError):
        return None
    if table.num_rows != body.count("\n") + 1:  # A quoted field runs over a line's end.
        return None
    frame = table.to_pandas(types_mapper=pd.ArrowDtype)
    frame.columns = header.names
    frame.index = pd.RangeIndex(first_line, first_line + len(frame))
    return frame


# Edge lists with conventions of their own: networkx's, KONECT's and Matrix Market's.

NETWORKX = re.compile(r"\A(?:[ \t]*(?:#.*)?\n)*[^\n{\"]+[ \t,;]\{('.*)?\}[ \t]*(\n|\Z)")
KONECT = re.compile(r"%[ \t]*(sym|asym|bip)(?:[ \t]+\w+|[ \t]*\n)")
MATRIX_MARKET = re.compile(r"[ \t]*%*[ \t]*MatrixMarket[ \t]+matrix\b", re.IGNORECASE)
_ATTRIBUTE = re.compile(r"""'([^']*)': (?:np\.\w+\()?(?:'([^']*)'|"([^"]*)"|([^,)}]*))""")


def read_networkx(text: str, opening: Opening) -> InputTable:
    """Two ids and a dict on each line."""
    records = {}
    names = {"source": None, "target": None}
    for line, content in enumerate(text.split("\n"), 1):
        start, brace, rest = content.strip().partition("{")
        if not brace and start[:1] in ("", "#"):
            continue
        ends = start[:-1].split(start[-1].strip(" ") or None) if start else []
        if len(ends) != 2 or not rest.endswith("}"):
            raise InputError(
                f"{opening.label}, line {line}: expected two ids and then {{...}} ({shorten(content, 40)}). If ids "
                "hold spaces, write the list with delimiter=','."
            )
        attributes = {name: "".join(value) for name, *value in _ATTRIBUTE.findall(rest)}
        records[line] = attributes | {"source": ends[0], "target": ends[1]}
        names |= dict.fromkeys(attributes)
    refuse_cells(len(records) * len(names), opening.label)
    columns = {name: [row.get(name, "1" * (name == "weight")) for row in records.values()] for name in names}
    return InputTable(opening.label, pd.DataFrame(columns, index=list(records), dtype=object), "line", decimal=".")


def read_konect(text: str, opening: Opening) -> InputTable:
    kind = text.lstrip("\n%").split(maxsplit=1)[0]
    if kind == "bip":
        raise _two_modes(opening)
    without_header = replace(opening, file=opening.file.model_copy(update={"header": False}))
    table = replace(read_text(re.sub(r"(?m)^%.*", "", text), without_header), is_symmetric=kind == "sym")
    names = ["source", "target", "weight", "timestamp"]
    if table.has_header or len(table.names) > len(names):
        return table
    return replace(table, frame=table.frame.set_axis(names[: len(table.names)], axis=1), has_header=True)


def read_matrix_market(text: str, opening: Opening) -> InputTable:
    """The rows' numbers are the ids. scipy fills in the other half of a symmetric matrix."""
    from scipy.io import mminfo, mmread

    banner, _, body = text.lstrip("% \t\n").partition("\n")
    body = re.sub(r"(?m)^[ \t]*%.*\n?|[ \t]+$", "", body).strip()
    words = re.sub(r"\b(unsigned-)?integer\b", "real", banner.lower())  # SciPy would cut an "integer" of 0.5 to 0.
    content = f"%%MatrixMarket {' '.join(words.split()[1:])}\n{body}\n".encode()
    try:
        rows, columns, entries, form, field, symmetry = mminfo(io.BytesIO(content))
        if rows != columns:
            raise _two_modes(opening)
        if entries > 2 * len(body) or field == "complex" or re.search(r"[^-+.\seE0-9]", body):
            raise ValueError(f"it does not hold the {entries:,} real numbers that it announces")
        with warnings.catch_warnings(action="ignore"):
            matrix = mmread(io.BytesIO(content))
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        reason = shorten(re.sub(r"^Line [0-9]+: ", "", str(error)).rstrip("."), 150)
        raise InputError(f"{opening.label} is not a whole Matrix Market file: {reason}. Export it again.") from None
    if form == "array":
        frame = pd.DataFrame(matrix, columns=[str(number + 1) for number in range(columns)])
    else:
        weights = {} if field == "pattern" else {"weight": matrix.data}
        frame = pd.DataFrame({"source": matrix.row + 1, "target": matrix.col + 1, **weights})
    frame.index += 1
    return InputTable(opening.label, frame, "entry", has_header=form != "array", is_symmetric=symmetry == "symmetric")


def _two_modes(opening: Opening) -> InputError:
    return InputError(f"{opening.label} has two modes, and netgame needs links among one set of people.")
