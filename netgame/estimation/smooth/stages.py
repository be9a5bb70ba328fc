"""The route to the smooth estimates: an easy fit first, and the full one from there."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netgame.common.arrays import Array
from netgame.errors import counted, listing
from netgame.estimation import diagnostics
from netgame.estimation.diagnostics import Blocked, solved
from netgame.estimation.first_step import estimate_beliefs
from netgame.estimation.moments.links import Exogenous, LinkConditions, cell_parts
from netgame.estimation.moments.prediction import (
    BestResponse,
    MutualConsent,
    ObservedConsent,
    correction_slopes,
    simulate_correction,
)
from netgame.estimation.moments.solver import (
    Evaluation,
    MomentConditions,
    Solution,
    distance,
    evaluate,
    moment_whitener,
    solve,
)
from netgame.estimation.options import advice
from netgame.estimation.problem import Problem
from netgame.estimation.variance import simulation_variance
from netgame.game.condition import EquilibriumCondition
from netgame.model.terms.base import Dependence, Spillover
from netgame.notices import Failure, Notice
from netgame.runtime.parallel import track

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


# Reaching the undirected fit, whose probabilities must be an equilibrium. There may be several.

_SHORTEST_STRIDE = 1 / 8
_NO_GAP = 1e-9
_CERTAIN = 0.99
_MOSTLY_REFUSED = 0.5  # The link's probability, where the proposal is certain.
_MANY_CERTAIN = 0.05  # As a share of pairs.
_EXTREME_FEEDBACK = 4.0
_REMEDIES = (advice.RECOMMENDED_MODEL, advice.FEWER_SPILLOVERS)
_NO_EQUILIBRIUM = (
    "No convergence: no equilibrium near the data solves the moments. Strong spillovers make the equilibrium "
    "magnify any misfit."
)


def reach_equilibrium(problem: Problem, easy: Evaluation) -> Evaluation:
    """The better of the fits reached from the observed links and from the game without spillovers.

    Only the first route reaches data that lie at an unstable equilibrium.
    """
    diagnostics.check_identified(easy, problem.names)
    found = []
    with suppress(Failure):
        observed = _impose(problem, _at_observed_links(problem, easy))
        if not easy.is_score:
            return observed
        if observed.likelihood >= easy.likelihood:
            found.append(observed)
    try:
        found.append(_impose(problem, easy))
    except Failure as failure:
        if not found and isinstance(failure, Blocked):
            raise Failure("not_converged", _NO_EQUILIBRIUM, *_REMEDIES) from None
        if not found:
            raise
    return max(found, key=lambda evaluation: evaluation.likelihood)


def _at_observed_links(problem: Problem, easy: Evaluation) -> Evaluation:
    """The fit with the statistics taken from the data, as in a directed network."""
    if "frequency" not in problem.regime.first_steps:
        raise Blocked("not_converged", "Individuals have no link frequencies to start from.")
    method = "auto" if problem.settings.first_step == "linear" else problem.settings.first_step
    system = []
    for conditions, network, part in zip(problem.cells, problem.networks, cell_parts(easy), strict=True):
        frequencies = estimate_beliefs(network, method).beliefs
        design = part.smooth.design.game.design(np.sqrt((frequencies + frequencies.T) / 2))
        system.append(replace(conditions, predictor=ObservedConsent(design), guide=None))
    return _solved_from(problem, evaluate(system, easy.theta, problem.free))


def _solved_from(problem: Problem, start: Evaluation | None) -> Evaluation:
    if start is None:
        raise Blocked("not_converged", _NO_EQUILIBRIUM, *_REMEDIES)
    return solved(problem, start).evaluation


def _impose(problem: Problem, start: Evaluation) -> Evaluation:
    """The fit at which the equilibrium condition holds, reached from `start` in strides with a refit at each.

    Where each network has a free constant, its mean index takes the constant's place meanwhile.
    """
    anchored = problem.intercepts == len(problem.sample) and bool(problem.free[: problem.intercepts].all())
    theta = start.theta.copy()
    gaps = []
    for conditions, part in zip(problem.cells, cell_parts(start), strict=True):
        game = part.smooth.design.game
        index = part.smooth.response.index
        gaps.append(index - EquilibriumCondition(game, part.smooth.theta).implied(index))
        if anchored:
            theta[conditions.columns[0]] = game.population.density(index)
    found = start
    left = 1.0  # The share of the gaps that is still open.
    stride = 1.0
    while left > 0:
        target = max(0.0, left - stride)
        system = []
        for conditions, part, gap in zip(problem.cells, cell_parts(found), gaps, strict=True):
            smooth = part.smooth
            predictor = MutualConsent(smooth.design.game, smooth.response.index, anchored=anchored, slack=target * gap)
            system.append(replace(conditions, predictor=predictor, guide=None))
        try:
            found = _solved_from(problem, evaluate(system, theta, problem.free))
            theta = found.theta
            left = target
        except Failure:
            stride = (left - target) / 2
            if stride < _SHORTEST_STRIDE or max(np.abs(gap).max() for gap in gaps) < _NO_GAP:
                raise
    return _unanchored(problem, found, anchored=anchored)


def _unanchored(problem: Problem, found: Evaluation, *, anchored: bool) -> Evaluation:
    """The same equilibria under the problem's own moments, with the true constants."""
    theta = found.theta.copy()
    parts = []
    for conditions, part in zip(problem.cells, cell_parts(found), strict=True):
        smooth = part.smooth
        if anchored:
            condition = EquilibriumCondition(smooth.design.game, smooth.theta)
            theta[conditions.columns[0]] = condition.true_constant(smooth.response.index)
        there = replace(smooth, theta=theta[conditions.columns])
        parts.append(replace(part, smooth=there, guide=there))
    return _solved_from(problem, evaluate(problem.system, theta, problem.free, near=replace(found, parts=parts)))


