"""The route to the smooth estimates: an easy fit first, and the full one from there."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netgame.common.arrays import Array
from netgame.errors import Failure
from netgame.estimation.inference import diagnostics
from netgame.estimation.moments.links import CellConditions
from netgame.estimation.moments.system import Conditions, Evaluation, evaluate
from netgame.estimation.problem import Problem
from netgame.estimation.solver import Solution, solve
from netgame.model.terms.base import Spillover


def solved(problem: Problem, current: Evaluation) -> Solution:
    if not problem.settings.allow_unidentified:
        diagnostics.check_identified(current, problem.names)
    solution = solve(current, problem.settings.iterations)
    diagnostics.check_converged(solution, problem.names)
    return solution


def approach(problem: Problem) -> Evaluation:
    """The smooth moments at a point from which they can be solved."""
    system, free, hard = problem.system, problem.free, _hard(problem)
    current = _feasible(problem, system, problem.start(), free)
    if problem.settings.allow_unidentified or not hard.any():
        return current
    if (hard & free).any():
        easy = solved(problem, _feasible(problem, _links_only(system), current.theta, free & ~hard))
        current = _feasible(problem, system, easy.evaluation.theta, free)
    return current


def _hard(problem: Problem) -> Array:
    """The terms that make link probabilities a fixed point."""
    return problem.where(lambda term: not term.separable if problem.directed else isinstance(term, Spillover))


def _links_only(system: Sequence[Conditions]) -> list[Conditions]:
    return [replace(c, guide=None, paired=()) if isinstance(c, CellConditions) else c for c in system]


def _feasible(problem: Problem, system: Sequence[Conditions], theta: Array, free: Array) -> Evaluation:
    """The moments at theta or, if the game has no solution there, with weaker spillovers or fewer links."""
    movable = _hard(problem) & problem.free
    constants = problem.free & (np.arange(len(theta)) < problem.intercepts)
    for share, drop in ((1, 0), (0.5, 0), (0.25, 0), (0, 0), (0, 1), (0, 3)):
        if current := evaluate(system, np.where(movable, share * theta, theta) - drop * constants, free):
            return current
    raise Failure(
        "not_converged",
        "No convergence: the link probabilities have no sparse solution at the fixed and starting values. "
        "Choose smaller ones under 'estimate.fixed' and 'estimate.start'.",
    )
