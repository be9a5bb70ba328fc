"""The fit with finite-n probabilities: hold the correction, solve, simulate it again, and repeat."""

from dataclasses import replace

import numpy as np

from netgame.estimation import advice
from netgame.estimation.correction import correction_slopes, simulate_correction
from netgame.estimation.inference import diagnostics
from netgame.estimation.inference.variance import simulation_variance
from netgame.estimation.moments.links import cell_parts
from netgame.estimation.moments.system import Evaluation, evaluate
from netgame.estimation.problem import Problem
from netgame.estimation.solver import Solution, distance, solve, whitener
from netgame.notices import Failure
from netgame.runtime.progress import track

_ROUNDS = 12
_FULL_ROUNDS = 2  # Later ones take shorter steps.
_NEAR_ENOUGH = 0.03  # In standard errors, even without simulation noise.
_SHOCKS_FOR_A_FIT = 4_000_000
_SMOOTH_ENOUGH = 100  # With this many people the smooth game says what nearly everyone in the finite one does.


def solve_simulated(problem: Problem, start: Evaluation) -> Solution:
    """The solution with finite-n probabilities, from the smooth moments at `start`."""
    from netgame.game.finite import FiniteSimulator

    settings = problem.settings
    current = _smooth_fit(problem, start)
    simulators = []
    slopes = []
    for position, (conditions, part) in enumerate(zip(problem.cells, cell_parts(current), strict=True)):
        population = conditions.network.population
        draws = settings.draws or FiniteSimulator.affordable_draws(population, _SHOCKS_FOR_A_FIT // len(problem.sample))
        simulator = FiniteSimulator(
            population, problem.model.shocks, draws, (*problem.seed, position), settings.response
        )
        simulators.append(simulator)
        slopes.append(correction_slopes(conditions.predictor, part.smooth, simulator, problem.free[conditions.columns]))
    for turn in track(range(_ROUNDS), "Fitting finite-n probabilities", _ROUNDS):
        system = [
            replace(conditions, correction=simulate_correction(conditions.predictor, part.smooth, simulator, slope))
            for conditions, part, simulator, slope in zip(
                problem.cells, cell_parts(current), simulators, slopes, strict=True
            )
        ]
        if (corrected := evaluate(system, current.theta, problem.free, near=current)) is None:
            break
        solution = solve(corrected, settings.iterations)
        diagnostics.check_converged(solution, problem.names)
        current = solution.evaluation
        if distance(corrected) <= _resolution(corrected):
            return solution
        # With few draws the fits can cycle around a jump in the moments. Shorter steps close in on it.
        if turn >= _FULL_ROUNDS:
            current = corrected.moved((current.theta - corrected.theta)[problem.free] / turn) or current
    raise Failure(
        "not_converged",
        "No convergence: the estimates keep moving when the finite-n probabilities are simulated again.",
        advice.POPULATION_PROBABILITIES,
    )


def _smooth_fit(problem: Problem, start: Evaluation) -> Evaluation:
    """Where to simulate first. In a small network the finite fit can exist though the smooth one does not."""
    if not problem.settings.allow_unidentified:
        diagnostics.check_identified(start, problem.names)
    smooth = solve(start, problem.settings.iterations)
    if smooth.outcome == "diverging":
        diagnostics.check_converged(smooth, problem.names)
    current = smooth.evaluation if smooth.outcome == "converged" else start
    is_large = all(network.population.size >= _SMOOTH_ENOUGH for network in problem.networks)
    if problem.settings.response == "global" and is_large and (notices := diagnostics.local_solution(current)):
        raise Failure("not_converged", notices[0].message, advice.LOCAL_RESPONSE)
    return current


def _resolution(evaluation: Evaluation) -> float:
    """How near zero the simulated moments can be brought, in standard errors: they are step functions."""
    white = whitener(evaluation)
    networks = zip(evaluation.system, evaluation.parts, strict=True)
    noise = evaluation.total([simulation_variance(conditions, part) for conditions, part in networks])
    return float(np.sqrt(_NEAR_ENOUGH**2 + np.trace(white @ noise @ white.T) / 2))
