"""Tables for a Monte Carlo study."""

import pandas as pd

from netgame.errors import listing
from netgame.reporting.style import Style
from netgame.reporting.table import Row, Table, number
from netgame.store.run import Run


def study_table(run: Run, summary: pd.DataFrame, style: Style) -> Table:
    return (_side_by_side if style.readable else _stacked)(run, summary, style)


def _notes(run: Run) -> list[str]:
    notes = ["Bias, root MSE and coverage of 95% intervals are over the replications that converged."]
    if any(n.code == "not_identified" and "nearest the starting" in n.message for n in run.warnings):
        notes.append(
            "NOT IDENTIFIED: the fits are the solutions nearest their starting values, so small errors are not "
            "evidence that the parameters can be estimated."
        )
    return notes


def _stacked(run: Run, frame: pd.DataFrame, style: Style) -> Table:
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
    estimators, rows = list(frame["estimator"].unique()), []
    for size, block in frame.groupby("n", sort=False):
        for position, (term, group) in enumerate(block.groupby("term", sort=False)):
            figures = [
                cell
                for row in group.itertuples()
                for cell in (number(row.bias, style.digits), number(row.rmse, style.digits), number(row.coverage, 2))
            ]
            rows.append(
                Row([f"{size}" * (position == 0), style.coefficient(run, str(term)), *figures], rule=position == 0)
            )
        converged = [cell for row in group.itertuples() for cell in ("", "", f"{row.converged} of {row.replications}")]
        rows.append(Row(["", "Converged", *converged]))
    header = ["n", "Parameter", *["Bias", "rMSE", "Coverage"] * len(estimators)]
    truth = listing(
        (f"{style.coefficient(run, row.term)} {row.value:g}" for row in run.tables["parameters"].itertuples()), 20
    )
    notes = [f"Simulated data. True values: {truth}.", *_notes(run)]
    return Table("monte_carlo", "Monte Carlo study", header, rows, notes, 2, [style.name(name) for name in estimators])


def rejections_table(run: Run, frame: pd.DataFrame, style: Style) -> Table:
    estimators, rows = list(frame["estimator"].unique()), []
    for (size, check), own in frame.groupby(["n", "check"], sort=False):
        shares = own.set_index("estimator")["rejected"].reindex(estimators)
        rows.append(Row([str(size), str(check), *(number(share) for share in shares)]))
    notes = ["The share of replications in which each rejects at 5%, whether or not the fit converged."]
    return Table("rejections", "Checks and score tests", ["n", "", *map(style.name, estimators)], rows, notes, 2)
