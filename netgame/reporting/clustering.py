"""The table and the figure that answer "why does my network cluster?"."""

import numpy as np
import pandas as pd

from netgame.analysis.clustering import OBSERVED
from netgame.analysis.columns import Column
from netgame.errors import counted
from netgame.game.ties import CLUSTERING
from netgame.reporting.canvas import Picture, finished, panels
from netgame.reporting.table import Row, Table, number


def _title(column: Column) -> str:
    return f"Why the network clusters: {column.title}"


def _method(draws: int) -> str:
    """The note that says how the steps were drawn."""
    return (
        "The clustering coefficient is the share of two-step paths that are closed, with directions ignored. A model "
        f"with positions is fitted to it, and one with circles is not. Each step adds fitted coefficients to those "
        f"before it, and is the mean of {counted(draws, 'draw')} "
        "with the constant moved to hold the mean degree. The order matters: the parts strengthen each other, so one "
        "that came earlier would add less."
    )


def clustering_table(column: Column, frame: pd.DataFrame, draws: int, digits: int) -> Table:
    """The clustering coefficient as each part of the model is added.

    `frame` has a row for each step, and one for the data.
    """
    observed = frame.at[OBSERVED, "transitivity"]
    rows = []
    for label, row in frame.iterrows():
        share = number(100 * row["transitivity"] / observed if observed else np.nan, 0)
        figures = [*(number(row[key], digits) for key in ("transitivity", "low", "high")), share]
        rows.append(Row([str(label), *figures, number(row["mean_degree"], 2)], rule=label == OBSERVED))
    header = ["", CLUSTERING, "2.5% of draws", "97.5%", "% of observed", "Mean degree"]
    return Table("clustering", _title(column), header, rows, [_method(draws)])


def clustering_figure(column: Column, frame: pd.DataFrame, draws: int) -> Picture:
    """The steps of `clustering_table` as bars, with a line at the observed value."""
    steps = frame.drop(OBSERVED)
    heights = np.arange(len(steps))
    figure, (panel,) = panels(1, across=1, width=6.0, height=0.7 + 0.36 * len(steps))
    panel.barh(heights, steps["transitivity"], height=0.6, color="0.75")
    panel.hlines(heights, steps["low"], steps["high"], color="0.2", linewidth=1)
    observed = frame.at[OBSERVED, "transitivity"]
    panel.axvline(observed, color="black", linestyle="--", linewidth=1)
    panel.annotate(OBSERVED, (observed, 1), xycoords=("data", "axes fraction"), ha="center", va="bottom")
    panel.set_yticks(heights, list(steps.index))
    panel.set(xlabel=CLUSTERING, ylim=(len(steps) - 0.5, -0.5))
    return finished(figure, "clustering", _title(column), f"{_method(draws)} Lines hold the central 95% of the draws.")
