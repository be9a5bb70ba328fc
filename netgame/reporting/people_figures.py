"""Figures for fits with pair or continuous covariates, and for fits by simulated moments."""

import numpy as np

from netgame.analysis.columns import Column
from netgame.analysis.goodness import Predictions, comparison
from netgame.analysis.link_rates import link_rates
from netgame.errors import counted
from netgame.reporting.canvas import PAGE_WIDTH, Picture, dots, finished, panels, wrapped
from netgame.reporting.style import Style
from netgame.store.directory import slug

_MOST_PANELS = 12
_FEWEST_FOR_A_CURVE = 3  # Values of a covariate.


def rates_figure(column: Column, style: Style, *, is_first: bool) -> Picture | None:
    """The observed and the fitted share of linked pairs along each covariate. The first column's has a plain name."""
    if not (rates := list(link_rates(column.fit).items())[:_MOST_PANELS]):
        return None
    figure, axes = panels(len(rates), across=3, width=min(PAGE_WIDTH, 1.5 + 2.5 * len(rates)), height=2.5)
    for panel, (term, frame) in zip(axes, rates, strict=True):
        is_discrete = len(frame) < _FEWEST_FOR_A_CURVE
        look = "s--" if is_discrete else "--"
        (fitted,) = panel.plot(frame["value"], 100 * frame["fitted"], look, color="0.4", markerfacecolor="white")
        observed = dots(panel, frame["value"], 100 * frame["observed"], series=0)
        panel.set(xlabel=wrapped(style.term(term)), ylim=(0, None))
        if is_discrete:
            panel.set_xticks(frame["value"])
    axes[0].set_ylabel("Pairs that are linked (%)")
    figure.legend([observed, fitted], ["Observed", "Fitted"], loc="outside upper center", ncols=2)
    name = "link_rates" if is_first else f"link_rates_{slug(column.specification)}"
    caption = "Pairs of people are put in up to ten bins by each covariate, as it enters the model."
    return finished(figure, name, f"Link rates along the covariates: {column.title}", caption)


def goodness_figure(predictions: Predictions) -> Picture:
    """A panel for each statistic, with each column's drawn values against the observed one."""
    frames = {column: comparison(predictions, column) for column in predictions.drawn}
    statistics = list(next(iter(frames.values())).index)
    heights = np.arange(len(frames))
    figure, axes = panels(len(statistics), across=3, width=PAGE_WIDTH, height=0.75 + 0.22 * len(frames), sharey=True)
    for panel, statistic in zip(axes, statistics, strict=True):
        rows = [frame.loc[statistic] for frame in frames.values()]
        line = panel.axvline(rows[0].observed, color="black", linewidth=0.9)
        panel.hlines(heights, [row.low for row in rows], [row.high for row in rows], color="0.45")
        for height, row in zip(heights, rows, strict=True):
            dots(panel, [row["mean"]], [height], int(row.matched))
        panel.set(title=statistic, xlim=(0, 1.1 * np.nan_to_num([[row.high, row.observed] for row in rows]).max() or 1))
    axes[0].set_yticks(heights, [wrapped(column.title, width=20) for column in frames])
    axes[0].set_ylim(len(frames) - 0.5, -0.5)
    marks = [dots(axes[0], [], [], series) for series in (1, 0)]
    figure.legend([line, *marks], ["Observed", "Drawn, matched", "Drawn, a test"], loc="outside upper center", ncols=3)
    caption = f"Means and central 95% ranges over {counted(predictions.draws, 'draw')} at the estimated beliefs."
    return finished(figure, "fit", "Drawn networks against the observed one", caption)
