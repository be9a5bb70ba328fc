"""Figures for runs of `equilibrium`, `limit` and `simulate`."""

import math

import numpy as np
import pandas as pd

from netgame.analysis.columns import far_baseline
from netgame.reporting.canvas import (
    DASHES,
    MARKERS,
    PAGE_WIDTH,
    WIDEST,
    Picture,
    dodged,
    dots,
    finished,
    panels,
    plain_logarithmic,
    wrapped,
)
from netgame.reporting.labels import Style
from netgame.reporting.scenario_figures import changes_figure, gainers_figure
from netgame.store.run import Run

_MOST_LABELS = 8
_MOST_PANELS = 6
_MOST_POINTS = 2000
_LABEL_LETTERS = 16
_NO_DISTANCE = 1e-10  # A logarithmic scale cannot show it.
_COVERAGE = 0.95
_NORMAL_QUANTILE = 1.96


def game_figures(run: Run, style: Style) -> list[Picture]:
    """A figure for each of the run's tables that has one."""
    builders = {
        "equilibria": _equilibria,
        "counterfactual": _counterfactual,
        "convergence": _convergence,
        "paths": _dynamics,
        "summary": _study,
        "scenarios": changes_figure,
        "scenario_people": gainers_figure,
    }
    pictures = [build(run, run.tables[name], style) for name, build in builders.items() if name in run.tables]
    return [picture for picture in pictures if picture is not None]


