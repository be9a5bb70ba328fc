"""Tables for runs of `equilibrium`, `limit` and `simulate`."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from netgame.analysis.columns import far_baseline
from netgame.errors import counted, listing
from netgame.reporting.labels import Style
from netgame.reporting.scenarios import by_network_table, changes_table, gainers_table
from netgame.reporting.table import Row, Table, caveat_notes, count, decimals, number, precise, with_errors
from netgame.store.run import Run

_MOST_CELL_TYPES = 6
_MOST_ROWS = 40
_PROBABILITY_DIGITS = 6
_OUTCOMES = {"density": "Density", "mean_degree": "Mean degree", "expected_utility": "Expected utility"}


def game_tables(run: Run, style: Style) -> list[Table]:
    """A table to show for each of the run's stored tables that has one."""
    builders: dict[str, Callable[[Run, pd.DataFrame, Style], Table | None]] = {
        "statistics": _equilibria,
        "equilibria": _probabilities,
        "by_type": _by_type,
        "omega": _legendre,
        "counterfactual": _counterfactual,
        "scenarios": changes_table,
        "scenario_people": gainers_table,
        "convergence": _convergence,
        "edges": _networks,
        "paths": _dynamics,
        "summary": study_table,
        "rejections": rejections_table,
    }
    tables = [build(run, run.tables[name], style) for name, build in builders.items() if name in run.tables]
    if "scenarios" in run.tables:
        tables.append(by_network_table(run, run.tables["scenarios"], style))
    return [table for table in tables if table is not None and table.rows]


def _equilibria(run: Run, frame: pd.DataFrame, style: Style) -> Table:
    """A row for each equilibrium: its stability, density and utility."""
    simulated = run.record["simulated"]
    size = round(run.tables["types"]["count"].sum())
    rows = []
    for row in frame.itertuples():
        name = f"{row.equilibrium}{' (selected)' * row.selected}{' (local)' * row.local_only}"
        stability = ["yes" if row.stable else "no", number(row.largest_real_part)]
        density = [number(row.density, _PROBABILITY_DIGITS)]
        if simulated:
            density.append(number(row.density_simulation_se, _PROBABILITY_DIGITS))
        rows.append(Row([name, *stability, *density, number(row.mean_degree, 2), precise(row.expected_utility, 4)]))
    of_density = ["Density", "Sim. s.e."] if simulated else ["Density"]
    header = ["Equilibrium", "Stable", "Feedback", *of_density, "Mean degree", "Utility"]
    game = "the limiting game" if run.command == "limit" else f"the game with {size:,} people"
    notes = [
        "Feedback is the largest real part among the eigenvalues of the best response; below 1 is stable.",
        "Utility is expected utility per possible partner.",
    ]
    if run.command == "limit":
        notes.append(f"Degrees are for {size:,} people.")
    elif not simulated and run.config["equilibrium"]["probabilities"] == "population":
        notes.append("Population probabilities.")
    if frame["local_only"].any():
        notes.append("(local): an equilibrium only if people improve one link at a time.")
    if len(run.tables["types"]) > _MOST_CELL_TYPES:
        details = "equilibria, by_type and omega" if "omega" in run.tables else "equilibria and by_type"
        notes.append(f"The run's {details} tables hold the details by type.")
    return Table("equilibria", f"Equilibria of {game}", header, rows, notes)


def _few_types(run: Run) -> bool:
    """Whether a row for each pair of types would make a short table."""
    return len(run.tables["types"]) <= _MOST_CELL_TYPES


def _probabilities(run: Run, frame: pd.DataFrame, style: Style) -> Table | None:
    """Each equilibrium's probability for each pair of types, if those are few."""
    if not _few_types(run) or (len(run.tables["types"]) == 1 and run.record["model"]["directed"]):
        return None
    keys = {"probability": "Link"} | ({"simulation_se": "Sim. s.e."} if run.record["simulated"] else {})
    keys |= {} if run.record["model"]["directed"] else {"proposal": "Proposal"}
    rows = []
    for row in frame.itertuples():
        values = [number(getattr(row, key), _PROBABILITY_DIGITS) for key in keys]
        rows.append(Row([str(row.equilibrium), style.name(row.sender), style.name(row.receiver), *values]))
    return Table("probabilities", "Probabilities", ["Equilibrium", "Sender", "Receiver", *keys.values()], rows, stubs=3)


