"""Tables for a run of scenarios."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from netgame.errors import counted
from netgame.reporting.labels import Style, joined
from netgame.reporting.table import Cell, Row, Table, caveat_notes, chosen, count, decimals, interval, number
from netgame.scenarios.outcomes import wording_of
from netgame.store.run import Run

RESPONSES = ("direct", "equilibrium")
_NOTABLE = 0.1  # Links.


def outcome_label(outcome: str, style: Style) -> str:
    """What a table calls an outcome. A label for a covariate serves the share of links within it."""
    if not style.readable:
        return outcome
    return style.name(outcome, joined(*wording_of(outcome, style.name)))


def overall_rows(run: Run, frame: pd.DataFrame) -> pd.DataFrame:
    """The rows for all the networks together, with their specification. Until 0.3 a run had one of each."""
    if "network" not in frame:
        return frame.assign(specification=run.config["from"]["specification"] or "")
    return frame[frame["network"] == ""] if frame["network"].nunique() > 1 else frame


def changes_table(
    run: Run, frame: pd.DataFrame, style: Style, columns: Sequence[str] | None = None, rows: Sequence[str] | None = None
) -> Table:
    """Each scenario's changes in all the networks together, with the specifications side by side.

    `columns` chooses among the specifications, and `rows` among the outcomes.
    """
    networks = frame["network"].nunique() - 1 if "network" in frame else 0
    frame = overall_rows(run, frame).dropna(subset="value")
    specifications = list(frame["specification"].unique())
    outcomes = list(frame["outcome"].unique())
    specifications = chosen(columns or specifications, {name: [name] for name in specifications}, "columns")
    outcomes = chosen(rows or outcomes, {name: [name] for name in outcomes}, "rows")

    # Side by side, the direct response is shown only where it has to stand in for an equilibrium.
    has_all_equilibria = 2 * (frame["response"] == RESPONSES[1]).sum() == len(frame)
    responses = RESPONSES[1:] if len(specifications) > 1 and has_all_equilibria else RESPONSES
    lines = []
    for name, scenario in frame.groupby("scenario", sort=False):
        lines.append(Row([style.name(str(name))], heading=True))
        absent = {own: "tips" if _tips(run, own, str(name)) else "not found" for own in specifications}
        for outcome in (outcome for outcome in outcomes if outcome in set(scenario["outcome"])):
            lines += _outcome_rows(
                outcome_label(outcome, style), scenario[scenario["outcome"] == outcome], responses, absent, style
            )

    is_forecast = any(notice.code == "forecast" for notice in run.warnings)
    notes = [
        "The last wave is observed, and the baseline is the forecast of the next."
        if is_forecast
        else "The baseline is the fit.",
        "In the direct response people choose again with their beliefs held, and in equilibrium the beliefs follow. "
        "Without spillovers the two are the same. Intervals carry the estimates' error, and a coefficient that is set "
        "has none.",
    ]
    if draws := run.record["scenario_draws"]:
        largest = (frame["simulation_se"] / frame["baseline"].abs()).where(frame["outcome"] != "isolated").max()
        notes.append(
            f"They include the error of {counted(draws, 'draw')}, which the run's table gives as simulation_se"
            + (f" (at most {largest:.1%} of a baseline, isolated people aside)." if largest > 0 else ".")
        )
    notes += [f"The figures are for all {networks} networks together."] * (networks > 1)
    caveats = ["'tips': there is no equilibrium near the fitted network."] * any("tips" in row.cells for row in lines)
    caveats += caveat_notes(run.warnings)
    of_each = ["Baseline", *(f"{response.capitalize()} change" for response in responses)]
    table = Table("scenarios", "Scenarios", ["", "Observed", *of_each], lines, notes, caveats=caveats)
    if len(specifications) < 2:
        return table
    header = ["", "Observed", *of_each * len(specifications)]
    return replace(table, header=header, stubs=2, spanners=[style.name(name) for name in specifications])


def _tips(run: Run, specification: str, scenario: str) -> bool:
    """Whether a scenario has no equilibrium. Until 0.3, nothing else left a response out."""
    if "tipping_in" in run.record:
        return [specification, scenario] in run.record["tipping_in"]
    return scenario in run.record.get("tipping", [scenario])


def _outcome_rows(
    label: str, frame: pd.DataFrame, responses: Sequence[str], absent: Mapping[str, str], style: Style
) -> list[Row]:
    """One outcome's changes, and their intervals. `absent` has each specification's word for a lacking response."""
    digits = min(decimals(frame["std_error"].max(), style.digits), style.digits + 1)
    cells: list[Cell] = [label, number(frame["observed"].iloc[0], style.digits)]
    ranges: list[Cell] = ["95% interval", ""]
    for specification, word in absent.items():
        own = frame[frame["specification"] == specification].set_index("response")
        cells.append(number(own["baseline"].max(), style.digits))
        ranges.append("")
        for response, row in own.reindex(responses).iterrows():
            cells.append(number(row["change"], digits) if response in own.index or own.empty else word)
            ranges.append(interval(row["ci_low"], row["ci_high"], digits) if row["std_error"] > 0 else "")
    return [Row(cells), *([Row(ranges, tight=True)] if any(ranges[1:]) else [])]


def by_network_table(run: Run, frame: pd.DataFrame, style: Style) -> Table | None:
    """Each network's changes in equilibrium or, where it has none, in the direct response. Only a report shows it."""
    if not style.readable or "network" not in frame or frame["network"].nunique() < 2:
        return None
    frame = with_labels(frame[frame["network"] != ""].dropna(subset="change"), style)
    outcomes = list(frame["outcome"].unique())
    rows = []
    for name, scenario in frame.groupby("scenario", sort=False):
        rows.append(Row([str(name)], heading=True))
        for network, own in scenario.groupby("network", sort=False):
            response = own["response"].iloc[-1]
            changes = own[own["response"] == response].set_index("outcome")["change"].reindex(outcomes)
            rows.append(Row([str(network), response, *(number(change, style.digits) for change in changes)]))
    header = ["Network", "Response", *(outcome_label(outcome, style) for outcome in outcomes)]
    notes = ["The run's scenarios table has each change's standard error."]
    return Table("scenario_networks", "Changes in each network", header, rows, notes, stubs=2)


