"""Tables for a run of scenarios."""

import numpy as np
import pandas as pd

from netgame.errors import counted
from netgame.reporting.style import Style
from netgame.reporting.table import Cell, Row, Table, caveat_notes, count, decimals, interval, number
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
