"""One specification's fit: estimates with their covariance, or the reason why there are none."""

from dataclasses import dataclass, field

import numpy as np

from netgame.common.arrays import Array
from netgame.errors import Failure, Notice, uncertified_notices
from netgame.estimation.finite_fit import solve_simulated
from netgame.estimation.inference import bias, diagnostics, variance
from netgame.estimation.moments.links import CellConditions, CellPart
from netgame.estimation.moments.system import Evaluation
from netgame.estimation.problem import Problem
from netgame.estimation.solver import distance
from netgame.estimation.stages import approach, solved
from netgame.estimation.undirected import equilibrium_notices, reach_equilibrium
from netgame.model.terms.base import Spillover

CONVERGED = "converged"
CRITICAL_VALUE = 1.959963984540054


@dataclass(frozen=True, eq=False)
class Fit:
    """`status` is "converged" or a warning's code. A coefficient without a standard error has NaN variance.

    `beliefs` and `probabilities` hold one [s, t] array a network; undirected beliefs are proposals.
    """

    status: str
    notices: list[Notice]
    names: list[str] = field(default_factory=list)
    theta: Array = field(default_factory=lambda: np.zeros(0))
    covariance: Array = field(default_factory=lambda: np.zeros((0, 0)))
    beliefs: list[Array] = field(default_factory=list)
    probabilities: list[Array] = field(default_factory=list)
    details: dict[str, object] = field(default_factory=dict)

    @property
    def std_errors(self) -> Array:
        return np.sqrt(self.covariance.diagonal())


def fit(problem: Problem) -> Fit:
    try:
        return _fit(problem)
    except Failure as failure:
        return Fit(failure.notice.code, [failure.notice])


def _fit(problem: Problem) -> Fit:
    settings = problem.settings
    if not any(sample.network.link_count for sample in problem.samples):
        raise Failure("not_identified", "Not identified: the network has no links. Check 'data.edges'.")
    # Without friends in common the smooth probabilities are exact.
    is_simulated = settings.probabilities == "finite" and not all(term.separable for term in problem.terms)
    start = approach(problem)
    is_equilibrium = not problem.directed and any(isinstance(term, Spillover) for term in problem.terms)
    if is_equilibrium and not settings.allow_unidentified:
        start = reach_equilibrium(problem, start)
    evaluation = (solve_simulated if is_simulated else solved)(problem, start).evaluation
    has_first_step = evaluation.system[0].first_step is not None and not problem.approximate
    if has_first_step and settings.bias_correction:
        evaluation = bias.corrected(problem, evaluation)
    condition = diagnostics.condition_number(evaluation)
    notices = _unidentified(problem, evaluation) if np.isinf(condition) else []
    kind = variance.available(settings.variance, evaluation)
    free_covariance, variance_notices = variance.covariance(evaluation, kind, problem.names)
    if not np.isinf(condition):
        notices += diagnostics.weak_identification(evaluation, problem.coefficients, free_covariance)
    if has_first_step and len(problem.samples) > 1 and not settings.bias_correction:
        notices += bias.bias_notices(problem, evaluation, free_covariance)
    if is_equilibrium:
        notices += equilibrium_notices(evaluation)
    local = diagnostics.local_solution(evaluation)
    notices += variance_notices + local + _method_notices(problem, evaluation, kind)
    covariance = np.full((len(problem.names),) * 2, np.nan)
    covariance[np.ix_(problem.free, problem.free)] = free_covariance
    if kind == "network" and problem.intercepts > 1:  # One cluster cannot measure its own intercept's error.
        covariance[: problem.intercepts] = covariance[:, : problem.intercepts] = np.nan
    first_steps = {conditions.first_step.name for conditions in evaluation.system if conditions.first_step}
    details = {
        "log_quasi_likelihood": evaluation.likelihood,
        "iterations": evaluation.steps,
        "gradient_norm": distance(evaluation),
        "condition_number": condition,
        "first_step": " and ".join(sorted(first_steps)) or "none",
        "method": "logit" if problem.approximate else "gmm",
        "probabilities": settings.probabilities,
        "instrument": settings.instrument or settings.probabilities,
        "moments": settings.moments if problem.paired else "links",
        "variance": kind,
        "bias_corrected": has_first_step and settings.bias_correction,
        "local_solution": bool(local),
    }
    probabilities = [part.probabilities for part in evaluation.parts]
    return Fit(
        CONVERGED, notices, problem.names, evaluation.theta, covariance, _beliefs(evaluation), probabilities, details
    )


def _beliefs(evaluation: Evaluation) -> list[Array]:
    beliefs = []
    for conditions, part in zip(evaluation.system, evaluation.parts, strict=True):
        if conditions.first_step:
            beliefs.append(conditions.first_step.beliefs)
        else:
            assert isinstance(part, CellPart)
            beliefs.append(part.smooth.response.probabilities)
    return beliefs


def _unidentified(problem: Problem, evaluation: Evaluation) -> list[Notice]:
    if not problem.settings.allow_unidentified:
        diagnostics.check_identified(evaluation, problem.names)
        raise Failure(
            "not_identified",
            "Not identified: at the solution some combination of the coefficients moves only cells whose "
            "probability is 0 or 1. Merge rare levels, or drop a term.",
        )
    message = (
        "Not identified, and fitted only because 'allow_unidentified' is set. The estimates are the solution "
        "nearest the starting values, and their standard errors leave out the directions that the data do not reach."
    )
    return [Notice("not_identified", message)]


def _method_notices(problem: Problem, evaluation: Evaluation, kind: str) -> list[Notice]:
    notices, asked = [], problem.settings.variance
    if problem.approximate:
        message = "The logit approximation is biased upward for friends in common. Use it only to try specifications."
        notices.append(Notice("approximation", message))
    if asked not in (kind, "model"):
        message = f"'variance: {asked}' does not apply to this estimator, so the standard errors are '{kind}'."
        notices.append(Notice("variance_replaced", message))
    corrections = [c.correction for c in evaluation.system if isinstance(c, CellConditions) and c.correction]
    return notices + uncertified_notices(sum(correction.exact.uncertified for correction in corrections))
