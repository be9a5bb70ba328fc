"""Fitting one problem: the estimators, and the steps that they share."""

from dataclasses import replace
from typing import NamedTuple, Protocol

from netgame.estimation import similarity
from netgame.estimation.centring import Centred
from netgame.estimation.problem import Problem
from netgame.estimation.smooth_fit import fit_smoothly
from netgame.estimation.stages import with_null
from netgame.notices import Failure
from netgame.results import Results
from netgame.runtime.memory import check_draws, check_pairs


class PairBytes(NamedTuple):
    """What one pair of individuals takes at a fit's peak. It is measured, and rounded down."""

    fixed: int
    per_coefficient: int


class Estimator(Protocol):
    """What `fit` needs of a way to estimate. `estimate` may count on `problem.null` if `problem.needs_null`."""

    def estimate(self, problem: Problem) -> Results: ...

    def wants_null(self, problem: Problem) -> bool: ...

    def check_memory(self, problem: Problem) -> None:
        """Raise InputError for a fit that could not end, with the size that would."""


class SmoothEstimator:
    """Solves moments whose link probabilities come from equation (2)."""

    def estimate(self, problem: Problem) -> Results:
        return fit_smoothly(problem)

    def wants_null(self, problem: Problem) -> bool:
        return bool(problem.spillovers.any())

    def check_memory(self, problem: Problem) -> None:
        cost = PairBytes(100, 18) if problem.spillovers.any() else PairBytes(30, 11)
        _check_pairs(problem, cost if problem.model.separable else PairBytes(350, 18))


class SimulatedEstimator:
    """Matches statistics of drawn networks."""

    def estimate(self, problem: Problem) -> Results:
        from netgame.estimation.simulated.fit import fit_by_simulation  # It loads the compiler.

        return fit_by_simulation(problem)

    def wants_null(self, problem: Problem) -> bool:
        return True

    def check_memory(self, problem: Problem) -> None:
        check_draws(problem.settings.draws or 0, problem.sample.people, "estimate.draws")
        _check_pairs(problem, PairBytes(60, 11))


def _check_pairs(problem: Problem, cost: PairBytes) -> None:
    types = max(population.types for population in problem.sample.populations)
    advice = "Drop some terms, fit a part of the network with 'data.nodes.where'"
    check_pairs(types, cost.fixed + cost.per_coefficient * len(problem.terms), "this fit", advice)


def estimator_for(problem: Problem) -> Estimator:
    return SimulatedEstimator() if problem.settings.is_by_draws else SmoothEstimator()


def fit(problem: Problem) -> Results:
    """Estimates, checks and warnings. A fit that fails still has whatever checks its covariate terms allow."""
    centred = Centred.of(problem)
    problem = centred.problem
    estimator = estimator_for(problem)
    try:
        problem = _with_any_null(problem, estimator)
    except Failure as failure:
        results = Results([failure.notice])
    else:
        results = estimator.estimate(problem)
    if problem.directed:
        found = similarity.examine_direction(problem, results)
        results = results.adding(found.notices, found.checks)
    elif results.fitted:
        results = results.adding(similarity.undirected_support(problem))
    return replace(results, fitted=results.fitted and centred.restored(results.fitted))


def _with_any_null(problem: Problem, estimator: Estimator) -> Problem:
    """The problem with the fit of its covariate terms alone, where that is of use."""
    if not any(network.link_count for network in problem.networks):
        raise Failure("not_identified", "Not identified: the network has no links. Check 'data.edges'.")
    try:
        return with_null(problem) if estimator.wants_null(problem) else problem
    except Failure:
        if problem.needs_null:
            raise
        return problem  # Only the score tests are lost.
