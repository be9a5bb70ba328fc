"""Figures for runs of `estimate`."""

import math
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from netgame.analysis.columns import Column
from netgame.analysis.effects import link_rates
from netgame.analysis.goodness import ALL, NONE, SEPARABLE, GoodnessOfFit, comparison
from netgame.common.arrays import Array
from netgame.errors import counted
from netgame.game.statistics import Statistics
from netgame.model.terms.base import Spillover, Term
from netgame.model.terms.covariates import Constant
from netgame.reporting.canvas import (
    DASHES,
    PAGE_WIDTH,
    WIDEST,
    Picture,
    circles,
    dodged,
    dots,
    finished,
    panels,
    wrapped,
)
from netgame.reporting.friends import titled
from netgame.reporting.labels import Style
from netgame.reporting.regression import grouped
from netgame.results import CENTRAL, CRITICAL_VALUE
from netgame.store.directory import slug
from netgame.store.games import term_of
from netgame.store.run import Run

_SCENARIO_DASHES = dict(zip((NONE, SEPARABLE, ALL), DASHES, strict=False))
_MOST_POINTS = 3000
_MOST_PANELS = 12
_MOST_LABELS = 80
_TALLEST = 40  # Inches.
_ROUNDING = 1e-12
_SUPPORT_POINTS = 241  # Steps of 1/240 fall on the shares that few links give.
_HIGHEST_DRAWN = 0.995  # The quantile of drawn degrees at which the axis ends.


def coefficients(columns: Sequence[Column], style: Style) -> Picture | None:
    """The estimates with their intervals. Covariate terms share an axis, and each spillover has its own units."""
    groups = grouped(term for column in columns for term in column.terms)
    terms = [term for group in groups.values() for term in group if not isinstance(term, Constant)]
    blocks = [[term for term in terms if not isinstance(term, Spillover)]]
    blocks += [[term] for term in terms if isinstance(term, Spillover)]
    if not (blocks := [block for block in blocks if block]):
        return None
    row_height = 0.12 + 0.06 * len(columns)
    height = min(row_height * len(terms) + 0.3 * len(blocks) + 0.5, _TALLEST) / len(blocks)
    figure, axes = panels(len(blocks), across=1, width=PAGE_WIDTH, height=height, height_ratios=list(map(len, blocks)))
    handles = {}
    for panel, block in zip(axes, blocks, strict=True):
        for position, column in enumerate(columns):
            rows = column.estimates.reindex([column.name_of(term) for term in block])
            heights = dodged(len(block), position, len(columns), spread=0.75)
            panel.hlines(heights, rows["ci_low"], rows["ci_high"], color="0.35", linewidth=0.9)
            handles[position] = dots(panel, rows["estimate"], heights, position)
        panel.axvline(0, color="0.6", linewidth=0.7, zorder=0)
        panel.set_yticks(range(len(block)), [wrapped(style.term(term), width=30) for term in block])
        panel.set_ylim(len(block) - 0.5, -0.5)
    figure.legend(
        list(handles.values()),
        [wrapped(column.title) for column in columns],
        loc="outside upper center",
        ncols=min(5, len(columns)),
    )
    return finished(
        figure, "coefficients", "Coefficients", "Estimates with 95% intervals. Each spillover has its own scale."
    )


def cell_probabilities(columns: Sequence[Column]) -> Picture:
    """A panel for each column, with each cell's share of links against its fitted probability."""
    columns = columns[:_MOST_PANELS]
    width = PAGE_WIDTH if len(columns) > 1 else 4
    figure, axes = panels(len(columns), across=3, width=width, height=2.3 if len(columns) > 2 else 3.2)
    for panel, column in zip(axes, columns, strict=True):
        cells = column.run.tables["cells"]
        cells = cells[(cells["specification"] == column.specification) & (cells["pairs"] > 0)]
        cells = cells.nlargest(_MOST_POINTS, "pairs")
        observed = cells["links"] / cells["pairs"]
        weights = cells["pairs"] / cells["pairs"].max()
        circles(panel, cells["probability"].to_numpy(), observed.to_numpy(), areas=1 + 50 * weights.to_numpy())
        top = 1.05 * max(cells["probability"].max(), observed.max())
        panel.plot([0, top], [0, top], color="black", linewidth=0.8)
        for scale in (panel.set_xscale, panel.set_yscale):
            scale("function", functions=(lambda value: np.sqrt(np.abs(value)), np.square))
        ticks = [float(f"{top * share:.1g}") for share in (0, 0.04, 0.25, 0.7)]
        panel.set(xticks=ticks, yticks=ticks, xlim=(0, top), ylim=(0, top), title=wrapped(column.title))
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_ticklabels([f"{tick:g}" for tick in ticks])
    figure.supxlabel("Fitted probability", fontsize=9)
    figure.supylabel("Observed frequency", fontsize=9)
    caption = (
        f"One circle for each pair of types (at most the {_MOST_POINTS:,} largest), sized by its pairs of people. "
        "Square-root scales."
    )
    return finished(figure, "cells", "Observed against fitted link probabilities", caption)