def _by_type(run: Run, frame: pd.DataFrame, style: Style) -> Table | None:
    """Each type's degrees and utility. The terminal shows them only for a few types."""
    if (
        len(run.tables["types"]) == 1
        or run.record["model"].get("individual")
        or not (style.readable or _few_types(run))
    ):
        return None
    rows = []
    for row, people in zip(frame.itertuples(), frame["count"], strict=True):
        outcomes = [number(row.out_degree, 2), number(row.in_degree, 2), precise(row.expected_utility, 4)]
        rows.append(Row([str(row.equilibrium), style.name(row.type), count(people), *outcomes]))
    header = ["Equilibrium", "Type", "People", "Out-degree", "In-degree", "Utility"]
    return Table("types", "Degrees and expected utility by type", header, rows, stubs=2)


def _legendre(run: Run, frame: pd.DataFrame, style: Style) -> Table | None:
    """The paper's auxiliary variable, if the types are few."""
    if not _few_types(run):
        return None
    rows = []
    for row in frame[frame["eigenvalue"] != 0].itertuples():
        values = [number(row.eigenvalue, 4), number(row.omega, 4)]
        rows.append(Row([str(row.equilibrium), style.name(row.sender), str(row.component), *values]))
    header = ["Equilibrium", "Sender", "Component", "Eigenvalue", "Omega"]
    notes = ["Omega's mean along each eigenvector of V."]
    return Table("omega", "The Legendre auxiliary variable", header, rows, notes, stubs=3)


def _counterfactual(run: Run, frame: pd.DataFrame, style: Style) -> Table:
    """Each overall outcome in each scenario, unless the baseline is far from the data."""
    if degrees := far_baseline(run):
        rows = [Row([label, number(degree, 2)]) for label, degree in zip(("Baseline", "Fit"), degrees, strict=True)]
        note = (
            "No changes are shown, since the game's own equilibrium is far from the data. Put the change in a "
            "'scenarios' block, which starts from the fitted network."
        )
        return Table("counterfactual", "Counterfactual", ["", "Mean degree"], rows, [note])
    rows = []
    for outcome, label in _OUTCOMES.items():
        rows.append(Row([label], heading=True))
        rows += _outcome_rows(frame[(frame["type"] == "") & (frame["outcome"] == outcome)])
    notes = [
        f"Changed: {listing(_changes(run, style)) or 'nothing'}.",
        "The baseline is the earlier game's equilibrium nearest to its beliefs.",
    ]
    if frame["std_error"].notna().any():
        notes.append("Standard errors, in parentheses, are by the delta method from the estimates' covariance.")
    notes += caveat_notes(run.warnings)
    header = ["", *(name.capitalize() for name in frame["scenario"].unique())]
    return Table("counterfactual", "Counterfactual", header, rows, notes)


def _outcome_rows(own: pd.DataFrame) -> list[Row]:
    """One outcome's levels and changes. `own` has a row for each scenario, the baseline first."""
    digits = decimals(own["value"].abs().max() / 100, least=3)
    changes = own.iloc[1:]
    rows = with_errors(["Level"], list(own["value"]), list(own["std_error"]), digits)
    rows += with_errors(["Change"], [np.nan, *changes["change"]], [np.nan, *changes["change_std_error"]], digits)
    if "simulation_se" in own:
        of_levels = [number(value, digits + 1) for value in own["simulation_se"]]
        of_changes = [number(value, digits + 1) for value in changes["change_simulation_se"]]
        rows.append(Row(["Simulation s.e. of the level", *of_levels]))
        rows.append(Row(["Simulation s.e. of the change", "", *of_changes]))
    if changes["change_std_error"].notna().any():
        for end in ("low", "high"):
            ends = [number(value, digits) for value in changes[f"change_ci_{end}"]]
            rows.append(Row([f"95% interval, {end}", "", *ends]))
    return rows


