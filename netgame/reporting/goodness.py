"""Goodness of fit: the table of observed against drawn statistics."""

import numpy as np

from netgame.analysis.goodness import INCOMING_PAIRS, GoodnessOfFit, comparison, matched_statistics
from netgame.errors import counted
from netgame.reporting.table import Row, Table, interval, number


def fit_table(goodness: GoodnessOfFit, digits: int) -> Table:
    """Each statistic in the data, and its mean and range in the networks drawn from each column."""
    columns = list(goodness.drawn)
    frames = [comparison(goodness, column) for column in columns]
    shows_roles = goodness.has_matched_statistics
    rows = []
    for statistic, observed in goodness.observed.summary(goodness.directed).items():
        own = [frame.loc[statistic] for frame in frames]
        missed = [bool(observed < row.low or observed > row.high) for row in own]
        means = [number(row["mean"], digits, "!" if miss else "") for row, miss in zip(own, missed, strict=True)]
        rows.append(Row([statistic, number(observed, digits), *means], flagged=bool(missed) and all(missed)))
        if columns:
            rows.append(Row(["95% of draws", "", *(interval(row.low, row.high, digits) for row in own)], tight=True))
        if shows_roles:
            rows.append(Row(["Role", "", *(_role(row.matched) for row in own)], tight=True))
    nearness = [column.checks["z"].get("incoming_pairs", np.nan) for column in columns]
    if not np.isnan(nearness).all():
        rows.append(Row(["Clustering of incoming links (z)", "", *(number(z, 1) for z in nearness)]))
        roles = [
            _role(INCOMING_PAIRS in matched_statistics(column)) if np.isfinite(z) else ""
            for column, z in zip(columns, nearness, strict=True)
        ]
        rows.append(Row(["Role", "", *roles], tight=True))
    if columns:
        rows.append(Row(["Response", "", *(goodness.responses[column] for column in columns)], rule=True))
    header = ["", "Observed", *(column.title for column in columns)]
    return Table("fit", "Goodness of fit", header, rows, _notes(goodness, shows_roles=shows_roles))


def _notes(goodness: GoodnessOfFit, *, shows_roles: bool) -> list[str]:
    """What the table's statistics and marks mean."""
    notes = []
    if goodness.drawn:
        notes.append(
            f"Means and central 95% ranges over {counted(goodness.draws, 'draw')} at the estimated beliefs. "
            "! marks an observed value outside the range, and bold one that every column misses."
        )
    if goodness.directed:
        notes.append("Reciprocity is the share of links that are returned.")
    notes.append(
        "Transitivity is the share of paths i to j to k for which i also links to k. The clustering coefficient is the "
        "same with directions ignored. Support is the share of a person's links for which someone is connected to both "
        "ends. Distances are between those who are connected."
    )
    if shows_roles:
        notes.append("A fitted statistic, or a close relative, was used in the fit. The others test it.")
    if goodness.surveyed:
        notes.append("Both in the data and in the draws, only respondents' links are counted.")
    return notes


def _role(is_matched: bool) -> str:
    return "fitted" if is_matched else "test"
