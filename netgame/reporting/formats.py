"""A table as terminal text, Markdown, CSV and HTML."""

import csv
import html
import io
import textwrap

from rich.cells import cell_len

from netgame.common.escaping import for_csv, for_markdown, one_line
from netgame.reporting.table import Cell, Figure, Table, plain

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
    notes, findings = (textwrap.wrap(one_line(" ".join(text)), width) for text in (table.notes, table.findings))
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
    paragraphs = [for_markdown(" ".join(text)) for text in (table.findings, table.notes) if text]
    return "\n\n".join(["\n".join(lines), *paragraphs]) + "\n"


def as_csv(table: Table) -> str:
    """The table's full numbers, without brackets or stars: a spreadsheet reads (0.05) as minus 0.05."""
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(map(for_csv, _flat_header(table)))
    above: list[object] = []
    for row in table.rows:
        cells: list[object] = [for_csv(cell) if isinstance(cell, str) else cell.value for cell in row.cells]
        if row.tight and not any(cells[: table.stubs]):
            is_error = any(isinstance(cell, Figure) and cell.bracketed for cell in row.cells)
            cells[: table.stubs] = [f"{above[0]} (standard error)" if is_error else above[0], *above[1 : table.stubs]]
        writer.writerow(cells + [""] * (len(table.header) - len(cells)))
        above = cells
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
        + f'\n</tbody></table></div>\n{findings}<p class="note">{escape(" ".join(table.notes))}</p>'
    )