def equilibrium_notices(evaluation: Evaluation) -> list[Notice]:
    """Warnings about fitted equilibria that solve the moments, yet should be doubted."""
    unstable = 0
    certain = 0.0
    pairs = 0.0
    strongest = 0.0
    for part in cell_parts(evaluation):
        smooth = part.smooth
        response = smooth.response
        growth, radius = EquilibriumCondition(smooth.design.game, smooth.theta).reaction(response).extreme_eigenvalues()
        unstable += growth >= 1
        strongest = max(strongest, radius)
        hidden = (response.probabilities > _CERTAIN) & (smooth.probabilities < _MOSTLY_REFUSED)
        certain += part.network.pairs[hidden].sum()
        pairs += part.network.pairs.sum()
    notices = []
    if unstable:
        where = f" in {counted(unstable, 'network')}" if len(evaluation.parts) > 1 else ""
        message = (
            f"The fit lies at an unstable equilibrium{where}: adjusting beliefs would lead away from it, and "
            "counterfactuals can have the opposite sign."
        )
        notices.append(Notice("unstable_equilibrium", message, advice=_REMEDIES))
    if strongest > _EXTREME_FEEDBACK:
        message = (
            f"A small change in beliefs moves the fit's best responses {strongest:,.0f} times as far. The spillover "
            "and the constant nearly cancel, and serve only to even out the degrees, so their sizes mean little."
        )
        notices.append(Notice("extreme_feedback", message, advice=_REMEDIES))
    if certain > _MANY_CERTAIN * pairs:
        message = (
            f"In the fit, {certain / pairs:.0%} of proposals are all but certain, though most of them are refused. "
            "Such a fit rests on the far tail of the shocks, and its coefficients mean little."
        )
        notices.append(Notice("certain_proposals", message, advice=_REMEDIES))
    return notices


# The fit with finite-n probabilities: hold the correction, solve, simulate it again, and repeat.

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
    white = moment_whitener(evaluation)
    networks = zip(evaluation.system, evaluation.parts, strict=True)
    noise = evaluation.total([simulation_variance(conditions, part) for conditions, part in networks])
    return float(np.sqrt(_NEAR_ENOUGH**2 + np.trace(white @ noise @ white.T) / 2))
