"""The smooth estimators: the paper's, `iv` and the logit approximation, from the moments to the warnings."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation import bias, checks, diagnostics, variance
from netgame.estimation.checks import (
    confounded,
    contradicted,
    networks_differ,
    rejected_assumptions,
    understated_errors,
)
from netgame.estimation.diagnostics import poor_first_step, solved, weak_spillovers
from netgame.estimation.instruments import (
    Instrument,
    at_the_null,
    instruments,
    score_tests,
    with_intervals,
    with_null_beliefs,
)
from netgame.estimation.moments.links import LinkConditions, LinkMoments, cell_parts
from netgame.estimation.moments.solver import Evaluation, distance
from netgame.estimation.options import advice
from netgame.estimation.problem import Problem
from netgame.estimation.smooth.stages import approach, equilibrium_notices, reach_equilibrium, solve_simulated
from netgame.notices import Failure, Notice, uncertified_notices
from netgame.results import Results


class _Estimated(NamedTuple):
    result: Results
    evaluation: Evaluation  # The moments at the estimates.


def fit_smoothly(problem: Problem) -> Results:
    """The fit and its checks, by any method but simulated moments."""
    null = evaluation = None
    found: list[Instrument] = []
    try:
        null = at_the_null(problem)
        if null is not None and problem.directed and not problem.approximate:
            steps = [conditions.first_step for conditions in problem.system]
            null = with_null_beliefs(null, steps)
            found = instruments(problem, null, steps)
        result, evaluation = _estimated(problem, null, found)
    except Failure as failure:
        result = Results([failure.notice])
    result = _checked(problem, result, evaluation, null)
    return replace(result, checks=with_intervals(result.checks, found))


def _estimated(problem: Problem, null: Evaluation | None, found: list[Instrument]) -> _Estimated:
    """The solution of the moments, with its covariance and the doubts about it."""
    settings = problem.settings
    # Without friends in common the smooth probabilities are exact.
    is_simulated = settings.probabilities == "finite" and not problem.model.separable
    evaluation = approach(problem)
    is_equilibrium = not problem.directed and problem.spillovers.any()
    if is_equilibrium and not settings.allow_unidentified:
        evaluation = reach_equilibrium(problem, evaluation)
    solution = solve_simulated(problem, evaluation) if is_simulated else solved(problem, evaluation)
    evaluation = uncorrected = solution.evaluation
    has_first_step = evaluation.system[0].first_step is not None and not problem.approximate
    if has_first_step and settings.bias_correction:
        evaluation = bias.corrected(problem, evaluation)
    condition = diagnostics.condition_number(evaluation)
    notices = _unidentified(problem, evaluation) if np.isinf(condition) else []
    kind = variance.available(settings.variance, evaluation)
    covariance, variance_notices = variance.covariance(evaluation, kind, problem.names)
    if not np.isinf(condition):
        notices += weak_spillovers(problem, evaluation, covariance, found)
    if has_first_step:
        notices += bias.bias_notices(problem, evaluation, uncorrected, covariance, null)
    if kind != "network" and len(evaluation.parts) > 1:
        notices += networks_differ(problem, *variance.pulls_by_network(evaluation), covariance)
    if is_equilibrium:
        notices += equilibrium_notices(evaluation)
    local = diagnostics.local_solution(evaluation)
    notices += poor_first_step(problem, [conditions.first_step for conditions in evaluation.system])
    notices += variance_notices + local + _method_notices(problem, evaluation, kind)
    first_steps = {conditions.first_step.name for conditions in evaluation.system if conditions.first_step}
    details = {
        "log_quasi_likelihood": evaluation.likelihood,
        "iterations": evaluation.steps,
        "gradient_norm": distance(evaluation),
        "condition_number": condition,
        "first_step": " and ".join(sorted(first_steps)) or "none",
        "method": problem.method,
        "probabilities": settings.probabilities,
        "instrument": settings.instrument or settings.probabilities,
        "moments": settings.moments if problem.paired else "links",
        "variance": kind,
        "bias_corrected": has_first_step and settings.bias_correction,
        "local_solution": bool(local),
    }
    fitted = problem.fitted(
        evaluation.theta,
        problem.free,
        covariance,
        details,
        beliefs=_beliefs(evaluation),
        probabilities=[part.probabilities for part in evaluation.parts],
        simulation_errors=variance.simulation_errors(evaluation) if is_simulated else None,
    )
    return _Estimated(Results(notices, fitted), evaluation)


def _checked(problem: Problem, result: Results, evaluation: Evaluation | None, null: Evaluation | None) -> Results:
    """The result with its checks and score tests, and the warnings that follow from them."""
    fitted = result.fitted
    own = evaluation if evaluation and cell_parts(evaluation) else null
    if own is None:
        return result
    # Weak instruments can fit the cells worse than no spillover does, so the better fit gives the means.
    means = null if null and null.likelihood > own.likelihood else own
    covariance = np.nan_to_num(fitted.covariance) if fitted and own is evaluation else np.zeros((len(own.theta),) * 2)
    each = []
    independent = []
    for conditions, mean, part in zip(own.system, cell_parts(means), cell_parts(own), strict=True):
        network = conditions.network
        local = covariance[np.ix_(conditions.columns, conditions.columns)]
        each += checks.network_checks(network, mean.prediction, part.prediction, local)
        independent.append(checks.sent_degrees(network, mean.prediction, fit=None))
    overall = checks.summed(each)
    notices = rejected_assumptions(problem, overall, offers_dyadic=True)
    if fitted and evaluation:
        if own is evaluation and fitted.method["variance"] not in variance.ROBUST:
            shown = covariance[np.ix_(problem.free, problem.free)]
            notices += understated_errors(problem, evaluation, shown, overall)
        notices += contradicted(problem, fitted.theta, np.nan_to_num(fitted.covariance), overall)
        notices += confounded(problem, overall, checks.summed(independent)[0])
    tests = score_tests(problem, null) if null else []
    by_network = each if len(own.parts) > 1 else []
    return result.adding(notices, overall + tests + by_network)


def _beliefs(evaluation: Evaluation) -> list[Array]:
    """[s, t] for each network: the first step's beliefs or, without one, the fitted proposals."""
    beliefs = []
    for conditions, part in zip(evaluation.system, evaluation.parts, strict=True):
        if conditions.first_step:
            beliefs.append(conditions.first_step.beliefs)
        else:
            assert isinstance(part, LinkMoments)
            beliefs.append(part.smooth.response.probabilities)
    return beliefs


