"""From replications to bias, root MSE and coverage."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from netgame.errors import listing
from netgame.notices import Notice
from netgame.results import CONVERGED, CRITICAL_VALUE
from netgame.study.replication import StudyPlan

_LEVEL = 0.05
_CAVEATS = {
    "not_identified": (
        "are not identified. They are the solutions nearest the starting values, "
        "so a small error shows only that the search began near the truth"
    ),
    "weakly_identified": "were weakly identified",
    "first_step_bias": "were warned of bias from the first step",
    "local_solution": "are local solutions",
    "uncertified_response": "used a best response that was not proved optimal",
    "approximation": "use the logit approximation, which is biased upward",
}


def replications_table(plan: StudyPlan, results: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """A row for each estimator, replication and coefficient."""
    ordered = sorted(results, key=lambda result: (plan.sizes.index(result["n"]), result["replication"]))
    rows = [
        (name, result["n"], result["replication"], term, estimate, error, fit["status"])
        for name in plan.estimators
        for result in ordered
        for fit in [result["estimators"][name]]
        for term, estimate, error in zip(plan.truth, fit["estimate"], fit["std_error"], strict=True)
    ]
    return pd.DataFrame(rows, columns=["estimator", "n", "replication", "term", "estimate", "std_error", "status"])


def summary_table(plan: StudyPlan, replications: pd.DataFrame) -> pd.DataFrame:
    """A row for each estimator, size and coefficient. Its figures are over the replications that converged."""
    rows = []
    for (name, size, term), group in replications.groupby(["estimator", "n", "term"], sort=False):
        fitted = group[group["status"] == CONVERGED]
        truth = plan.truth[str(term)]
        errors = fitted["estimate"] - truth
        spreads = fitted["std_error"]
        covered = (errors.abs() <= CRITICAL_VALUE * spreads)[spreads.notna()]
        figures = (errors.mean(), np.sqrt((errors**2).mean()), spreads.mean(), covered.mean())
        rows.append((name, size, term, truth, *figures, len(fitted), len(group)))
    columns = ["truth", "bias", "rmse", "mean_std_error", "coverage", "converged", "replications"]
    return pd.DataFrame(rows, columns=["estimator", "n", "term", *columns])


def rejections_table(plan: StudyPlan, results: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """How often each check and score test rejects at 5%, whether or not the fit converged."""
    rows = [
        (name, size, check, p_value < _LEVEL)
        for name in plan.estimators
        for size in plan.sizes
        for result in sorted(results, key=lambda result: result["replication"])
        for check, p_value in result["estimators"][name].get("p_values", {}).items()
        if result["n"] == size and not np.isnan(p_value)
    ]
    frame = pd.DataFrame(rows, columns=["estimator", "n", "check", "rejected"]).astype({"rejected": float})
    return (
        frame.groupby(["estimator", "n", "check"], sort=False)["rejected"]
        .agg(rejected="mean", replications="size")
        .reset_index()
    )


def study_notices(plan: StudyPlan, results: Sequence[dict[str, Any]]) -> list[Notice]:
    """The equilibria's warnings, and how many of each estimator's fits failed or had each warning."""
    ordered = sorted(results, key=lambda result: (result["n"], result["replication"]))
    notices = list(
        dict.fromkeys(Notice(*pair).about(f"n = {result['n']}") for result in ordered for pair in result["notices"])
    )
    for name in plan.estimators:
        fits = [(result["n"], result["estimators"][name]) for result in ordered]
        for status in sorted({fit["status"] for _, fit in fits} - {CONVERGED}):
            sizes = Counter(size for size, fit in fits if fit["status"] == status)
            example = next(fit["message"] for _, fit in fits if fit["status"] == status) or "No equilibrium was found."
            where = listing(f"{count} at n = {size}" for size, count in sizes.items())
            message = (
                f"{name}: {sizes.total()} of {len(fits)} replications failed ({where}), and the summary leaves them "
                f"out. The first: {example}"
            )
            notices.append(Notice(status, message))
        for code, count in Counter(code for _, fit in fits for code in fit["warnings"]).items():
            caveat = _CAVEATS.get(code, "had this warning")
            notices.append(
                Notice(code, f"{name}: {count} of {len(fits)} fits {caveat}.", facts={"fitted_even_so": True})
            )
    return notices