def _level_ticks(run: Run) -> dict[int, str]:
    """A tick at the middle type of each level of the first covariate, by which types are ordered."""
    if not (covariates := run.record["model"]["covariates"]):
        return {}
    places: dict[str, list[int]] = {}
    for place, levels in enumerate(run.tables["types"]["levels"]):
        places.setdefault(levels[0], []).append(place)
    shown = list(places.items())[:: math.ceil(len(places) / _MOST_LABELS)]
    return {own[len(own) // 2]: wrapped(f"{covariates[0]['name']}={level}", _LABEL_LETTERS) for level, own in shown}


def _equilibria(run: Run, frame: pd.DataFrame, style: Style) -> Picture | None:
    """Each equilibrium's link probabilities as a grid of types, if there are several types."""
    labels = [wrapped(style.name(label), _LABEL_LETTERS) for label in run.tables["types"]["type"]]
    if len(labels) == 1:
        return None
    ticks = dict(enumerate(labels)) if len(labels) <= _MOST_LABELS else _level_ticks(run)
    groups = list(frame.groupby("equilibrium"))[:_MOST_PANELS]
    figure, axes = panels(len(groups), across=2, width=min(WIDEST, 0.9 + 3.3 * len(groups)), height=3.2, sharey=True)
    for panel, (number, cells) in zip(axes, groups, strict=True):
        image = panel.imshow(cells["probability"].to_numpy().reshape(len(labels), -1), cmap="Greys", vmin=0)
        figure.colorbar(image, ax=panel, shrink=0.7)
        panel.set(
            title=f"Equilibrium {number} ({'stable' if cells['stable'].iloc[0] else 'unstable'})",
            xlabel="Receiver's type",
        )
        panel.spines[:].set_visible(True)
        panel.set_xticks(list(ticks), list(ticks.values()), rotation=90 if len(ticks) > 2 else 0, fontsize=7)
        panel.set_yticks(list(ticks), list(ticks.values()), fontsize=7)
    axes[0].set_ylabel("Sender's type")
    caption = "Each panel has its own scale. Types are in the order of the table by type."
    return finished(figure, "equilibria", "Equilibrium link probabilities", caption)


def _counterfactual(run: Run, frame: pd.DataFrame, style: Style) -> Picture | None:
    """A figure of mean degree and utility in each scenario, or None if the baseline is far from the data."""
    if far_baseline(run):
        return None
    figure, axes = panels(2, across=2, width=PAGE_WIDTH, height=1.6, sharey=True)
    for panel, outcome in zip(axes, ("mean_degree", "expected_utility"), strict=True):
        rows = frame[(frame["type"] == "") & (frame["outcome"] == outcome)]
        panel.hlines(range(len(rows)), rows["ci_low"], rows["ci_high"], color="0.35")
        panel.plot(rows["value"], range(len(rows)), "o", color="black")
        panel.set_yticks(range(len(rows)), rows["scenario"].str.capitalize())
        panel.set(xlabel=outcome.replace("_", " ").capitalize(), ylim=(len(rows) - 0.5, -0.5))
        panel.locator_params(axis="x", nbins=4)
    return finished(
        figure,
        "counterfactual",
        "Baseline and counterfactual",
        "Lines are 95% intervals, where the game was estimated.",
    )


def _convergence(run: Run, frame: pd.DataFrame, style: Style) -> Picture | None:
    """The largest distance from the limit against the number of people."""
    frame = frame[frame["max_distance"] > _NO_DISTANCE].sort_values("n")
    if frame.empty:
        return None
    figure, (panel,) = panels(1, across=1, width=5, height=3.1)
    for position, (kind, rows) in enumerate(frame.groupby("probabilities")):
        panel.plot(
            rows["n"],
            rows["max_distance"],
            color="black",
            marker=MARKERS[position],
            linestyle=DASHES[-1 - position],
            markerfacecolor="white" if position else "black",
            label=str(kind).capitalize(),
        )
    sizes = frame["n"].unique()
    last = frame.iloc[-1]
    panel.plot(sizes, last["max_distance"] * last["n"] / sizes / 2, color="0.5", linestyle=":", label="Slope of 1/n")
    plain_logarithmic(panel)
    panel.set(xlabel="People (n)", ylabel="Largest distance from the limit", xticks=sizes)
    panel.legend()
    return finished(figure, "convergence", "Convergence to the limiting game", "Both scales are logarithmic.")


def _dynamics(run: Run, frame: pd.DataFrame, style: Style) -> Picture:
    """The paths of the density, beside the stationary distribution if there is one."""
    stationary = run.tables.get("stationary")
    ratios = [2.5] if stationary is None else [2.5, 1]
    figure, axes = panels(len(ratios), across=2, width=PAGE_WIDTH, height=3, sharey=True, width_ratios=ratios)
    for _, path in frame.groupby("path"):
        axes[0].plot(path["period"], path["density"], color="black", linewidth=0.9)
    axes[0].set(xlabel="Period", ylabel="Density of links", ylim=(0, 1))
    axes[0].locator_params(axis="x", nbins=5)
    if stationary is not None:
        shown = stationary.iloc[:: max(1, len(stationary) // _MOST_POINTS)]
        axes[1].plot(shown["log_probability"], shown["density"], color="black", linewidth=1.2)
        axes[1].set_xlabel("Log stationary probability")
    for panel in axes:
        for row in run.tables["steady_states"].itertuples():
            panel.axhline(row.density, color="0.5", linewidth=0.8, linestyle="--" if row.stable else ":")
    caption = "Dashed lines are the static game's stable equilibria, and dotted lines its unstable ones."
    return finished(figure, "dynamics", "Paths of the density of links", caption)


def _study(run: Run, frame: pd.DataFrame, style: Style) -> Picture | None:
    """The coverage of each estimator's intervals, with a panel for each size."""
    if frame["coverage"].isna().all():
        return None
    sizes = list(frame.groupby("n", sort=False))[-_MOST_PANELS:]
    terms = list(frame["term"].unique())
    height = 0.9 + 0.28 * len(terms)
    figure, axes = panels(len(sizes), across=3, width=PAGE_WIDTH, height=height, sharey=True, sharex=True)
    names = list(frame["estimator"].unique())
    handles = {}
    for panel, (size, block) in zip(axes, sizes, strict=True):
        margin = _NORMAL_QUANTILE * np.sqrt(_COVERAGE * (1 - _COVERAGE) / max(block["converged"].max(), 1))
        panel.axvspan(_COVERAGE - margin, min(1, _COVERAGE + margin), color="0.88", linewidth=0)
        for position, name in enumerate(names):
            heights = dodged(len(terms), position, len(names), spread=0.7)
            coverage = block.loc[block["estimator"] == name, "coverage"]
            handles[name] = dots(panel, coverage, heights, position)
        panel.set(title=f"n = {size}", ylim=(len(terms) - 0.5, -0.5))
    axes[0].set_yticks(range(len(terms)), [wrapped(style.coefficient(run, term)) for term in terms])
    figure.supxlabel("Coverage of 95% intervals", fontsize=9)
    figure.legend(
        list(handles.values()),
        [wrapped(style.name(name)) for name in names],
        loc="outside upper center",
        ncols=min(4, len(names)),
    )
    return finished(
        figure, "coverage", "Coverage", "The band holds 95% of the results of a study whose true coverage is 0.95."
    )
