"""Fitting one specification, and judging the result."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation import advice, similarity
from netgame.estimation.centring import Centred
from netgame.estimation.finite_fit import solve_simulated
from netgame.estimation.inference import bias, checks, diagnostics, score, strength, variance, verdicts
from netgame.estimation.inference.instruments import Instrument, instruments, with_intervals, with_null_beliefs
from netgame.estimation.moments.links import CellConditions, CellPart, cell_parts
from netgame.estimation.moments.system import Evaluation
from netgame.estimation.problem import Problem
from netgame.estimation.result import CONVERGED, Fit, full_covariance
from netgame.estimation.solver import distance
from netgame.estimation.stages import approach, solved, with_null
from netgame.estimation.undirected import equilibrium_notices, reach_equilibrium
from netgame.notices import Failure, Notice, uncertified_notices


class _Estimated(NamedTuple):
    result: Fit
    evaluation: Evaluation  # The moments at the estimates.


def fit(problem: Problem) -> Fit:
    """Estimates, checks and warnings. A fit that fails still has whatever checks its covariate terms allow."""
    centred = Centred.of(problem)
    return centred.restored(_fit(centred.problem))


def _fit(problem: Problem) -> Fit:
    try:
        problem = _prepared(problem)
    except Failure as failure:
        result = Fit(failure.notice.code, [failure.notice])
    else:
        if problem.settings.method == "simulated":
            from netgame.estimation.simulated.fit import fit_by_simulation

            result = replace(fit_by_simulation(problem), null=problem.null)
        else:
            result = _fit_smoothly(problem)
    if not problem.directed:
        doubts = similarity.undirected_support(problem) if result.status == CONVERGED else []
        return replace(result, notices=result.notices + doubts)
    found = similarity.examine_direction(problem, result)
    return replace(result, notices=result.notices + found.notices, checks=result.checks + found.checks)


def _fit_smoothly(problem: Problem) -> Fit:
    """The fit and its checks, by any method but simulated moments."""
    null = evaluation = None
    found: list[Instrument] = []
    try:
        null = score.at_the_null(problem)
        if null is not None and problem.directed and not problem.approximate:
            steps = [conditions.first_step for conditions in problem.system]
            null = with_null_beliefs(null, steps)
            found = instruments(problem, null, steps)
        result, evaluation = _estimated(problem, null, found)
    except Failure as failure:
        result = Fit(failure.notice.code, [failure.notice])
    result = _checked(problem, result, evaluation, null)
    return replace(result, checks=with_intervals(result.checks, found))


def _prepared(problem: Problem) -> Problem:
    """The problem with the fit of its covariate terms alone, where that is of use."""
    if not any(sample.network.link_count for sample in problem.samples):
        raise Failure("not_identified", "Not identified: the network has no links. Check 'data.edges'.")
    if not (problem.spillovers.any() or problem.settings.method == "simulated"):
        return problem
    try:
        return with_null(problem)
    except Failure:
        if problem.settings.method in ("iv", "simulated") or problem.is_linear:
            raise
        return problem  # Only the score tests are lost.


def _estimated(problem: Problem, null: Evaluation | None, found: list[Instrument]) -> _Estimated:
    """Solve the moments, and find the estimates' covariance and the doubts about them."""
    settings = problem.settings
    # Without friends in common the smooth probabilities are exact.
    is_simulated = settings.probabilities == "finite" and not all(term.separable for term in problem.terms)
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
        notices += strength.weak_spillovers(problem, evaluation, covariance, found)
    if has_first_step:
        notices += bias.bias_notices(problem, evaluation, uncorrected, covariance, null)
    if kind != "network" and len(evaluation.parts) > 1:
        notices += verdicts.networks_differ(problem, *variance.pulls_by_network(evaluation), covariance)
    if is_equilibrium:
        notices += equilibrium_notices(evaluation)
    local = diagnostics.local_solution(evaluation)
    notices += strength.poor_first_step(problem, [conditions.first_step for conditions in evaluation.system])
    notices += variance_notices + local + _method_notices(problem, evaluation, kind)
    first_steps = {conditions.first_step.name for conditions in evaluation.system if conditions.first_step}
    details = {
        "log_quasi_likelihood": evaluation.likelihood,
        "iterations": evaluation.steps,
        "gradient_norm": distance(evaluation),
        "condition_number": condition,
        "first_step": " and ".join(sorted(first_steps)) or "none",
        "method": "logit" if problem.approximate else "iv" if settings.method == "iv" else "gmm",
        "probabilities": settings.probabilities,
        "instrument": settings.instrument or settings.probabilities,
        "moments": settings.moments if problem.paired else "links",
        "variance": kind,
        "bias_corrected": has_first_step and settings.bias_correction,
        "local_solution": bool(local),
    }
    result = Fit(
        CONVERGED,
        notices,
        names=problem.names,
        theta=evaluation.theta,
        covariance=full_covariance(problem, problem.free, covariance, kind),
        beliefs=_beliefs(evaluation),
        probabilities=[part.probabilities for part in evaluation.parts],
        details=details,
        simulation_errors=variance.simulation_errors(evaluation) if is_simulated else None,
    )
    return _Estimated(result, evaluation)


