"""The table that describes the data, by network and overall."""

from collections.abc import Sequence

from netgame.analysis.descriptives import covariate_means, network_figures
from netgame.model.sample import Sample
from netgame.model.terms.covariates import is_yes
from netgame.reporting.labels import Style, joined
from netgame.reporting.table import Cell, Row, Table, chosen, count, number, with_rows

ALL = "All"
_MOST_COLUMNS = 6  # With more networks, each gets a row.
_LABELS = {
    "people": "People",
    "responded": "Share who answered",
    "links": "Links",
    "mean_degree": "Mean degree",
    "returned": "Share returned",
    "clustering": "Clustering",
}
_NOTES = (
    "Mean degree is that of the people who answered. The clustering coefficient is the share of two-step paths that "
    "are closed, with directions ignored.",
    "A covariate's figure is its mean, or the share of people who have the level.",
)


def descriptives_table(
    sample: Sample, style: Style, networks: Sequence[str] | None = None, statistics: Sequence[str] | None = None
) -> Table:
    """The figures of all the networks together and of each one, or only those of the chosen `networks`."""
    parts = {ALL: list(sample)} | ({network.name: [network] for network in sample} if len(sample) > 1 else {})
    parts = {name: parts[name] for name in chosen(networks or list(parts), {name: [name] for name in parts}, "columns")}
    figures = [network_figures(own) for own in parts.values()]
    means = [covariate_means(own) for own in parts.values()]
    digits = min(style.digits, 2)

    rows = []
    for name in figures[0]:
        cells = [count(own[name]) if name in ("people", "links") else number(own[name], digits) for own in figures]
        rows.append(Row([style.name(name, _LABELS[name]), *cells], keys=[name]))
    for name, level in means[0]:
        keys = [name] if level is None else [f"{name}={level}", name]
        label = style.name(name, _as_words(name)) if level is None else _share_label(name, level, style)
        rows.append(Row([label, *(number(own[name, level], digits) for own in means)], keys=keys))
    rows = with_rows(rows, statistics) if statistics else rows

    lines: list[Sequence[Cell]] = [["", *map(style.name, parts)], *(row.cells for row in rows)]
    if len(parts) > _MOST_COLUMNS + 1:
        lines = list(zip(*lines, strict=True))
    header = [cell if isinstance(cell, str) else cell.text for cell in lines[0]]
    return Table("descriptives", "The data", header, [Row(cells) for cells in lines[1:]], _NOTES)


def _as_words(name: str) -> str:
    return name[:1].upper() + name[1:].replace("_", " ")


def _share_label(name: str, level: str, style: Style) -> str:
    """The label for the share of people who have this level."""
    return (
        style.name(name, _as_words(name))
        if is_yes(level)
        else joined(style.name(name, _as_words(name)), " is ", style.name(f"{name}={level}", level))
    )
