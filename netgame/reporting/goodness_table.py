"""The table of observed against drawn statistics."""

from netgame.analysis.goodness import Predictions, comparison
from netgame.errors import counted
from netgame.reporting.table import Row, Table, interval, number


def fit_table(predictions: Predictions, digits: int) -> Table:
    rows, columns = [], list(predictions.drawn)
    frames, is_marked = [comparison(predictions, column) for column in columns], any(c.is_simulated for c in columns)
    for statistic, observed in predictions.observed.summary(predictions.directed).items():
        own = [frame.loc[statistic] for frame in frames]
        missed = [bool(observed < row.low or observed > row.high) for row in own]
        means = [number(row["mean"], digits, "!" * miss) for row, miss in zip(own, missed, strict=True)]
        rows.append(Row([statistic, number(observed, digits), *means], flagged=bool(missed) and all(missed)))
        if columns:
            rows.append(Row(["95% of draws", "", *(interval(row.low, row.high, digits) for row in own)], tight=True))
        if is_marked:
            rows.append(Row(["Role", "", *("matched" if row.matched else "test" for row in own)], tight=True))
    notes = [
        "Reciprocity is the share of links that are returned." * predictions.directed,
        "Transitivity is the share of two-step paths that a link closes. Support is the share of a person's links "
        "for which someone is connected to both ends.",
        "A matched statistic, or a close relative, was used in the fit. The others test it." * is_marked,
        "Both in the data and in the draws, only respondents' links are counted." * predictions.surveyed,
    ]
    if columns:
        rows.append(Row(["Response", "", *(predictions.responses[column] for column in columns)], rule=True))
        notes.insert(
            0,
            f"Means and central 95% ranges over {counted(predictions.draws, 'draw')} at the estimated beliefs. "
            "! marks an observed value outside the range, and bold one that every column misses.",
        )
    header = ["", "Observed", *(column.title for column in columns)]
    return Table("fit", "Goodness of fit", header, rows, list(filter(None, notes)))
