"""A table as LaTeX that needs only booktabs. One too wide or long for a page continues in further floats."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import accumulate

from netgame.common.escaping import for_latex
from netgame.reporting.table import Cell, Row, Table, plain

# What fits an article's text block at \footnotesize, with one-inch margins.
_PAGE_CHARACTERS = 108
_PAGE_ROWS = 56
_STUB_CHARACTERS = 44


def as_latex(table: Table) -> str:
    pieces = [(columns, rows) for columns in _column_groups(table) for rows in _pages(table)]
    return "\n".join(
        _float(table, *piece, number == 0, number == len(pieces) - 1) for number, piece in enumerate(pieces)
    )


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
    cells = [table.header[column], *(row.cells[column] for row in table.rows if not row.heading)]
    return max(len(text) - sum(map(text.count, " .,[]()*!")) // 2 for text in map(plain, cells)) + 2


def _is_starred(rows: Sequence[Row]) -> bool:
    return any(not isinstance(cell, str) and cell.stars for row in rows for cell in row.cells)


def _column_groups(table: Table) -> Iterator[list[int]]:
    stubs = list(range(table.stubs))
    room = _PAGE_CHARACTERS - sum(min(_width(table, column), _STUB_CHARACTERS) for column in stubs)
    group: list[int] = []
    for_stars = 2 * _is_starred(table.rows)
    for first in range(table.stubs, len(table.header), table.span):
        block = list(range(first, first + table.span))
        if group and sum(_width(table, column) + for_stars for column in group + block) > room:
            yield stubs + group
            group = []
        group += block
    yield stubs + group


def _wrapped_columns(table: Table) -> list[int]:
    return [column for column in range(table.stubs) if _width(table, column) > _STUB_CHARACTERS]


def _pages(table: Table) -> Iterator[Sequence[Row]]:
    wrapped, rows = _wrapped_columns(table), table.rows

    def lines(row: Row) -> int:
        labels = [] if row.heading else [plain(row.cells[column]) for column in wrapped]
        return max([1, *(len(textwrap.wrap(label, _STUB_CHARACTERS)) for label in labels)])

    while len(rows) > 2 and (filled := list(accumulate(map(lines, rows))))[-1] > _PAGE_ROWS:
        breaks = [end for end in range(1, len(rows)) if not (rows[end].tight or rows[end - 1].heading)]
        end = max((end for end in breaks if filled[end] < _PAGE_ROWS - 4), default=2)
        yield rows[:end]
        rows = rows[end:]
    yield rows


def _cell(cell: Cell) -> str:
    if isinstance(cell, str):
        return for_latex(cell)
    text = cell.text.replace("-", "$-$")
    # Brackets and stars hang outside the column, so that the digits line up.
    return rf"({text}\rlap{{)}}" if cell.bracketed else text + (rf"\rlap{{$^{{{cell.stars}}}$}}" if cell.stars else "")


def _float(table: Table, columns: list[int], rows: Sequence[Row], first: bool, last: bool) -> str:
    wrapped = _wrapped_columns(table)
    stubs = [r"p{0.38\linewidth}" if column in wrapped else "l" for column in range(table.stubs)]
    gap = r"r@{\hspace{1.6em}}" if _is_starred(rows) else "r"
    lines = [r"\begin{table}[htbp]", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
    if first:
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
        lines += [r"\midrule"] * (row.rule and position > 0)
        if row.heading:
            lines.append(rf"\multicolumn{{{len(columns)}}}{{l}}{{\emph{{{_cell(row.cells[0])}}}}} \\")
        else:
            cells = [_cell(row.cells[column]) for column in columns]
            cells = [rf"\textbf{{{cell}}}" if row.flagged else cell for cell in cells]
            cells[0] = r"\quad{}" * grouped + cells[0]
            cells = [r"\raggedright " * (position in wrapped) + cell for position, cell in enumerate(cells)]
            lines.append(" & ".join(cells) + r" \\")
    lines += [r"\bottomrule", r"\end{tabular}"]
    if table.notes and last:
        notes = for_latex(" ".join(table.notes)).replace(" '", " `")
        lines += [r"\par\smallskip", rf"\parbox{{0.9\linewidth}}{{\scriptsize \emph{{Notes:}} {notes}}}"]
    return "\n".join([*lines, r"\end{table}", ""])