def _changes(run: Run, style: Style) -> list[str]:
    """The words for each difference between the baseline's game and the new one."""
    parameters = run.tables["parameters"]
    changed = [
        f"{style.coefficient(run, row.term)} from {row.baseline:.4g} to {row.value:.4g}"
        for row in parameters[parameters["value"] != parameters["baseline"]].itertuples()
    ]
    changed += [f"{style.coefficient(run, name)} to 0" for name in run.record.get("baseline_only", [])]
    if "baseline_cap" in run.record:
        old = run.record["baseline_cap"] or "none"
        new = run.record["model"]["max_links"] or "none"
        changed.append(f"the cap on links, from {old} to {new}")
    if run.config["population"]:
        before = run.record["baseline_people"]
        after = round(run.tables["types"]["count"].sum())
        changed.append(
            "the mix of types" if before == after else f"the population, from {before:,} to {after:,} people"
        )
    return changed


def _convergence(run: Run, frame: pd.DataFrame, style: Style) -> Table:
    """The finite game's distance from the limit at each size."""
    rows = []
    for row in frame.sort_values("probabilities", kind="stable").itertuples():
        largest = number(row.max_distance, _PROBABILITY_DIGITS) or "not converged"
        error = number(row.simulation_se, _PROBABILITY_DIGITS) if row.simulation_se else ""
        others = [number(row.n * row.max_distance), number(row.mean_distance, _PROBABILITY_DIGITS)]
        rows.append(Row([count(row.n), row.probabilities, largest, error, *others]))
    header = ["n", "Probabilities", "Largest", "Sim. s.e.", "n x largest", "Mean"]
    notes = ["Absolute differences between equilibrium link probabilities and the limiting ones, over pairs of types."]
    return Table("convergence", "Distance from the limit", header, rows, notes, stubs=2)


def _networks(run: Run, frame: pd.DataFrame, style: Style) -> Table:
    """The size and the density of the first simulated networks."""
    people = run.tables["nodes"].groupby("network").size()
    links = np.bincount(frame["network"], minlength=len(people) + 1)[1:]
    share = run.config["simulate"].get("respondents", 1)
    ends = 1 if run.record["model"]["directed"] else 2
    rows = []
    for (network, size), made in zip(people.items(), links[:_MOST_ROWS], strict=False):
        degree = ends * made / max(1, round(share * size))
        rows.append(Row([str(network), count(size), count(made), precise(degree / (size - 1), 4), number(degree, 2)]))
    response = run.config["simulate"]["response"] or run.config["equilibrium"]["response"] or "global"
    notes = [f"{counted(len(people), 'network')} of {response} best responses to {run.record['beliefs']} beliefs."]
    if share < 1:
        notes.append(f"Only the links of a random {share:.0%} of the people are kept.")
    return Table(
        "networks", "Simulated networks", ["Network", "People", "Links", "Density", "Mean degree"], rows, notes
    )


def _dynamics(run: Run, frame: pd.DataFrame, style: Style) -> Table:
    """The densities of the static equilibria, of the stationary modes, and at the end of each path."""
    rows = [Row(["Equilibria of the static game"], heading=True)]
    rows += [
        Row(["stable" if row.stable else "unstable", number(row.density, _PROBABILITY_DIGITS)])
        for row in run.tables["steady_states"].itertuples()
    ]
    if "stationary" in run.tables:
        stationary = run.tables["stationary"]
        rows.append(Row(["Modes of the stationary distribution"], heading=True))
        rows += [
            Row([f"{row.links:,} links", number(row.density, _PROBABILITY_DIGITS)])
            for row in stationary[stationary["mode"]].itertuples()
        ]
    rows.append(Row([f"After {counted(frame['period'].max(), 'period')}"], heading=True))
    for _, path in list(frame.groupby("path"))[:_MOST_ROWS]:
        rows.append(
            Row([f"from density {path['density'].iloc[0]:.3f}", number(path["density"].iloc[-1], _PROBABILITY_DIGITS)])
        )
    process = run.config["simulate"]["dynamics"]["process"]
    return Table("dynamics", f"{process.capitalize()} updating", ["", "Density"], rows)


