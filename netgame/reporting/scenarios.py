"""Tables and figures for a run of scenarios."""

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from netgame.errors import counted
from netgame.reporting.canvas import Picture, dots, finished, panels, wrapped
from netgame.reporting.table import Cell, Row, Style, Table, caveat_notes, count, decimals, interval, number
from netgame.scenarios.outcomes import label_of
from netgame.store.run import Run

RESPONSES = ("direct", "equilibrium")
_NOTABLE = 0.1  # Links.


def outcome_label(outcome: str, style: Style) -> str:
    if not style.readable:
        return outcome
    return style.labels.get(outcome) or label_of(outcome)


def changes_table(run: Run, frame: pd.DataFrame, style: Style) -> Table:
    rows = []
    is_tipping = False
    tipping = run.record.get("tipping", frame["scenario"].unique())  # Until 0.3, nothing else left a response out.
    for name, scenario in frame.dropna(subset="value").groupby("scenario", sort=False):
        rows.append(Row([style.name(str(name))], heading=True))
        for outcome, own in scenario.groupby("outcome", sort=False):
            by_response = own.set_index("response")
            first = own.iloc[0]
            digits = min(decimals(own["std_error"].max(), style.digits), style.digits + 1)
            changes: list[Cell] = []
            ranges: list[Cell] = []
            for response in RESPONSES:
                if response not in by_response.index:
                    is_tipping |= name in tipping
                    changes.append("tips" if name in tipping else "not found")
                    ranges.append("")
                    continue
                row = by_response.loc[response]
                changes.append(number(row["change"], digits))
                ranges.append(interval(row["ci_low"], row["ci_high"], digits) if row["std_error"] > 0 else "")
            levels = [number(first["observed"], style.digits), number(first["baseline"], style.digits)]
            rows.append(Row([outcome_label(str(outcome), style), *levels, *changes]))
            rows += [Row(["95% interval", "", "", *ranges], tight=True)] if any(ranges) else []
    notes = [
        "The baseline is the fit. In the direct response people choose again with their beliefs held, and in "
        "equilibrium the beliefs follow. Intervals carry the estimates' error, and a coefficient that is set has none."
    ]
    if draws := run.record["scenario_draws"]:
        largest = (frame["simulation_se"] / frame["baseline"].abs()).where(frame["outcome"] != "isolated").max()
        notes.append(
            f"They include the error of {counted(draws, 'draw')}, which the run's table gives as simulation_se"
            + (f" (at most {largest:.1%} of a baseline, isolated people aside)." if largest > 0 else ".")
        )
    notes += ["'tips': there is no equilibrium near the fitted network."] * is_tipping
    notes += caveat_notes(run.warnings)
    header = ["", "Observed", "Baseline", "Direct change", "Equilibrium change"]
    return Table("scenarios", "Scenarios", header, rows, notes)


def final_responses(people: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each scenario's people in equilibrium or, if it tips, in the direct response. `change` counts both ends."""
    found = {}
    for name, rows in people.dropna(subset="out_degree_change").groupby("scenario", sort=False):
        rows = rows[rows["response"] == rows["response"].iloc[-1]]
        found[str(name)] = rows.assign(change=(rows["out_degree_change"] + rows["in_degree_change"]) / 2)
    return found


def gainers_table(run: Run, people: pd.DataFrame, style: Style) -> Table:
    rows = []
    for name, own in final_responses(people).items():
        change = own["change"]
        counts = [count((change > _NOTABLE).sum()), count((change < -_NOTABLE).sum())]
        extremes: list[Cell] = []
        for place, sign in ((change.idxmax(), 1), (change.idxmin(), -1)):
            person = own.at[place, "id"]
            who = "" if pd.isna(person) else f" ({person})"
            extremes.append(f"{change[place]:+.2f}{who}" if sign * change[place] > _NOTABLE else "")
        rows.append(Row([style.name(name), own["response"].iloc[0], *counts, number(np.median(change), 2), *extremes]))
    header = ["", "Response", "Gain", "Lose", "Median", "Largest gain", "Largest loss"]
    notes = [
        f"People whose expected links, as the mean of those sent and received, change by more than {_NOTABLE}. Ids are "
        "in parentheses. Those who arrive or leave are not counted. The run's scenario_people table has everyone."
    ]
    return Table("scenario_people", "Who gains and loses links", header, rows, notes, stubs=2)


# Figures for a run of scenarios.

_MOST_PANELS = 12
_MOST_POINTS = 3000


def changes_figure(run: Run, frame: pd.DataFrame, style: Style) -> Picture | None:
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
    axes[0].set_yticks(range(len(names)), [wrapped(style.name(name), 20) for name in names])
    axes[0].set_ylim(len(names) - 0.5, -0.5)
    figure.legend(handles, [response.capitalize() for response in RESPONSES], loc="outside upper center", ncols=2)
    return finished(
        figure, "scenarios", "Changes from the baseline", "With 95% intervals. Each panel has its own scale."
    )


def gainers_figure(run: Run, people: pd.DataFrame, style: Style) -> Picture | None:
    scenarios = list(final_responses(people).items())[:_MOST_PANELS]
    if not scenarios:
        return None
    figure, axes = panels(len(scenarios), 3, min(6.5, 1.5 + 2.5 * len(scenarios)), 2.2)
    for panel, (name, rows) in zip(axes, scenarios, strict=True):
        rows = rows.iloc[:: len(rows) // _MOST_POINTS + 1]
        before = (rows["out_degree"] + rows["in_degree"]) / 2 - rows["change"]
        panel.plot(before, rows["change"], ".", color="0.2", markersize=2.5, alpha=0.6)
        panel.axhline(0, color="0.6", linewidth=0.7, zorder=0)
        panel.set_title(wrapped(f"{style.name(name)} ({rows['response'].iloc[0]})"))
    figure.supxlabel("Expected links in the baseline", fontsize=9)
    figure.supylabel("Change", fontsize=9)
    caption = "One dot a person. Links are the mean of those sent and received."
    return finished(figure, "scenario_people", "Who gains and loses links", caption)
