"""Tables for a Monte Carlo study."""

import pandas as pd

from netgame.errors import listing
from netgame.reporting.style import Style
from netgame.reporting.table import Row, Table, number
from netgame.store.run import Run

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