# Tables for a Monte Carlo study.

_MOST_TRUE_VALUES = 20


def study_table(run: Run, summary: pd.DataFrame, style: Style) -> Table:
    """Bias, root MSE and coverage: with the estimators side by side in a report, and stacked in a terminal."""
    return _side_by_side(run, summary, style) if style.readable else _stacked(run, summary)


def _notes(run: Run) -> list[str]:
    """The notes that both layouts share."""
    notes = ["Bias, root MSE and coverage of 95% intervals are over the replications that converged."]
    if any(n.code == "not_identified" and n.facts.get("fitted_even_so") for n in run.warnings):
        notes.append(
            "NOT IDENTIFIED: the fits are the solutions nearest their starting values, so small errors are not "
            "evidence that the parameters can be estimated."
        )
    return notes


def _stacked(run: Run, frame: pd.DataFrame) -> Table:
    """The terminal's layout: a block of rows for each estimator and size."""
    rows = []
    for (name, size), group in frame.groupby(["estimator", "n"], sort=False):
        first = group.iloc[0]
        rows.append(
            Row([f"{name}, n = {size}: {first['converged']} of {first['replications']} converged"], heading=True)
        )
        for row in (group.dropna(subset="bias") if first["converged"] else group).itertuples():
            figures = [number(value, 4) for value in (row.truth, row.bias, row.rmse, row.mean_std_error)]
            rows.append(Row([row.term, *figures, number(row.coverage)]))
    header = ["", "Truth", "Bias", "Root MSE", "Mean s.e.", "Coverage"]
    return Table("monte_carlo", f"Monte Carlo study: {run.config['name']}", header, rows, _notes(run))


def _side_by_side(run: Run, frame: pd.DataFrame, style: Style) -> Table:
    """The paper's layout: sizes and parameters down, estimators across."""
    estimators = list(frame["estimator"].unique())
    rows = []
    for size, block in frame.groupby("n", sort=False):
        for position, (term, group) in enumerate(block.groupby("term", sort=False)):
            figures = [
                cell
                for row in group.itertuples()
                for cell in (number(row.bias, style.digits), number(row.rmse, style.digits), number(row.coverage, 2))
            ]
            is_first = position == 0
            rows.append(
                Row([str(size) if is_first else "", style.coefficient(run, str(term)), *figures], rule=is_first)
            )
        converged = [cell for row in group.itertuples() for cell in ("", "", f"{row.converged} of {row.replications}")]
        rows.append(Row(["", "Converged", *converged]))
    header = ["n", "Parameter", *["Bias", "rMSE", "Coverage"] * len(estimators)]
    values = [f"{style.coefficient(run, row.term)} {row.value:g}" for row in run.tables["parameters"].itertuples()]
    truth = listing(values, most=_MOST_TRUE_VALUES)
    notes = [f"Simulated data. True values: {truth}.", *_notes(run)]
    return Table(
        "monte_carlo", "Monte Carlo study", header, rows, notes, stubs=2, spanners=list(map(style.name, estimators))
    )


def rejections_table(run: Run, frame: pd.DataFrame, style: Style) -> Table:
    """How often each check rejects, for each size and estimator."""
    estimators = list(frame["estimator"].unique())
    rows = []
    for (size, check), own in frame.groupby(["n", "check"], sort=False):
        shares = own.set_index("estimator")["rejected"].reindex(estimators)
        rows.append(Row([str(size), str(check), *(number(share) for share in shares)]))
    notes = ["The share of replications in which each rejects at 5%, whether or not the fit converged."]
    return Table("rejections", "Checks and score tests", ["n", "", *map(style.name, estimators)], rows, notes, stubs=2)
