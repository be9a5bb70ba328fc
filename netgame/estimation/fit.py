"""Fitting one problem: the estimators, and the steps that they share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from math import prod
from typing import NamedTuple, Protocol

import numpy as np

from netgame.common import limits
from netgame.common.arrays import Array, positive
from netgame.errors import InputError
from netgame.estimation.direction_checks import examine_direction, undirected_support
from netgame.estimation.misfit import not_positive_definite, poor_fit, with_clustering
from netgame.estimation.problem import Problem
from netgame.estimation.smooth.fit import fit_smoothly
from netgame.estimation.smooth.stages import with_null
from netgame.fitted import FittedModel
from netgame.model.game import Model
from netgame.model.terms.base import Term
from netgame.model.terms.covariates import CovariateTerm, Levelled, Product, factors_of
from netgame.notices import Failure
from netgame.results import Results
from netgame.runtime.resources import check_draws, check_pairs

# Fitting with covariates measured from their means, where they lie far from zero, as years and dates do. Such a
# covariate is nearly collinear with the constant, and a product of two is more so. The centred model is the same model
# in other coordinates, so its coefficients are turned back exactly.

_FAR = 20  # Standard deviations from zero. Nearer than this, centring would change nothing.


@dataclass(frozen=True, eq=False)
class Centred:
    """A problem whose far covariates are measured from their means.

    `problem` has the centred terms, and `back` [coefficient, coefficient] turns its theta into the user's.
    """

    problem: Problem
    back: Array
    model: Model  # The user's own.

    @classmethod
    def of(cls, problem: Problem) -> "Centred":
        """A factor is centred only if the model can take that up, which needs free terms of every lower order."""
        origins = {} if problem.settings.allow_unidentified else _far_means(problem)
        places = {_key(factors_of(term)): [place] for place, term in enumerate(problem.coefficients)}
        places[()] = list(range(problem.intercepts))
        free = {key for key, own in places.items() if problem.free[own].all()}
        while stuck := [term for term in problem.terms if not _expansion(term, origins).keys() <= free]:
            origins = {factor: mean for factor, mean in origins.items() if factor not in factors_of(stuck[0])}
        back = np.eye(len(problem.names))
        for place, term in enumerate(problem.coefficients):
            for key, weight in _expansion(term, origins).items():
                back[places[key], place] += weight
        if not origins:
            return cls(problem, back, problem.model)
        # A starting value means something else for a coefficient that takes up a shift.
        unmoved = [name for name, row in zip(problem.names, back, strict=True) if np.count_nonzero(row) == 1]
        given = problem.truth if isinstance(problem.settings.start, str) else problem.settings.start
        settings = problem.settings.model_copy(
            update={"start": {name: given[name] for name in unmoved if name in given}}
        )
        terms = tuple(_measured_from(origins, term) for term in problem.terms)
        return cls(replace(problem, model=replace(problem.model, terms=terms), settings=settings), back, problem.model)

    def restored(self, fit: FittedModel) -> FittedModel:
        """The fit in the user's coordinates, with a root of its covariance that rounding has not spoilt."""
        back = self.back
        known = np.nan_to_num(fit.covariance)
        covariance = np.where(np.isnan(fit.covariance), np.nan, back @ known @ back.T)
        noise = fit.simulation_errors
        if noise is not None:  # Each centred coefficient's is about the same share of its standard error.
            noise = noise * np.sqrt(covariance.diagonal() / positive(known.diagonal()))
        return replace(
            fit,
            model=self.model,
            theta=back @ fit.theta,
            covariance=covariance,
            root=back @ fit.root,
            simulation_errors=noise,
            null=None if fit.null is None else back @ fit.null,
        )


def _key(factors: Iterable[CovariateTerm]) -> tuple[str, ...]:
    return tuple(sorted(factor.name for factor in factors))


def _far_means(problem: Problem) -> dict[CovariateTerm, float]:
    """The means of the numeric factors that lie far from zero."""
    factors = {factor for term in problem.terms for factor in factors_of(term)}
    means: dict[CovariateTerm, float] = {}
    for factor in factors:
        if isinstance(factor, Levelled) and factor.level is None:
            values = np.concatenate([factor.values_among(network.population) for network in problem.networks])
            if abs(values.mean()) > _FAR * values.std() and np.ptp(values) > 0:
                means[factor] = float(values.mean())
    return means


def _expansion(term: Term, origins: Mapping[CovariateTerm, float]) -> dict[tuple[str, ...], float]:
    """The terms of lower order that appear when this term's factors are measured from their origins, with weights."""
    factors = factors_of(term)
    shifted = [place for place, factor in enumerate(factors) if factor in origins]
    weights: dict[tuple[str, ...], float] = {}
    for number in range(1, len(shifted) + 1):
        for replaced in combinations(shifted, number):
            key = _key(factor for place, factor in enumerate(factors) if place not in replaced)
            weights[key] = weights.get(key, 0.0) + prod(-origins[factors[place]] for place in replaced)
    return weights


def _measured_from(origins: Mapping[CovariateTerm, float], term: Term) -> Term:
    factors = tuple(replace(factor, origin=origins.get(factor, 0.0)) for factor in factors_of(term))
    if isinstance(term, Product):
        return Product(factors)
    return factors[0] if factors else term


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
    """The estimators that solve moment conditions whose link probabilities come from equation (2)."""

    def estimate(self, problem: Problem) -> Results:
        return fit_smoothly(problem)

    def wants_null(self, problem: Problem) -> bool:
        return bool(problem.spillovers.any())

    def check_memory(self, problem: Problem) -> None:
        cost = PairBytes(100, 18) if problem.spillovers.any() else PairBytes(30, 11)
        _check_pairs(problem, cost if problem.model.separable else PairBytes(350, 18))


class SimulatedEstimator:
    """The method of simulated moments, which matches statistics of drawn networks."""

    def estimate(self, problem: Problem) -> Results:
        from netgame.estimation.simulated.fit import fit_by_simulation  # It loads the compiler.

        return fit_by_simulation(problem)

    def wants_null(self, problem: Problem) -> bool:
        return True

    def check_memory(self, problem: Problem) -> None:
        check_draws(problem.settings.draws or 0, problem.sample.people, "estimate.draws")
        _check_pairs(problem, PairBytes(60, 11))
        if (links := sum(network.link_count for network in problem.networks)) > limits.DRAWN_LINKS:
            raise InputError(
                f"There are {links:,} links, and a fit by simulated moments takes at most {limits.DRAWN_LINKS:,}. "
                f"Fit a "
                "part of the data with 'data.nodes.where', or leave out 'model.dependence'."
            )


def _check_pairs(problem: Problem, cost: PairBytes) -> None:
    types = max(population.types for population in problem.sample.populations)
    advice = "Drop some terms, fit a part of the network with 'data.nodes.where'"
    check_pairs(types, cost.fixed + cost.per_coefficient * len(problem.terms), "this fit", advice)


def estimator_for(problem: Problem) -> Estimator:
    return SimulatedEstimator() if problem.settings.method == "simulated" else SmoothEstimator()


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
    results = with_clustering(problem, results)
    results = results.adding(poor_fit(problem, results))
    if results.fitted and not {"indefinite_variance", "not_identified"} & {notice.code for notice in results.notices}:
        results = results.adding(not_positive_definite(results.fitted))
    if problem.directed:
        found = examine_direction(problem, results)
        results = results.adding(found.notices, found.checks)
    elif results.fitted:
        results = results.adding(undirected_support(problem))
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
