"""A table as terminal text, Markdown, CSV, HTML and LaTeX."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Iterator, Sequence
from itertools import accumulate

from rich.cells import cell_len

from netgame.common.escaping import for_csv, for_latex, for_markdown, one_line
from netgame.reporting.labels import Marked, as_latex_text
from netgame.reporting.table import Cell, Figure, Interval, Row, Table, plain

_GAP = "  "  # Between columns.
_NARROWEST_NOTES = 72
_WIDEST_NOTES = 100


def as_text(table: Table) -> str:
    """The table for a terminal. It is never wrapped or cut: a number that loses digits is a wrong number."""
    figures = [cell for row in table.rows for cell in row.cells if isinstance(cell, Figure)]
    overhang = max((max(len(cell.stars), cell.bracketed) for cell in figures), default=0)
    indent = "  " if any(row.heading for row in table.rows) else ""

    def aligned(cell: Cell, column: int) -> str:
        hanging = max(len(cell.stars), cell.bracketed) if isinstance(cell, Figure) else 0
        return one_line(plain(cell)) + " " * (overhang - hanging) * (column >= table.stubs)

    grid = [[aligned(cell, column) for column, cell in enumerate(table.header)]]
    grouped = False
    for row in table.rows:
        grouped = row.heading or (grouped and not row.rule)
        cells = [aligned(cell, column) for column, cell in enumerate(row.cells)]
        grid.append([] if row.heading else [indent * grouped + cells[0], *cells[1:]])
    widths = [max(cell_len(cells[column]) for cells in grid if cells) for column in range(len(table.header))]

    def line(cells: list[str]) -> str:
        padding = [" " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=True)]
        return _GAP.join(
            cell + pad if column < table.stubs else pad + cell
            for column, (cell, pad) in enumerate(zip(cells, padding, strict=True))
        ).rstrip()

    rule = "-" * (sum(widths) + len(_GAP) * (len(widths) - 1))
    lines = [one_line(table.title), rule]
    if table.spanners:
        spans = [
            sum(widths[first : first + table.span]) + len(_GAP) * table.span
            for first in range(table.stubs, len(widths), table.span)
        ]
        names = "".join(one_line(name).center(width) for name, width in zip(table.spanners, spans, strict=True))
        lines.append((" " * (sum(widths[: table.stubs]) + len(_GAP) * table.stubs) + names).rstrip())
    lines += [line(grid[0]), rule]
    for position, (row, cells) in enumerate(zip(table.rows, grid[1:], strict=True)):
        if row.rule and position > 0:
            lines.append(rule)
        lines.append(one_line(plain(row.cells[0])) if row.heading else line(cells))
    width = max(min(len(rule), _WIDEST_NOTES), _NARROWEST_NOTES)
    notes, findings = (textwrap.wrap(one_line(" ".join(text)), width) for text in (table.all_notes, table.findings))
    return "\n".join([*lines, rule, *notes, *([""] if findings else []), *findings])


def _flat_header(table: Table) -> list[str]:
    """The header as one row, with each spanner before its columns' names."""
    groups = [""] * table.stubs + [name for name in table.spanners for _ in range(table.span)]
    return [f"{groups[column]} {name}".strip() if table.spanners else name for column, name in enumerate(table.header)]


def as_markdown(table: Table) -> str:
    """The table with its title above it and its notes below."""

    def line(cells: list[str]) -> str:
        return "| " + " | ".join(cells + [""] * (len(table.header) - len(cells))) + " |"

    rules = [":--" if column < table.stubs else "--:" for column in range(len(table.header))]
    lines = [
        f"**{for_markdown(table.title)}**",
        "",
        line([for_markdown(name) for name in _flat_header(table)]),
        line(rules),
    ]
    for row in table.rows:
        cells = [for_markdown(plain(cell)) for cell in row.cells]
        lines.append(line([f"**{cell}**" if cell and (row.heading or row.flagged) else cell for cell in cells]))
    paragraphs = [for_markdown(" ".join(text)) for text in (table.findings, table.all_notes) if text]
    return "\n\n".join(["\n".join(lines), *paragraphs]) + "\n"


def as_csv(table: Table) -> str:
    """The table's full numbers, without brackets or stars: a spreadsheet reads (0.05) as minus 0.05.

    A row of intervals becomes two, for their lower and upper ends.
    """
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(map(for_csv, _flat_header(table)))
    above: list[object] = []
    for row in table.rows:
        cells: list[object] = [for_csv(cell) if isinstance(cell, str) else cell.value for cell in row.cells]
        cells += [""] * (len(table.header) - len(cells))
        if row.tight and not any(cells[: table.stubs]):
            is_error = any(isinstance(cell, Figure) and cell.bracketed for cell in row.cells)
            cells[: table.stubs] = [f"{above[0]} (standard error)" if is_error else above[0], *above[1 : table.stubs]]
        if not any(isinstance(cell, Interval) for cell in row.cells):
            writer.writerow(cells)
        else:
            for end, word in enumerate(("low", "high")):
                ends = [
                    own.ends[end] if isinstance(own, Interval) else cell
                    for own, cell in zip(row.cells, cells, strict=False)
                ]
                writer.writerow(
                    [f"{above[0]} ({cells[0]}, {word})" if row.tight else f"{cells[0]} ({word})", *ends[1:]]
                )
        above = above if row.tight else cells
    return output.getvalue()


