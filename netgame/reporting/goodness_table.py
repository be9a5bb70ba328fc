"""The table of observed against drawn statistics."""

import numpy as np

from netgame.analysis.goodness import Predictions, band
from netgame.errors import counted
from netgame.reporting.table import Row, Table, number


def fit_table(predictions: Predictions, digits: int) -> Table:
    rows, columns = [], list(predictions.drawn)
    for statistic, observed in predictions.observed.summary(predictions.directed).items():
        bands = [band(predictions, column, statistic) for column in columns]
        missed = [bool(observed < low or observed > high) for _, low, high in bands]
        means = [number(mean, digits, "!" * miss) for (mean, _, _), miss in zip(bands, missed, strict=True)]
        rows.append(Row([statistic, number(observed, digits), *means], flagged=bool(missed) and all(missed)))
        if columns:
            ranges = ["" if np.isnan(low) else f"[{low:.{digits}f}, {high:.{digits}f}]" for _, low, high in bands]
            rows.append(Row(["", "", *ranges], tight=True))
    notes = [
        "Reciprocity is the share of links that are returned." * predictions.directed,
        "Transitivity is the share of two-step paths that a link closes. Support is the share of a person's links "
        "for which someone is connected to both ends.",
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
