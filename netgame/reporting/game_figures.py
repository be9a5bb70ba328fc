"""Figures for runs of `equilibrium`, `limit` and `simulate`."""

import numpy as np
import pandas as pd

from netgame.analysis.baseline import far_baseline
from netgame.reporting.canvas import DASHES, MARKERS, Picture, dots, finished, panels, plain_logarithmic, wrapped
from netgame.reporting.scenario_figures import changes_figure, gainers_figure
from netgame.reporting.style import Style
from netgame.store.run import Run

_MOST_LABELS = 8
_MOST_PANELS = 6


def game_figures(run: Run, style: Style) -> list[Picture]:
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
    """Types are in order of the first covariate. A tick stands at the middle type of each of its levels."""
    if not (covariates := run.record["model"]["covariates"]):
        return {}
    places: dict[str, list[int]] = {}
    for place, levels in enumerate(run.tables["types"]["levels"]):
        places.setdefault(levels[0], []).append(place)
    shown = list(places.items())[:: -(-len(places) // _MOST_LABELS)]
    return {own[len(own) // 2]: wrapped(f"{covariates[0]['name']}={level}", 16) for level, own in shown}


def _equilibria(run: Run, frame: pd.DataFrame, style: Style) -> Picture | None:
    labels = [wrapped(style.name(label), 16) for label in run.tables["types"]["type"]]
    if len(labels) == 1:
        return None
    ticks = dict(enumerate(labels)) if len(labels) <= _MOST_LABELS else _level_ticks(run)
    groups = list(frame.groupby("equilibrium"))[:_MOST_PANELS]
    figure, axes = panels(len(groups), 2, min(7.5, 0.9 + 3.3 * len(groups)), 3.2, sharey=True)
    for panel, (number, cells) in zip(axes, groups, strict=True):
        image = panel.imshow(cells["probability"].to_numpy().reshape(len(labels), -1), cmap="Greys", vmin=0)
        figure.colorbar(image, ax=panel, shrink=0.7)
        panel.set(
            title=f"Equilibrium {number} ({'stable' if cells['stable'].iloc[0] else 'unstable'})",
            xlabel="Receiver's type",
        )
        panel.spines[:].set_visible(True)
        panel.set_xticks(list(ticks), list(ticks.values()), rotation=90 * (len(ticks) > 2), fontsize=7)
        panel.set_yticks(list(ticks), list(ticks.values()), fontsize=7)
    axes[0].set_ylabel("Sender's type")
    caption = "Each panel has its own scale. Types are in the order of the table by type."
    return finished(figure, "equilibria", "Equilibrium link probabilities", caption)


def _counterfactual(run: Run, frame: pd.DataFrame, style: Style) -> Picture | None:
    if far_baseline(run):
        return None
    figure, axes = panels(2, 2, 6.5, 1.6, sharey=True)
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
    frame = frame[frame["max_distance"] > 1e-10].sort_values("n")
    if frame.empty:
        return None
    figure, (panel,) = panels(1, 1, 5, 3.1)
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
    sizes, last = frame["n"].unique(), frame.iloc[-1]
    panel.plot(sizes, last["max_distance"] * last["n"] / sizes / 2, color="0.5", linestyle=":", label="Slope of 1/n")
    plain_logarithmic(panel)
    panel.set(xlabel="People (n)", ylabel="Largest distance from the limit", xticks=sizes)
    panel.legend()
    return finished(figure, "convergence", "Convergence to the limiting game", "Both scales are logarithmic.")


def _dynamics(run: Run, frame: pd.DataFrame, style: Style) -> Picture:
    stationary = run.tables.get("stationary")
    figure, axes = panels(
        1 + (stationary is not None), 2, 6.5, 3, sharey=True, width_ratios=[2.5, 1][: 1 + (stationary is not None)]
    )
    for _, path in frame.groupby("path"):
        axes[0].plot(path["period"], path["density"], color="black", linewidth=0.9)
    axes[0].set(xlabel="Period", ylabel="Density of links", ylim=(0, 1))
    axes[0].locator_params(axis="x", nbins=5)
    if stationary is not None:
        shown = stationary.iloc[:: max(1, len(stationary) // 2000)]
        axes[1].plot(shown["log_probability"], shown["density"], color="black", linewidth=1.2)
        axes[1].set_xlabel("Log stationary probability")
    for panel in axes:
        for row in run.tables["steady_states"].itertuples():
            panel.axhline(row.density, color="0.5", linewidth=0.8, linestyle="--" if row.stable else ":")
    caption = "Dashed lines are the static game's stable equilibria, and dotted lines its unstable ones."
    return finished(figure, "dynamics", "Paths of the density of links", caption)


def _study(run: Run, frame: pd.DataFrame, style: Style) -> Picture | None:
    if frame["coverage"].isna().all():
        return None
    sizes, terms = list(frame.groupby("n", sort=False))[-_MOST_PANELS:], list(frame["term"].unique())
    figure, axes = panels(len(sizes), 3, 6.5, 0.9 + 0.28 * len(terms), sharey=True, sharex=True)
    names, handles = list(frame["estimator"].unique()), {}
    for panel, (size, block) in zip(axes, sizes, strict=True):
        margin = 1.96 * np.sqrt(0.95 * 0.05 / max(block["converged"].max(), 1))
        panel.axvspan(0.95 - margin, min(1, 0.95 + margin), color="0.88", linewidth=0)
        for position, name in enumerate(names):
            heights = np.arange(len(terms)) + 0.7 * ((position + 0.5) / len(names) - 0.5)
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
