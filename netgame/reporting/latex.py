"""A table as LaTeX that needs only booktabs. One too wide or long for a page continues in further floats."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from itertools import accumulate

from netgame.common.escaping import for_latex
from netgame.reporting.table import Cell, Row, Table, plain

# What fits an article's text block at \footnotesize, with one-inch margins.
_PAGE_CHARACTERS = 108
_PAGE_ROWS = 56
_STUB_CHARACTERS = 44
_SPARE_ROWS = 4  # Left free on a page that is continued.
_PADDING = 2  # Letters beside a column, and again for its stars.


def as_latex(table: Table) -> str:
    """The table as one float, or as many as it takes to fit the page."""
    pieces = [(columns, rows) for columns in _column_groups(table) for rows in _pages(table)]
    floats = [
        _float(table, columns, rows, is_first=number == 1, is_last=number == len(pieces))
        for number, (columns, rows) in enumerate(pieces, 1)
    ]
    return "\n".join(floats)


def document(names: Sequence[str]) -> str:
    """A document that sets all the tables, for a first look."""
    lines = [
        r"\documentclass{article}",
        r"\usepackage[margin=1in]{geometry}",
        r"\usepackage{booktabs}",
        r"\begin{document}",
    ]
    lines += [rf"\input{{{name}}}\clearpage" for name in names] or ["No tables."]
    return "\n".join([*lines, r"\end{document}", ""])


def _width(table: Table, column: int) -> int:
    """About how many letters wide a column is set, with its padding. Narrow characters count as halves."""
    cells = [table.header[column], *(row.cells[column] for row in table.rows if not row.heading)]
    return max(len(text) - sum(map(text.count, " .,[]()*!")) // 2 for text in map(plain, cells)) + _PADDING


def _is_starred(rows: Sequence[Row]) -> bool:
    """Whether any number has stars, which need room to its right."""
    return any(not isinstance(cell, str) and cell.stars for row in rows for cell in row.cells)


def _column_groups(table: Table) -> Iterator[list[int]]:
    """The columns that go on each page. Every page repeats the stubs, and no spanner is split."""
    stubs = list(range(table.stubs))
    room = _PAGE_CHARACTERS - sum(min(_width(table, column), _STUB_CHARACTERS) for column in stubs)
    group: list[int] = []
    for_stars = _PADDING if _is_starred(table.rows) else 0
    for first in range(table.stubs, len(table.header), table.span):
        block = list(range(first, first + table.span))
        if group and sum(_width(table, column) + for_stars for column in group + block) > room:
            yield stubs + group
            group = []
        group += block
    yield stubs + group


def _wrapped_columns(table: Table) -> list[int]:
    """The stubs whose labels are too long for one line."""
    return [column for column in range(table.stubs) if _width(table, column) > _STUB_CHARACTERS]


def _pages(table: Table) -> Iterator[Sequence[Row]]:
    """The rows that go on each page. No page ends after a heading, or before a standard error."""
    wrapped = _wrapped_columns(table)
    rows = table.rows

    def lines(row: Row) -> int:
        labels = [] if row.heading else [plain(row.cells[column]) for column in wrapped]
        return max([1, *(len(textwrap.wrap(label, _STUB_CHARACTERS)) for label in labels)])

    while len(rows) > 2 and (filled := list(accumulate(map(lines, rows))))[-1] > _PAGE_ROWS:
        breaks = [end for end in range(1, len(rows)) if not (rows[end].tight or rows[end - 1].heading)]
        end = max((end for end in breaks if filled[end] < _PAGE_ROWS - _SPARE_ROWS), default=2)
        yield rows[:end]
        rows = rows[end:]
    yield rows


def _cell(cell: Cell) -> str:
    """One cell as LaTeX."""
    if isinstance(cell, str):
        return for_latex(cell)
    text = re.sub(r"e([-+][0-9]+)$", lambda power: rf"$\times 10^{{{int(power[1])}}}$", re.sub("^-", "$-$", cell.text))
    # Brackets and stars hang outside the column, so that the digits line up.
    return rf"({text}\rlap{{)}}" if cell.bracketed else text + (rf"\rlap{{$^{{{cell.stars}}}$}}" if cell.stars else "")


def _float(table: Table, columns: list[int], rows: Sequence[Row], *, is_first: bool, is_last: bool) -> str:
    """One page's part of the table. The first has the caption, and the last the notes."""
    wrapped = _wrapped_columns(table)
    stubs = [r"p{0.38\linewidth}" if column in wrapped else "l" for column in range(table.stubs)]
    gap = r"r@{\hspace{1.6em}}" if _is_starred(rows) else "r"
    lines = [r"\begin{table}[htbp]", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
    if is_first:
        lines += [rf"\caption{{{for_latex(table.title)}}}\label{{tab:{table.name.replace('_', '-')}}}\smallskip"]
    else:
        lines += [rf"{{\normalsize {for_latex(table.title)} (continued)}}\par\smallskip"]
    lines += [rf"\begin{{tabular}}{{{''.join(stubs)}{gap * (len(columns) - table.stubs)}}}", r"\toprule"]
    if table.spanners:
        starts = range(table.stubs, len(columns), table.span)
        names = [table.spanners[(columns[start] - table.stubs) // table.span] for start in starts]
        spanners = [rf"\multicolumn{{{table.span}}}{{c}}{{{for_latex(name)}}}" for name in names]
        lines.append(" & ".join([""] * table.stubs + spanners) + r" \\")
        lines.append(" ".join(rf"\cmidrule(lr){{{start + 1}-{start + table.span}}}" for start in starts))
    lines += [" & ".join(for_latex(table.header[column]) for column in columns) + r" \\", r"\midrule"]
    grouped = False
    for position, row in enumerate(rows):
        grouped = row.heading or (grouped and not row.rule)
        if row.rule and position > 0:
            lines.append(r"\midrule")
        if row.heading:
            lines.append(rf"\multicolumn{{{len(columns)}}}{{l}}{{\emph{{{_cell(row.cells[0])}}}}} \\")
        else:
            cells = [_cell(row.cells[column]) for column in columns]
            cells = [rf"\textbf{{{cell}}}" if row.flagged else cell for cell in cells]
            cells[0] = r"\quad{}" * grouped + cells[0]
            cells = [rf"\raggedright {cell}" if place in wrapped else cell for place, cell in enumerate(cells)]
            lines.append(" & ".join(cells) + r" \\")
    lines += [r"\bottomrule", r"\end{tabular}"]
    if table.notes and is_last:
        notes = for_latex(" ".join([*table.findings, *table.notes])).replace(" '", " `")
        lines += [r"\par\smallskip", rf"\parbox{{0.9\linewidth}}{{\scriptsize \emph{{Notes:}} {notes}}}"]
    return "\n".join([*lines, r"\end{table}", ""])