def _distribution(values: Array, grid: Array) -> Array:
    """[point]: the share of `values` at or below each point of the grid."""
    return np.searchsorted(np.sort(values), grid + _ROUNDING, side="right") / max(len(values), 1)


def _band(panel: Axes, grid: Array, draws: Sequence[Array], label: str, dashes: str) -> None:
    """Draw the mean and the central 95% of the draws' distributions. Each draw has a value for each person."""
    curves = np.array([_distribution(values, grid) for values in draws])
    low, high = np.quantile(curves, CENTRAL, axis=0)
    panel.fill_between(grid, low, high, step="post", color="black", alpha=0.13, linewidth=0)
    panel.step(grid, curves.mean(axis=0), where="post", color="0.15", linestyle=dashes, linewidth=1.1, label=label)


def _observed(panel: Axes, grid: Array, values: Array) -> None:
    """Draw the distribution of the data's `values` [person]."""
    panel.step(grid, _distribution(values, grid), where="post", color="black", linewidth=2, label="Observed")


def _drawn_by(goodness: GoodnessOfFit, column: Column) -> str:
    """The sentence of a caption that says how the networks were drawn."""
    return (
        f"Lines are means and bands are central 95% ranges over {counted(goodness.draws, 'draw')}, with "
        f"{goodness.responses[column]} best responses to the estimated beliefs."
    )


def support(goodness: GoodnessOfFit, column: Column, name: str) -> Picture:
    """The distribution of support in the data and in networks drawn from this column, with and without spillovers."""
    figure, (panel,) = panels(1, across=1, width=5.5, height=3.4)
    grid = np.linspace(0, 1, _SUPPORT_POINTS)
    scenarios = goodness.drawn[column]
    for scenario, draws in scenarios.items():
        label = scenario if len(scenarios) > 1 else "Fitted model"
        _band(panel, grid, [draw.support for draw in draws], label, _SCENARIO_DASHES[scenario])
    _observed(panel, grid, goodness.observed.support)
    panel.set(
        xlabel="Support: the share of a person's links with a friend in common",
        ylabel="Cumulative share of people",
        xlim=(0, 1.01),
        ylim=(0, 1.02),
    )
    figure.legend(loc="outside upper center", ncols=4, columnspacing=1, handlelength=2.2, fontsize=8)
    panel.set_title(
        f"{wrapped(column.title, 40)}: {goodness.responses[column]} response, {counted(goodness.draws, 'draw')}",
        loc="right",
        fontsize=7.5,
        color="0.3",
    )
    caption = (
        f"{_drawn_by(goodness, column)} Spillovers that are left out are set to zero without refitting. "
        "People without links are not counted."
    )
    return finished(figure, name, f"The distribution of support: {column.title}", caption)


def _shares(counts: Array) -> Array:
    return counts / max(counts.sum(), 1)


def _histograms(statistics: Statistics, directed: bool) -> dict[str, Array]:
    """By the title of its panel: the share of people, ties or pairs at each whole number."""
    assert statistics.ties is not None
    degrees = {"Out-degree": statistics.out_degrees, "In-degree": statistics.in_degrees}
    counts = {
        name: np.bincount(own) for name, own in (degrees if directed else {"Degree": statistics.out_degrees}).items()
    }
    shares = {name: _shares(own) for name, own in counts.items()}
    distances = _shares(statistics.ties.distances)
    return shares | {
        "Shared partners of a tie": _shares(statistics.ties.shared_partners),
        "Distance": np.append(np.nan, distances[1:]),
    }


def distributions(goodness: GoodnessOfFit, column: Column, name: str) -> Picture:
    """The distributions of degrees, shared partners and distances: observed, over the range of this column's draws."""
    observed = _histograms(goodness.observed, goodness.directed)
    drawn = [_histograms(draw, goodness.directed) for draw in goodness.drawn[column][ALL]]
    figure, axes = panels(len(observed), across=2 if goodness.directed else 3, width=PAGE_WIDTH, height=2.0)
    for panel, (title, own) in zip(axes, observed.items(), strict=True):
        shares = np.array(list(zip_longest(own, *(draw[title] for draw in drawn), fillvalue=0.0))).T
        running = np.nancumsum(shares[0] + shares[1:].mean(axis=0))
        shares = shares[:, : np.searchsorted(running, _HIGHEST_DRAWN * running[-1]) + 2]
        values = np.arange(shares.shape[1])
        band = panel.fill_between(values, *np.quantile(shares[1:], CENTRAL, axis=0), color="0.82", linewidth=0)
        (mean,) = panel.plot(values, shares[1:].mean(axis=0), "--", color="0.35", linewidth=1)
        (line,) = panel.plot(values, shares[0], "o-", color="black", linewidth=1.2, markersize=2.5)
        panel.set(xlabel=title, ylim=(0, None))
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        panel.yaxis.set_major_locator(MaxNLocator(3))
    figure.legend(
        [line, mean, band], ["Observed", "Mean of the draws", "95% of the draws"], loc="outside upper center", ncols=3
    )
    caption = (
        "The share of people, of ties and of pairs at each value. Shared partners and distances ignore directions. "
        "None "
        f"of these shapes was fitted. {_drawn_by(goodness, column)}"
    )
    return finished(figure, name, f"Degrees, shared partners and distances: {column.title}", caption)


