"""The route to the estimates: an easy fit first, the full one from there, then the finite-n correction."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netgame.arrays import Array
from netgame.errors import Failure
from netgame.estimation import diagnostics
from netgame.estimation.correction import correction_slopes, simulate_correction
from netgame.estimation.moments import CellConditions, CellPart, Conditions, Evaluation, evaluate
from netgame.estimation.prediction import MutualConsent
from netgame.estimation.problem import Problem
from netgame.estimation.solver import Solution, distance, solve, whitener
from netgame.estimation.variance import simulation_variance
from netgame.game.condition import Condition
from netgame.model.terms import Spillover
from netgame.progress import track

_SIMULATION_ROUNDS = 12
_SHOCKS_FOR_A_FIT = 4_000_000


def find_estimates(problem: Problem) -> Solution:
    settings = problem.settings
    # These are the terms that make link probabilities a fixed point.
    hard = problem.where(lambda term: not term.separable if problem.directed else isinstance(term, Spillover))
    current, iterations = _feasible(problem, problem.system, problem.start(), problem.free, hard), 0
    if (hard & problem.free).any() and not settings.allow_unidentified:
        easy = _solved(
            problem,
            _feasible(problem, _links_only(problem.system), current.theta, problem.free & ~hard, hard),
        )
        current, iterations = (
            _feasible(problem, problem.system, easy.evaluation.theta, problem.free, hard),
            easy.iterations,
        )
    if not problem.directed and hard.any() and not settings.allow_unidentified:
        current, more = _through_folds(problem, current)
        iterations += more
    if settings.probabilities == "finite" and problem.where(lambda term: not term.separable).any():
        solution = _with_finite_probabilities(problem, current)
    else:
        solution = _solved(problem, current)
    return replace(solution, iterations=iterations + solution.iterations)


def _links_only(system: Sequence[Conditions]) -> list[Conditions]:
    return [replace(c, guide=None, paired=()) if isinstance(c, CellConditions) else c for c in system]


def _feasible(
    problem: Problem, system: Sequence[Conditions], theta: Array, free: Array, hard: Array
) -> Evaluation:
    """The moments at theta or, if the game has no solution there, with the spillovers drawn toward zero."""
    for share in (1, 0.5, 0.25, 0):
        if current := evaluate(system, np.where(hard & problem.free, share * theta, theta), free):
            return current
    if problem.free[0] and (current := evaluate(system, _sparser(problem, theta, hard), free)):
        return current
    raise Failure(
        "not_converged",
        "No convergence: the link probabilities have no sparse solution at the fixed and starting values. "
        "Choose smaller ones under 'estimate.fixed' and 'estimate.start'.",
    )


def _sparser(problem: Problem, theta: Array, hard: Array) -> Array:
    theta = np.where(hard & problem.free, 0, theta)
    theta[: problem.intercepts] -= 3
    return theta


def _solved(problem: Problem, current: Evaluation) -> Solution:
    settings = problem.settings
    if not settings.allow_unidentified:
        diagnostics.check_identified(current, problem.names)
    solution = solve(current, settings.iterations)
    diagnostics.check_converged(solution, problem.names)
    return solution


def _through_folds(problem: Problem, current: Evaluation) -> tuple[Evaluation, int]:
    """Search with each network's mean index in place of its constant, so as to reach unstable equilibria too."""
    if problem.intercepts < len(problem.system) or not problem.free[: problem.intercepts].all():
        return current, 0
    theta, anchored = current.theta.copy(), []
    for conditions, part in zip(problem.system, current.parts, strict=True):
        assert isinstance(conditions, CellConditions) and isinstance(part, CellPart)
        index = part.smooth.response.index
        theta[conditions.columns[0]] = conditions.network.population.density(index)
        predictor = MutualConsent(part.smooth.design.game, index, anchored=True)
        anchored.append(replace(conditions, predictor=predictor, guide=None))
    start = evaluate(anchored, theta, problem.free)
    if start is None:
        return current, 0
    solution = _solved(problem, start)
    theta, parts = solution.evaluation.theta.copy(), []
    for conditions, part in zip(problem.system, solution.evaluation.parts, strict=True):
        assert isinstance(part, CellPart)
        smooth = part.smooth
        theta[conditions.columns[0]] = Condition(smooth.design.game, smooth.theta).true_constant(
            smooth.response.index
        )
        there = replace(smooth, theta=theta[conditions.columns])
        parts.append(replace(part, smooth=there, guide=there))
    near = replace(solution.evaluation, parts=parts)
    return evaluate(problem.system, theta, problem.free, near) or current, solution.iterations


def _with_finite_probabilities(problem: Problem, current: Evaluation) -> Solution:
    """Fit with the correction held, simulate it again at the result, and repeat until the fit stays put."""
    from netgame.game.finite import Simulator

    settings = problem.settings
    if not settings.allow_unidentified:
        diagnostics.check_identified(current, problem.names)
    smooth = solve(current, settings.iterations)
    if smooth.outcome == "converged":
        current = smooth.evaluation
    elif smooth.outcome == "diverging":
        diagnostics.check_converged(smooth, problem.names)
    if settings.response == "global" and (notices := diagnostics.local_solution(current)) and _large(problem):
        raise Failure(
            "not_converged",
            f"{notices[0].message} Finite-n probabilities need 'estimate.response: local' to match it.",
        )
    simulators, slopes = [], []
    for position, (conditions, part) in enumerate(zip(problem.system, current.parts, strict=True)):
        assert isinstance(conditions, CellConditions) and isinstance(part, CellPart)
        population = conditions.network.population
        draws = settings.draws or Simulator.affordable_draws(
            population, _SHOCKS_FOR_A_FIT // len(problem.system)
        )
        simulators.append(
            Simulator(population, problem.shocks, draws, (*problem.seed, position), settings.response)
        )
        slopes.append(
            correction_slopes(
                conditions.predictor, part.smooth, simulators[-1], problem.free[conditions.columns]
            )
        )
    iterations = smooth.iterations
    for _ in track(range(_SIMULATION_ROUNDS), "Fitting finite-n probabilities", _SIMULATION_ROUNDS):
        system = []
        for conditions, part, simulator, slope in zip(
            problem.system, current.parts, simulators, slopes, strict=True
        ):
            assert isinstance(conditions, CellConditions) and isinstance(part, CellPart)
            system.append(
                replace(
                    conditions,
                    correction=simulate_correction(conditions.predictor, part.smooth, simulator, slope),
                )
            )
        corrected = evaluate(system, current.theta, problem.free, current)
        if corrected is None:
            break
        solution = solve(corrected, settings.iterations)
        diagnostics.check_converged(solution, problem.names)
        current, iterations = solution.evaluation, iterations + solution.iterations
        if distance(corrected) <= _resolution(corrected):
            return replace(solution, iterations=iterations)
    raise Failure(
        "not_converged",
        "No convergence: the estimates keep moving when the finite-n probabilities are simulated again. Raise "
        "'estimate.draws', or use 'probabilities: population'.",
    )


def _large(problem: Problem) -> bool:
    """Whether the smooth game can be trusted to say what nearly everyone in the finite one does."""
    return all(sample.network.population.size >= 100 for sample in problem.samples)


def _resolution(evaluation: Evaluation) -> float:
    """How near zero the simulated moments can be brought, in standard errors: they are step functions."""
    white = whitener(evaluation)
    noise = evaluation.total(
        [simulation_variance(*pair) for pair in zip(evaluation.system, evaluation.parts, strict=True)]
    )
    return float(np.sqrt(0.03**2 + np.trace(white @ noise @ white.T) / 2))
