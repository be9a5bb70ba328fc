"""The route to the smooth estimates: an easy fit first, and the full one from there."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netgame.common.arrays import Array
from netgame.errors import listing
from netgame.estimation import advice
from netgame.estimation.inference import diagnostics
from netgame.estimation.moments.instruments import Exogenous
from netgame.estimation.moments.links import LinkConditions
from netgame.estimation.moments.system import Evaluation, MomentConditions, evaluate
from netgame.estimation.prediction import BestResponse
from netgame.estimation.problem import Problem
from netgame.estimation.solver import Solution, solve
from netgame.model.terms.base import Spillover
from netgame.model.terms.dependence import Dependence
from netgame.notices import Failure

_FEW_ITERATIONS = 50  # A search that was allowed fewer says nothing about whether there is a root.


class _Retreat(NamedTuple):
    """A way to weaken starting values at which the game has no solution."""

    share: float  # What is kept of the terms that make it a fixed point.
    drop: float = 0  # What is taken from the constants.


_RETREATS = (_Retreat(1), _Retreat(0.5), _Retreat(0.25), _Retreat(0), _Retreat(0, drop=1), _Retreat(0, drop=3))


def with_null(problem: Problem) -> Problem:
    """The problem with the fit of its covariate terms alone, on which instruments and score tests rest."""
    kept = problem.where(lambda term: not isinstance(term, Spillover | Dependence))
    terms = tuple(term for term in problem.terms if not isinstance(term, Spillover | Dependence))
    dyadic = problem.simplified(terms, method="gmm", moments="links", probabilities="population", instrument=None)
    null = np.zeros(len(kept))
    null[kept] = solved(dyadic, approach(dyadic)).evaluation.theta
    return replace(problem, null=null)


def solved(problem: Problem, current: Evaluation, patience: int | None = None) -> Solution:
    """The solution from `current`. Raises a Failure that says why if there is none."""
    if not problem.settings.allow_unidentified:
        diagnostics.check_identified(current, problem.names)
    solution = solve(current, problem.settings.iterations, patience)
    diagnostics.check_converged(solution, problem.names)
    return solution


def approach(problem: Problem) -> Evaluation:
    """The smooth moments at a point from which they can be solved."""
    if problem.instrumented and not problem.settings.allow_unidentified:
        return _instrumented_root(problem)
    return _staged(problem, problem.system)


def _staged(problem: Problem, system: Sequence[MomentConditions], patience: int | None = None) -> Evaluation:
    """The system's moments where the easy terms are fitted and the others are at their starting values."""
    free = problem.free
    hard = _hard(problem)
    current = _feasible(problem, system, problem.start(), free)
    if problem.settings.allow_unidentified or not (hard & free).any():
        return current
    easy = solved(problem, _feasible(problem, _links_only(system), current.theta, free & ~hard), patience)
    return _feasible(problem, system, easy.evaluation.theta, free)


def _instrumented_root(problem: Problem) -> Evaluation:
    """The root, reached straight from the fit without spillovers or, failing that, by way of the separable ones."""
    system = _roughened(problem) if problem.regime.rough_tolerance and _hard(problem).any() else problem.system
    patience = problem.regime.patience
    solution = solve(_identified_start(problem, system), problem.settings.iterations, patience)
    hard = _hard(problem)
    spillovers = problem.spillovers & problem.free
    if solution.outcome != "converged" and (spillovers & hard).any() and (spillovers & ~hard).any():
        with suppress(Failure):
            solution = solve(_staged(problem, system, patience), problem.settings.iterations, patience)
    by_links = spillovers & ~problem.by_pairs
    is_cut_short = solution.outcome == "exhausted" and problem.settings.iterations < _FEW_ITERATIONS
    if solution.outcome != "converged" and by_links.any() and not is_cut_short:
        names = listing(name for name, chosen in zip(problem.names, by_links, strict=True) if chosen)
        remedies = (advice.RECOMMENDED_MODEL, advice.PAIR_MOMENTS) if (by_links & hard).any() else ()
        raise Failure(
            "weak_instruments",
            f"The moments have no root: the instruments do not pin down {names}. Report the score tests, which "
            "need no estimate.",
            *remedies,
            advice.FEWER_SPILLOVERS,
        )
    diagnostics.check_converged(solution, problem.names)
    found = solution.evaluation
    if system is problem.system:
        return found
    exact = evaluate(problem.system, found.theta, problem.free, near=found)
    assert exact is not None  # The same games were solved a moment ago.
    return exact


def _identified_start(problem: Problem, system: Sequence[MomentConditions]) -> Evaluation:
    """The moments at the start, to be handed straight to the solver, which frees their arrays after one step."""
    start = _feasible(problem, system, problem.start(), problem.free)
    diagnostics.check_identified(start, problem.names)
    return start


def _roughened(problem: Problem) -> list[MomentConditions]:
    """The system with rough slopes. With fixed instruments they only steer the search, and exact ones are dear."""
    return [
        replace(conditions, predictor=replace(conditions.predictor, steering=True))
        if isinstance(conditions.predictor, BestResponse)
        else conditions
        for conditions in problem.cells
    ]


def _hard(problem: Problem) -> Array:
    """[coefficient]: whether it belongs to a term that makes link probabilities a fixed point."""
    return problem.where(lambda term: not term.separable if problem.directed else isinstance(term, Spillover))


def _links_only(system: Sequence[MomentConditions]) -> list[MomentConditions]:
    """The system without pair moments, and without a guide that would have to be solved for."""

    def simplified(conditions: LinkConditions) -> LinkConditions:
        guide = conditions.guide if isinstance(conditions.guide, Exogenous) else None
        return replace(conditions, guide=guide, paired=())

    return [simplified(each) if isinstance(each, LinkConditions) else each for each in system]


def _feasible(problem: Problem, system: Sequence[MomentConditions], theta: Array, free: Array) -> Evaluation:
    """The moments at theta or, if the game has no solution there, with weaker spillovers or fewer links."""
    movable = _hard(problem) & problem.free
    constants = problem.free & (np.arange(len(theta)) < problem.intercepts)
    for share, drop in _RETREATS:
        if current := evaluate(system, np.where(movable, share * theta, theta) - drop * constants, free):
            return current
    raise Failure(
        "not_converged",
        "No convergence: the link probabilities have no sparse solution at the fixed and starting values. "
        "Choose smaller ones under 'estimate.fixed' and 'estimate.start'.",
    )