def _unidentified(problem: Problem, evaluation: Evaluation) -> list[Notice]:
    """A warning that the Jacobian is singular, if 'allow_unidentified' is set. Otherwise it raises `Failure`."""
    if not problem.settings.allow_unidentified:
        diagnostics.check_identified(evaluation, problem.names)
        raise Failure(
            "not_identified",
            "Not identified: at the solution some combination of the coefficients moves only cells whose "
            "probability is 0 or 1. Merge rare levels, or drop a term.",
            advice.FEWER_SPILLOVERS,
        )
    message = (
        "Not identified, and fitted only because 'allow_unidentified' is set. The estimates are the solution "
        "nearest the starting values, and their standard errors leave out the directions that the data do not reach."
    )
    return [Notice("not_identified", message)]


def _method_notices(problem: Problem, evaluation: Evaluation, kind: str) -> list[Notice]:
    notices = variance.replaced(problem.settings.variance, kind)
    people = problem.sample.people
    if kind == "dyadic" and people < variance.FEW_PEOPLE:
        message = f"Among only {people} people, 'dyadic' standard errors are too small: 95% intervals cover about 90%."
        notices.append(Notice("small_network", message, advice=(advice.CORRECTED_ERRORS,)))
    if problem.approximate:
        message = "The logit approximation is biased upward for friends in common. Use it only to try specifications."
        notices.append(Notice("approximation", message, advice=(advice.RECOMMENDED_MODEL, advice.PAIR_MOMENTS)))
    corrections = [c.correction for c in evaluation.system if isinstance(c, LinkConditions) and c.correction]
    return notices + uncertified_notices(sum(correction.exact.uncertified for correction in corrections))
