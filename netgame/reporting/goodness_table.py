"""The table of observed against drawn statistics."""

from netgame.analysis.goodness import Predictions, comparison
from netgame.errors import counted
from netgame.reporting.table import Row, Table, interval, number


def fit_table(predictions: Predictions, digits: int) -> Table:
    """Each statistic in the data, and its mean and range in the networks drawn from each column."""
    columns = list(predictions.drawn)
    frames = [comparison(predictions, column) for column in columns]
    shows_roles = any(column.is_simulated for column in columns)
    rows = []
    for statistic, observed in predictions.observed.summary(predictions.directed).items():
        own = [frame.loc[statistic] for frame in frames]
        missed = [bool(observed < row.low or observed > row.high) for row in own]
        means = [number(row["mean"], digits, "!" if miss else "") for row, miss in zip(own, missed, strict=True)]
        rows.append(Row([statistic, number(observed, digits), *means], flagged=bool(missed) and all(missed)))
        if columns:
            rows.append(Row(["95% of draws", "", *(interval(row.low, row.high, digits) for row in own)], tight=True))
        if shows_roles:
            rows.append(Row(["Role", "", *("matched" if row.matched else "test" for row in own)], tight=True))
    if columns:
        rows.append(Row(["Response", "", *(predictions.responses[column] for column in columns)], rule=True))
    header = ["", "Observed", *(column.title for column in columns)]
    return Table("fit", "Goodness of fit", header, rows, _notes(predictions, shows_roles=shows_roles))


def _notes(predictions: Predictions, *, shows_roles: bool) -> list[str]:
    """What the table's statistics and marks mean."""
    notes = []
    if predictions.drawn:
        notes.append(
            f"Means and central 95% ranges over {counted(predictions.draws, 'draw')} at the estimated beliefs. "
            "! marks an observed value outside the range, and bold one that every column misses."
        )
    if predictions.directed:
        notes.append("Reciprocity is the share of links that are returned.")
    notes.append(
        "Transitivity is the share of two-step paths that a link closes. Support is the share of a person's links "
        "for which someone is connected to both ends."
    )
    if shows_roles:
        notes.append("A matched statistic, or a close relative, was used in the fit. The others test it.")
    if predictions.surveyed:
        notes.append("Both in the data and in the draws, only respondents' links are counted.")
    return notes
