"""The bias that the first step's error leaves in the link moments.

Beliefs are fitted to the links that the moments explain, so one cell's noise stands on both sides. That
matters where types hold few people, and pooling adds each network's bias up while the noise averages out.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from netgame.common.arrays import Array, Seed, generator
from netgame.errors import Notice, listing
from netgame.estimation import advice
from netgame.estimation.moments.links import CellPart, cell_parts
from netgame.estimation.moments.system import Evaluation, evaluate
from netgame.estimation.prediction import BestResponse
from netgame.estimation.problem import Problem
from netgame.estimation.solver import inverse
from netgame.estimation.stages import solved
from netgame.model.stacks import collect

_DIRECTIONS_TO_CORRECT = 128  # Over all networks, with at least four each.
_DIRECTIONS_TO_WARN = 16  # With at least one each.
_STEP = 1e-2
_NOTABLE = 0.5  # In standard errors. Such a bias brings a 95% interval's coverage down to 92%.

# From a part, changed beliefs, the change in the cells' links, and whether the instrument is fixed, to the moments.
Moments = Callable[[CellPart, Array, Array, bool], Array | None]


def _solved_again(part: CellPart, beliefs: Array, change: Array, is_fixed: bool) -> Array | None:
    smooth = part.smooth
    moved = BestResponse(smooth.design.game.design(beliefs)).predict(smooth.theta, None)
    guide = part.guide if is_fixed else moved
    if not is_fixed and part.guide.design is not smooth.design:
        guide = BestResponse(part.guide.design.game.design(beliefs)).predict(smooth.theta, None)
    if not (moved and guide):  # A fit at the very edge of a fold may not exist on both sides.
        return None
    return collect(guide.slopes, change + part.network.pairs * (smooth.probabilities - moved.probabilities))


def _at_the_same_multiplier(part: CellPart, beliefs: Array, change: Array, is_fixed: bool) -> Array:
    """The leading term: the statistics move with the beliefs, but no game is solved again."""
    smooth, response = part.smooth, part.smooth.response
    design, shocks = smooth.design.game.design(beliefs), response.payoffs.shocks
    payoffs = design.payoffs(smooth.theta)
    index, probabilities = response.index, response.probabilities
    for _ in range(1 if payoffs.separable else 3):
        index = index + response.amplify(payoffs.base + payoffs.auxiliary(probabilities) - index)
        probabilities = shocks.cdf(index)
    residuals = change + part.network.pairs * (response.probabilities - probabilities)
    if is_fixed:
        return collect(part.guide.slopes, residuals)
    weights = response.amplify_transposed(shocks.log_odds(index)[1] * residuals)
    return collect([design.regressor(position, probabilities) for position in range(len(smooth.theta))], weights)


def _biases(problem: Problem, evaluation: Evaluation, moments: Moments, directions: int) -> list[Array]:
    return [
        _bias(part, moments, problem.instrumented, directions, (*problem.seed, position, 0, 0))
        for position, part in enumerate(cell_parts(evaluation))
    ]


def _bias(part: CellPart, moments: Moments, is_fixed: bool, directions: int, seed: Seed) -> Array:
    """Half the moments' second derivative in the link counts, averaged over their sampling error."""
    first_step, smooth, pairs, random = part.first_step, part.smooth, part.network.pairs, generator(seed)
    assert first_step is not None
    spread, terms = np.sqrt(pairs * smooth.variance), []
    for _ in range(directions):
        noise = smooth.response.amplify_transposed(random.choice([-_STEP, _STEP], size=pairs.shape) * spread)
        noise *= pairs > 0
        raised, lowered = first_step.moved(noise)
        up, down = moments(part, raised, noise, is_fixed), moments(part, lowered, -noise, is_fixed)
        if up is not None and down is not None:
            terms.append((up + down) / (2 * _STEP**2))
    bias = np.mean(terms, axis=0) if terms else np.zeros(len(smooth.theta))
    bias[list(part.pairs)] = 0
    return bias


def corrected(problem: Problem, evaluation: Evaluation) -> Evaluation:
    biases = _biases(problem, evaluation, _solved_again, max(4, _DIRECTIONS_TO_CORRECT // len(problem.samples)))
    system = [replace(conditions, bias=bias) for conditions, bias in zip(evaluation.system, biases, strict=True)]
    start = evaluate(system, evaluation.theta, evaluation.free, evaluation)
    assert start is not None  # The same games were solved a moment ago.
    return solved(problem, start).evaluation


def leading_bias(problem: Problem, evaluation: Evaluation) -> Array:
    """Of the moments. With fixed instruments it is a sum of squares, and the linear first step has few directions."""
    directions = _DIRECTIONS_TO_WARN // (2 if problem.instrumented else 1) // (8 if problem.individual else 1)
    each = -(-directions // len(problem.samples))
    return evaluation.total(_biases(problem, evaluation, _at_the_same_multiplier, each))


def bias_notices(problem: Problem, evaluation: Evaluation, uncorrected: Evaluation, covariance: Array) -> list[Notice]:
    """A correction removes the bias as measured at the uncorrected fit, so it leaves the change in that measure."""
    bias = leading_bias(problem, evaluation)
    if uncorrected is not evaluation:
        bias = bias - leading_bias(problem, uncorrected)
    sizes = inverse(evaluation)[0] @ bias / np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    names = [name for name, free in zip(problem.names, problem.free, strict=True) if free]
    ranked = sorted(
        zip(problem.spillovers[problem.free], sizes, names, strict=True), key=lambda i: (not i[0], -abs(i[1]))
    )
    notable = [
        f"{name} {size:+.1f}" for _, size, name in ranked if abs(size) > _NOTABLE and not name.startswith("constant(")
    ]
    if not notable:
        return []
    cause = "The first step's noise" if uncorrected is evaluation else "What the correction leaves"
    message = f"{cause} biases these by about so many standard errors, or more: {listing(notable, 5)}."
    if not problem.instrumented:
        message += " It can show spillovers that are not there."
    remedies = (advice.INSTRUMENTS, advice.BIAS_CORRECTION, advice.FEWER_SPILLOVERS)
    return [Notice("first_step_bias", message, advice=remedies)]