def forest(run: Run, specification: str, estimates: pd.DataFrame, style: Style) -> Picture:
    """Each network's own estimates: of the spillovers, or of all the terms if there are none."""
    terms = [
        term for group in grouped(term_of(run, name) for name in estimates["term"].unique()).values() for term in group
    ]
    spillovers: list[Term] = [term for term in terms if isinstance(term, Spillover)]
    terms = (spillovers or terms)[:_MOST_PANELS]
    networks = list(estimates["network"].unique())
    width = min(WIDEST, 2.5 + 1.5 * len(terms))
    height = min(1.2 + 0.1 * len(networks), 9)
    figure, axes = panels(len(terms), across=6, width=width, height=height, sharey=True)
    for panel, term in zip(axes, terms, strict=True):
        rows = estimates[estimates["term"] == term.name].set_index("network").reindex(networks)
        panel.hlines(range(len(networks)), rows["ci_low"], rows["ci_high"], color="0.4", linewidth=0.8)
        panel.plot(rows["estimate"], range(len(networks)), "o", color="black", markersize=2.5)
        panel.axvline(0, color="0.6", linewidth=0.7, zorder=0)
        panel.axvline(rows["estimate"].median(), color="black", linewidth=0.7, linestyle="--")
        # One network with a huge interval must not flatten all the others.
        low = min(rows["ci_low"].quantile(0.05), rows["estimate"].min(), 0)
        high = max(rows["ci_high"].quantile(0.95), rows["estimate"].max(), 0)
        if high > low:
            margin = (high - low) / 20
            panel.set_xlim(low - margin, high + margin)
        panel.set_title(wrapped(style.term(term), width=14))
        panel.xaxis.set_major_locator(MaxNLocator(2 if len(terms) > 2 else 6))
    labelled = range(0, len(networks), math.ceil(len(networks) / _MOST_LABELS))
    axes[0].set_yticks(labelled, [wrapped(networks[position]) for position in labelled])
    axes[0].set(ylim=(len(networks), -1), ylabel="Network")
    for panel in axes:
        panel.tick_params(labelsize=7)
    caption = "Each network's estimate with its 95% interval, cut at the panel's edge. The dashed line is the median."
    title = f"One fit a network: {titled(style.name(specification), run, specification)}"
    return finished(figure, "forest", title, caption)


# Figures for fits with pair or continuous covariates, and for fits by simulated moments.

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


def goodness_figure(goodness: GoodnessOfFit) -> Picture:
    """A panel for each statistic, with each column's drawn values against the observed one."""
    frames = {column: comparison(goodness, column) for column in goodness.drawn}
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
    figure.legend([line, *marks], ["Observed", "Drawn, fitted", "Drawn, a test"], loc="outside upper center", ncols=3)
    caption = f"Means and central 95% ranges over {counted(goodness.draws, 'draw')} at the estimated beliefs."
    return finished(figure, "fit", "Drawn networks against the observed one", caption)


def calibration_figure(run: Run, style: Style) -> Picture:
    """The observed share of linked pairs against the forecast one, in bins of the forecast."""
    figure, (panel,) = panels(1, across=1, width=4.2, height=3.8)
    frame = run.tables["calibration"]
    top = min(1, 1.1 * frame[["forecast", "observed"]].max().max())
    panel.plot([0, top], [0, top], color="0.6", linewidth=0.8)
    for series, (name, bins) in enumerate(frame.groupby("specification", sort=False)):
        margins = CRITICAL_VALUE * np.sqrt(bins["forecast"] * (1 - bins["forecast"]) / bins["pairs"])
        panel.vlines(
            bins["forecast"], bins["observed"] - margins, bins["observed"] + margins, color="0.4", linewidth=0.8
        )
        dots(panel, bins["forecast"], bins["observed"], series).set_label(wrapped(style.name(str(name))))
    panel.set(xlabel="Forecast probability", ylabel="Share of pairs that were linked", xlim=(0, top), ylim=(0, top))
    panel.legend(loc="upper left")
    caption = (
        "Pairs are put in bins by their forecast, each with about a tenth of the expected links. A forecast is well "
        "calibrated where its points lie on the line. Bars are 95% ranges if links were independent, and so too short."
    )
    return finished(figure, "calibration", "Calibration" + " (in sample)" * run.record["forecast"]["seen"], caption)
