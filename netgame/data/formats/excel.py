"""Excel's .xlsx. openpyxl reads the values, and the sheet's own XML tells of merged cells and formulas."""

import io
import re
import warnings
from bisect import bisect_left, bisect_right
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.parsers import expat
from zipfile import ZipFile

from netgame.common import limits
from netgame.config.base import canonical
from netgame.data.formats.graph import local, safe_parser
from netgame.data.formats.header import HEAD_ROWS, Opening, Row, filled, find_header, refuse_cells, to_frame
from netgame.data.spelling import UNCALCULATED, fold, says_undirected
from netgame.data.table import InputTable
from netgame.errors import InputError, listing, suggest
from netgame.notices import Notice

_LAST_ROW = 1 << 20
Span = tuple[int, int, int, int]  # The first column and row and then the last, from 1.


def check_unpacked_size(path: Path, label: str) -> None:
    with ZipFile(path) as archive:  # zipfile never unpacks a part past the size that it declares.
        if sum(part.file_size for part in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise InputError(
                f"{label} unpacks to more than {limits.WORKBOOK_BYTES:,} bytes, the limit for a workbook. Save the "
                "sheet as CSV or Parquet."
            )


def read_excel(path: Path, opening: Opening) -> InputTable:
    label = opening.label
    wanted = opening.file.sheet
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{label} needs the 'excel' extra: pip install openpyxl. Or save it as CSV.") from None

    with warnings.catch_warnings(), ZipFile(path) as archive:
        warnings.simplefilter("ignore")
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(f"{label} is a zip archive and not an Excel workbook. Unpack it, or save it as .xlsx.")
        _refuse_entities(archive, label)
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
        if wanted is not None and wanted not in book.sheetnames:
            raise InputError(f"{label} has no sheet '{wanted}'. {suggest(wanted, book.sheetnames)}")
        sheets = {sheet.title: _rows(sheet, label) for sheet in ([book[wanted]] if wanted else book.worksheets)}
        title = _choose({title: rows for title, rows in sheets.items() if rows}, opening)
        if wanted is None and book[title].sheet_state != "visible":
            message = f"{label}: the sheet '{title}' was read, though it is hidden. Name the right one with 'sheet'."
            opening.notices.append(Notice("possible_misreading", message))
        marks = _Marks(archive.read(book[title]._worksheet_path), label)
        has_placeholders = marks.all_zero and _awaits_calculation(archive)
    rows = sheets[title]
    rows = _with_uncalculated(rows, marks.formulas if has_placeholders else marks.uncalculated)
    used = sorted({position for _, fields in rows for position, field in enumerate(fields) if field.strip()})
    refuse_cells(len(rows) * len(used), label)
    rows = [(line, [fields[position] if position < len(fields) else "" for position in used]) for line, fields in rows]
    header = find_header(rows[:HEAD_ROWS], opening)
    _fill_merged(rows[header.skipped :], used, marks.merged, label)
    titles = [" ".join(fields) for _, fields in rows[: header.skipped - header.found]]
    return InputTable(
        label,
        to_frame(rows, header, opening),
        has_header=header.found,
        decimal=opening.file.decimal or "?",
        is_symmetric=says_undirected(titles),
    )


def _awaits_calculation(archive: ZipFile) -> bool:
    """XlsxWriter stores 0 for every formula, and asks Excel to calculate on opening. Excel leaves a calcChain."""
    names = archive.namelist()
    # openpyxl reports this request even where the workbook does not make it.
    asks = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
    books = (archive.read(name) for name in names if name.endswith("workbook.xml"))
    return any(map(asks.search, books)) and not any(name.endswith("calcChain.xml") for name in names)


def _refuse_entities(archive: ZipFile, label: str) -> None:
    class Started(Exception):
        """Entities can be declared only before the first element."""

    def stop(*_: object) -> None:
        raise Started

    for part in archive.infolist():
        parser = safe_parser(label)
        parser.StartElementHandler = stop
        with suppress(Started, expat.ExpatError), archive.open(part) as content:
            parser.ParseFile(content)


def _rows(sheet: Any, label: str) -> list[Row]:
    sheet.reset_dimensions()
    rows = []
    cells = 0
    for line, row in enumerate(sheet.values, 1):
        refuse_cells(cells := cells + len(row), label)
        if line > _LAST_ROW:
            raise InputError(f"{label} has a row past Excel's last. It may be damaged: export it again.")
        fields = [
            "" if value is None else _decoded(value) if isinstance(value, str) else canonical(value) for value in row
        ]
        if "".join(fields).strip():
            rows.append((line, fields))
    return rows


def _decoded(text: str) -> str:
    """A cell's text without Excel's escapes, such as _x000D_ for a carriage return. openpyxl leaves them in."""
    return re.sub(r"_x(00[01][0-9A-F])_", lambda match: chr(int(match[1], 16)), text) if "_x00" in text else text


def _choose(sheets: dict[str, list[Row]], opening: Opening) -> str:
    if not sheets:
        raise InputError(f"{opening.label} is empty, or holds only formulas that were never calculated.")
    fitting = [
        title
        for title, rows in sheets.items()
        if len(sheets) == 1 or any(len(opening.expected & set(map(fold, row))) > 1 for _, row in rows[:30])
    ]
    if len(fitting) != 1:
        raise InputError(f"{opening.label} has several sheets: {listing(sheets)}. Choose one with 'sheet'.")
    return fitting[0]


class _Marks:
    """A sheet's merged ranges, and its formulas as (row, column) from 1."""

    def __init__(self, content: bytes, label: str) -> None:
        self.merged: list[Span] = []
        self.formulas: list[tuple[int, int]] = []
        self.uncalculated: list[tuple[int, int]] = []
        self.all_zero = True
        self._row = self._column = 0
        self._tag = ""
        self._result = ""
        self._is_formula = False
        self._is_text = False
        if re.search(rb"[<:](f|mergeCell)[\s>/]", content):
            parser = safe_parser(label)
            parser.StartElementHandler = self._start
            parser.EndElementHandler = self._end
            parser.CharacterDataHandler = self._text
            parser.Parse(content, True)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

        self._tag = local(name)
        if self._tag == "row":
            self._row = int(attributes.get("r", self._row + 1))
            self._column = 0
        elif self._tag == "c":
            self._column = coordinate_to_tuple(attributes["r"])[1] if "r" in attributes else self._column + 1
            self._result = ""
            self._is_formula = False
            self._is_text = attributes.get("t") in ("str", "inlineStr")
        elif self._tag == "f":
            self._is_formula = True
        elif self._tag == "mergeCell":
            self.merged.append(range_boundaries(attributes["ref"]))

    def _text(self, text: str) -> None:
        self._result += text if self._tag == "v" else ""

    def _end(self, name: str) -> None:
        if local(name) == "c" and self._is_formula:
            self.formulas.append((self._row, self._column))
            self.all_zero &= self._result.strip() == "0"
            if not self._result.strip() and not self._is_text:  # Text may be calculated and empty.
                self.uncalculated.append((self._row, self._column))


def _with_uncalculated(rows: list[Row], cells: list[tuple[int, int]]) -> list[Row]:
    by_line = dict(rows)
    for line, column in cells:
        fields = by_line.setdefault(line, [])
        fields += [""] * (column - len(fields))
        fields[column - 1] = UNCALCULATED
    return sorted(by_line.items())


def _fill_merged(rows: list[Row], used: list[int], merged: list[Span], label: str) -> None:
    """Give each cell of a merged range its value. A range that is alone in its row is a note, and stays one cell."""
    lines = [line for line, _ in rows]
    cells = 0
    for left, top, right, bottom in merged:
        block = rows[bisect_left(lines, top) : bisect_right(lines, bottom)]
        first = bisect_left(used, left - 1)
        end = bisect_right(used, right - 1)
        if not block or block[0][0] != top or first == end or used[first] != left - 1:
            continue
        refuse_cells(cells := cells + len(block) * (end - first), label)
        corner = block[0][1]
        end = end if filled(corner) > first + 1 or filled(corner[:first]) else first + 1
        for _, fields in block:
            fields[first:end] = [corner[first]] * (end - first)