def _checked(problem: Problem, result: Fit, evaluation: Evaluation | None, null: Evaluation | None) -> Fit:
    """The result with its checks and score tests, and the warnings that follow from them."""
    own = evaluation if evaluation and cell_parts(evaluation) else null
    if own is None:
        return result
    # Weak instruments can fit the cells worse than no spillover does, so the better fit gives the means.
    means = null if null and null.likelihood > own.likelihood else own
    covariance = np.nan_to_num(result.covariance) if own is evaluation else np.zeros((len(own.theta),) * 2)
    each = []
    independent = []
    for conditions, mean, part in zip(own.system, cell_parts(means), cell_parts(own), strict=True):
        network = conditions.network
        local = covariance[np.ix_(conditions.columns, conditions.columns)]
        each += checks.network_checks(network, mean.prediction, part.prediction, local)
        independent.append(checks.sent_degrees(network, mean.prediction, fit=None))
    overall = checks.summed(each)
    notices = verdicts.rejected_assumptions(problem, overall)
    if evaluation is not None:
        if own is evaluation and result.details["variance"] not in variance.ROBUST:
            shown = covariance[np.ix_(problem.free, problem.free)]
            notices += verdicts.understated_errors(problem, evaluation, shown, overall)
        notices += verdicts.contradicted(problem, result.theta, np.nan_to_num(result.covariance), overall)
        notices += verdicts.confounded(problem, overall, checks.summed(independent)[0])
    tests = score.score_tests(problem, null) if null else []
    by_network = each if len(own.parts) > 1 else []
    return replace(result, notices=result.notices + notices, checks=overall + tests + by_network)


def _beliefs(evaluation: Evaluation) -> list[Array]:
    """[s, t] for each network: the first step's beliefs or, without one, the fitted proposals."""
    beliefs = []
    for conditions, part in zip(evaluation.system, evaluation.parts, strict=True):
        if conditions.first_step:
            beliefs.append(conditions.first_step.beliefs)
        else:
            assert isinstance(part, CellPart)
            beliefs.append(part.smooth.response.probabilities)
    return beliefs


def _unidentified(problem: Problem, evaluation: Evaluation) -> list[Notice]:
    """For a singular Jacobian: a warning if 'allow_unidentified' is set. Otherwise it raises a Failure."""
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
    people = sum(sample.network.population.size for sample in problem.samples)
    if kind == "dyadic" and people < variance.FEW_PEOPLE:
        message = f"Among only {people} people, 'dyadic' standard errors are too small: 95% intervals cover about 90%."
        notices.append(Notice("small_network", message, advice=(advice.CORRECTED_ERRORS,)))
    if problem.approximate:
        message = "The logit approximation is biased upward for friends in common. Use it only to try specifications."
        notices.append(Notice("approximation", message, advice=(advice.RECOMMENDED_MODEL, advice.PAIR_MOMENTS)))
    corrections = [c.correction for c in evaluation.system if isinstance(c, CellConditions) and c.correction]
    return notices + uncertified_notices(sum(correction.exact.uncertified for correction in corrections))
