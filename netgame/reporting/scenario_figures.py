"""Figures for a run of scenarios."""

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from netgame.reporting.canvas import Picture, dots, finished, panels, wrapped
from netgame.reporting.labels import Style
from netgame.reporting.scenarios import RESPONSES, final_responses, outcome_label, overall_rows, with_labels
from netgame.store.run import Run

_MOST_PANELS = 12
_MOST_POINTS = 3000


def changes_figure(run: Run, frame: pd.DataFrame, style: Style) -> Picture | None:
    frame = with_labels(overall_rows(run, frame), style)
    outcomes = list(frame.dropna(subset="change").groupby("outcome", sort=False))[:_MOST_PANELS]
    if not outcomes:
        return None
    names = list(frame["scenario"].unique())
    figure, axes = panels(len(outcomes), 3, 6.5, min(0.75 + 0.3 * len(names), 6), sharey=True)
    for panel, (outcome, rows) in zip(axes, outcomes, strict=True):
        handles = []
        for series, response in enumerate(RESPONSES):
            own = rows[rows["response"] == response].set_index("scenario").reindex(names)
            heights = np.arange(len(names)) + 0.3 * (series - 0.5)
            panel.hlines(heights, own["ci_low"], own["ci_high"], color="0.35", linewidth=0.9)
            handles.append(dots(panel, own["change"], heights, 1 - series))
        panel.axvline(0, color="0.6", linewidth=0.7, zorder=0)
        panel.set_title(wrapped(outcome_label(str(outcome), style)))
        panel.xaxis.set_major_locator(MaxNLocator(3))
    axes[0].set_yticks(range(len(names)), [wrapped(name, 20) for name in names])
    axes[0].set_ylim(len(names) - 0.5, -0.5)
    figure.legend(handles, [response.capitalize() for response in RESPONSES], loc="outside upper center", ncols=2)
    return finished(
        figure, "scenarios", "Changes from the baseline", "With 95% intervals. Each panel has its own scale."
    )


def gainers_figure(run: Run, people: pd.DataFrame, style: Style) -> Picture | None:
    scenarios = list(final_responses(with_labels(people, style)).items())[:_MOST_PANELS]
    if not scenarios:
        return None
    figure, axes = panels(len(scenarios), 3, min(6.5, 1.5 + 2.5 * len(scenarios)), 2.2)
    for panel, (name, rows) in zip(axes, scenarios, strict=True):
        rows = rows.iloc[:: len(rows) // _MOST_POINTS + 1]
        before = (rows["out_degree"] + rows["in_degree"]) / 2 - rows["change"]
        panel.plot(before, rows["change"], ".", color="0.2", markersize=2.5, alpha=0.6)
        panel.axhline(0, color="0.6", linewidth=0.7, zorder=0)
        panel.set_title(wrapped(f"{name} ({rows['response'].iloc[0]})"))
    figure.supxlabel("Expected links in the baseline", fontsize=9)
    figure.supylabel("Change", fontsize=9)
    caption = "One dot a person. Links are the mean of those sent and received."
    return finished(figure, "scenario_people", "Who gains and loses links", caption)