def escape(text: str) -> str:
    """The text as one line that HTML shows as it is."""
    return html.escape(one_line(text))


def as_html(table: Table) -> str:
    """The table with its title and its notes, for the classes of page.css."""

    def cell(content: Cell, column: int, tag: str = "td") -> str:
        kind = "stub" if column < table.stubs else "value"
        if isinstance(content, str):
            return f'<{tag} class="{kind}">{escape(content)}</{tag}>'
        text, tail = ("(" + content.text, ")") if content.bracketed else (content.text, content.stars)
        return f'<td class="{kind}">{text}<span class="tail">{tail}</span></td>'

    head = "<tr>" + "".join(cell(name, column, "th") for column, name in enumerate(table.header)) + "</tr>"
    if table.spanners:
        spanners = "".join(f'<th class="spanner" colspan="{table.span}">{escape(name)}</th>' for name in table.spanners)
        head = f'<tr><th colspan="{table.stubs}"></th>{spanners}</tr>{head}'
    body = []
    for row in table.rows:
        kinds = " ".join(kind for kind in ("heading", "rule", "tight", "flagged") if getattr(row, kind))
        if row.heading:
            content = f'<td colspan="{len(table.header)}">{escape(plain(row.cells[0]))}</td>'
        else:
            content = "".join(cell(content, column) for column, content in enumerate(row.cells))
        body.append(f'<tr class="{kinds}">{content}</tr>')
    findings = f"<p>{escape(' '.join(table.findings))}</p>\n" if table.findings else ""
    return (
        f'<h3>{escape(table.title)}</h3>\n<div class="scroll"><table><thead>{head}</thead>\n<tbody>\n'
        + "\n".join(body)
        + f'\n</tbody></table></div>\n{findings}<p class="note">{escape(" ".join(table.all_notes))}</p>'
    )


# A table as LaTeX that needs only booktabs. One too wide or long for a page continues in further floats.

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


def as_latex_body(table: Table) -> str:
    """The table's bare `tabular`, for a float of the user's own."""
    return "\n".join([*_tabular(table, list(range(len(table.header))), table.rows), ""])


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
    if isinstance(cell, Interval):
        return re.sub(r"(?<!e)-", "$-$", for_latex(cell))
    if isinstance(cell, str):
        return as_latex_text(cell)
    text = re.sub(r"e([-+][0-9]+)$", lambda power: rf"$\times 10^{{{int(power[1])}}}$", re.sub("^-", "$-$", cell.text))
    # Brackets and stars hang outside the column, so that the digits line up.
    return rf"({text}\rlap{{)}}" if cell.bracketed else text + (rf"\rlap{{$^{{{cell.stars}}}$}}" if cell.stars else "")


def _float(table: Table, columns: list[int], rows: Sequence[Row], *, is_first: bool, is_last: bool) -> str:
    """One page's part of the table. The first has the caption, and the last the notes."""
    lines = [r"\begin{table}[htbp]", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
    if is_first:
        label = table.label or f"tab:{table.name.replace('_', '-')}"
        lines += [rf"\caption{{{as_latex_text(table.title)}}}\label{{{label}}}\smallskip"]
    else:
        lines += [rf"{{\normalsize {as_latex_text(table.title)} (continued)}}\par\smallskip"]
    lines += _tabular(table, columns, rows)
    if table.all_notes and is_last:
        notes = " ".join(map(_note_in_latex, [*table.findings, *table.all_notes]))
        lines += [r"\par\smallskip", rf"\parbox{{0.9\linewidth}}{{\scriptsize \emph{{Notes:}} {notes}}}"]
    return "\n".join([*lines, r"\end{table}", ""])


def _note_in_latex(note: str) -> str:
    return note.latex if isinstance(note, Marked) else re.sub(r"(^|[ (])'", r"\1`", for_latex(note))


def _tabular(table: Table, columns: list[int], rows: Sequence[Row]) -> list[str]:
    """The lines of the `tabular` for these columns and rows."""
    wrapped = _wrapped_columns(table)
    stubs = [r"p{0.38\linewidth}" if column in wrapped else "l" for column in range(table.stubs)]
    gap = r"r@{\hspace{1.6em}}" if _is_starred(rows) else "r"
    lines = [rf"\begin{{tabular}}{{{''.join(stubs)}{gap * (len(columns) - table.stubs)}}}", r"\toprule"]
    if table.spanners:
        starts = range(table.stubs, len(columns), table.span)
        names = [table.spanners[(columns[start] - table.stubs) // table.span] for start in starts]
        spanners = [rf"\multicolumn{{{table.span}}}{{c}}{{{as_latex_text(name)}}}" for name in names]
        lines.append(" & ".join([""] * table.stubs + spanners) + r" \\")
        lines.append(" ".join(rf"\cmidrule(lr){{{start + 1}-{start + table.span}}}" for start in starts))
    lines += [" & ".join(as_latex_text(table.header[column]) for column in columns) + r" \\", r"\midrule"]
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
    return lines