def with_labels(frame: pd.DataFrame, style: Style) -> pd.DataFrame:
    """The rows with each scenario's label in place of its name, and its specification's too if there are several."""
    names = frame["scenario"].map(lambda name: str(style.name(name)))
    if "specification" in frame and frame["specification"].nunique() > 1:
        names = names + ", " + frame["specification"].map(lambda name: str(style.name(name)))
    return frame.assign(scenario=names)


def final_responses(people: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each scenario's people in equilibrium or, if it tips, in the direct response. `change` counts both ends."""
    found = {}
    for name, rows in people.dropna(subset="out_degree_change").groupby("scenario", sort=False):
        networks = rows["network"] if "network" in rows else rows["scenario"]
        rows = rows[rows["response"] == rows["response"].groupby(networks).transform("last")]
        found[str(name)] = rows.assign(change=(rows["out_degree_change"] + rows["in_degree_change"]) / 2)
    return found


def gainers_table(run: Run, people: pd.DataFrame, style: Style) -> Table:
    rows = []
    for name, own in final_responses(with_labels(people, style)).items():
        change = own["change"]
        counts = [count((change > _NOTABLE).sum()), count((change < -_NOTABLE).sum())]
        extremes: list[Cell] = []
        for place, sign in ((change.idxmax(), 1), (change.idxmin(), -1)):
            person = own.at[place, "id"]
            who = "" if pd.isna(person) else f" ({person})"
            extremes.append(f"{change[place]:+.2f}{who}" if sign * change[place] > _NOTABLE else "")
        rows.append(Row([name, own["response"].iloc[0], *counts, number(np.median(change), 2), *extremes]))
    header = ["", "Response", "Gain", "Lose", "Median", "Largest gain", "Largest loss"]
    notes = [
        f"People whose expected links, as the mean of those sent and received, change by more than {_NOTABLE}. Ids are "
        "in parentheses. Those who arrive or leave are not counted. The run's scenario_people table has everyone."
    ]
    return Table("scenario_people", "Who gains and loses links", header, rows, notes, stubs=2)
