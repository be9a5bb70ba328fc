"""Reaching the undirected fit, whose probabilities must be an equilibrium. There may be several."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from netgame.errors import counted
from netgame.estimation import advice
from netgame.estimation.first_step.choice import estimate_beliefs
from netgame.estimation.inference import diagnostics
from netgame.estimation.inference.diagnostics import Blocked
from netgame.estimation.moments.links import cell_parts
from netgame.estimation.moments.system import Evaluation, evaluate
from netgame.estimation.prediction import MutualConsent, ObservedConsent
from netgame.estimation.problem import Problem
from netgame.estimation.stages import solved
from netgame.game.condition import EquilibriumCondition
from netgame.notices import Failure, Notice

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
    """Search from the observed links and from the game without spillovers, and keep the better fit.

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
    """Close the gap that `start` leaves in the equilibrium condition, in strides if need be, refitting each time.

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
    """Fitted equilibria that solve the moments, yet should be doubted."""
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
