"""The bias that the first step's error leaves in the link moments.

Beliefs are fitted to the links that the moments explain, so one cell's noise stands on both sides. That
matters where types hold few people, and pooling adds each network's bias up while the noise averages out.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import ceil

import numpy as np

from netgame.common.arrays import Array, Seed, generator, whitener
from netgame.errors import listing
from netgame.estimation.diagnostics import solved
from netgame.estimation.moments.links import LinkMoments, cell_parts
from netgame.estimation.moments.prediction import BestResponse, Prediction
from netgame.estimation.moments.solver import Evaluation, evaluate, inverse
from netgame.estimation.options import advice
from netgame.estimation.problem import Problem
from netgame.model.arrays import collect
from netgame.model.terms.base import Spillover
from netgame.notices import Notice

# Random directions in which the links are moved, over all networks.
_DIRECTIONS_TO_CORRECT = 128
_FEWEST_TO_CORRECT = 4  # For each network.
_DIRECTIONS_TO_WARN = 16
_SAVING_WITH_FIXED_INSTRUMENTS = 2  # The bias is then a sum of squares.
_STEP = 1e-2  # In standard deviations of the links.
_ROUNDS = 3  # Of correcting the index. Each also makes up for the last one's rough solution.
_NOTABLE = 0.5  # In standard errors. Such a bias brings a 95% interval's coverage down to 92%.
_NOTABLE_WITHOUT_SPILLOVERS = 0.25  # There it adds to the skew that weak instruments give a Wald test.
_MEASURABLE = 3.0  # The expansion behind the bias says only that a larger one is large.
_EXACT_CELLS = 150  # Up to here the links are moved in each cell by itself, and no direction is random.
_MOST_LISTED = 5

# From a part, changed beliefs[s, t], and the change[s, t] in the cells' links, to the change in the moments.
Moments = Callable[[LinkMoments, Array, Array], Array | None]


def _solved_again(part: LinkMoments, beliefs: Array, change: Array, *, fixed_instrument: bool) -> Array | None:
    """The change in the moments, with the game solved again."""
    smooth = part.smooth

    def at_these_beliefs(prediction: Prediction) -> Prediction | None:
        return BestResponse(prediction.design.game.design(beliefs)).predict(smooth.theta, near=None)

    moved = at_these_beliefs(smooth)
    guide: Prediction | None = part.guide
    if not fixed_instrument:
        guide = moved if part.guide.design is smooth.design else at_these_beliefs(part.guide)
    if moved is None or guide is None:  # A fit at the very edge of a fold may not exist on both sides.
        return None
    return collect(guide.slopes, change + part.network.pairs * (smooth.probabilities - moved.probabilities))


def _at_the_same_multiplier(part: LinkMoments, beliefs: Array, change: Array, *, fixed_instrument: bool) -> Array:
    """The leading term of that change: the statistics move with the beliefs, but no game is solved again."""
    smooth = part.smooth
    response = smooth.response
    shocks = response.payoffs.shocks
    design = smooth.design.game.design(beliefs)
    payoffs = design.payoffs(smooth.theta)
    index = response.index
    probabilities = response.probabilities
    for _ in range(1 if payoffs.separable else _ROUNDS):
        gap = payoffs.base + payoffs.auxiliary(probabilities, rough=True) - index
        index = index + response.amplify(gap, payoffs.population.rough_tolerance)
        probabilities = shocks.cdf(index)
    residuals = change + part.network.pairs * (response.probabilities - probabilities)
    if fixed_instrument:
        return collect(part.guide.slopes, residuals)
    _, slope = shocks.log_odds(index)
    return collect(design.shared_regressors(probabilities, rough=True), response.amplify_transposed(slope * residuals))


def _biases(
    problem: Problem, evaluation: Evaluation, way: Callable[..., Array | None], probes: Sequence[Iterable[Array]]
) -> list[Array]:
    """[moment], for each network, in either `way` of finding the change in the moments."""
    moments = partial(way, fixed_instrument=problem.instrumented)
    return [_bias(part, moments, own) for part, own in zip(cell_parts(evaluation), probes, strict=True)]


def _random_probes(part: LinkMoments, count: int, seed: Seed) -> Iterator[Array]:
    """Arrays [s, t] of random signs."""
    random = generator(seed)
    return (random.choice([-1.0, 1.0], size=part.network.pairs.shape) for _ in range(count))


def _exact_probes(part: LinkMoments) -> Array:
    """Arrays [s, t] of one cell each. Their mean outer product is the identity, as that of random signs nearly is."""
    cells = part.network.pairs
    return np.sqrt(cells.size) * np.eye(cells.size).reshape(-1, *cells.shape)


def _bias(part: LinkMoments, moments: Moments, probes: Iterable[Array]) -> Array:
    """[moment]: half the moments' second derivative in the link counts, averaged over their sampling error."""
    assert part.first_step is not None
    smooth = part.smooth
    pairs = part.network.pairs
    spread = np.sqrt(pairs * smooth.variance)
    curvatures = []
    for probe in probes:
        noise = smooth.response.amplify_transposed(_STEP * probe * spread)
        noise *= pairs > 0
        raised, lowered = part.first_step.moved(noise)
        up = moments(part, raised, noise)
        down = moments(part, lowered, -noise)
        if up is not None and down is not None:
            curvatures.append((up + down) / (2 * _STEP**2))
    bias = np.mean(curvatures, axis=0) if curvatures else np.zeros(len(smooth.theta))
    bias[list(part.pairs)] = 0
    return bias


def corrected(problem: Problem, evaluation: Evaluation) -> Evaluation:
    """The fit whose moments are net of their bias at `evaluation`."""
    directions = max(_FEWEST_TO_CORRECT, _DIRECTIONS_TO_CORRECT // len(problem.sample))
    probes = [
        _random_probes(part, directions, (*problem.seed, position, 0, 0))
        for position, part in enumerate(cell_parts(evaluation))
    ]
    biases = _biases(problem, evaluation, _solved_again, probes)
    system = [replace(conditions, bias=bias) for conditions, bias in zip(evaluation.system, biases, strict=True)]
    start = evaluate(system, evaluation.theta, evaluation.free, near=evaluation)
    assert start is not None  # The same games were solved a moment ago.
    return solved(problem, start).evaluation


def leading_bias(problem: Problem, evaluation: Evaluation) -> Array:
    """[free moment]: the leading term of the moments' bias, as precisely as a warning needs it.

    No verdict may turn on the user's seed, so any random directions are always the same.
    """
    parts = cell_parts(evaluation)
    if sum(part.network.pairs.size for part in parts) <= _EXACT_CELLS:
        return evaluation.total(_biases(problem, evaluation, _at_the_same_multiplier, [*map(_exact_probes, parts)]))
    directions = _DIRECTIONS_TO_WARN
    if problem.instrumented:
        directions //= _SAVING_WITH_FIXED_INSTRUMENTS
    directions //= problem.regime.probe_saving
    each = ceil(directions / len(problem.sample))
    probes = [_random_probes(part, each, (0, position)) for position, part in enumerate(parts)]
    return evaluation.total(_biases(problem, evaluation, _at_the_same_multiplier, probes))


def bias_notices(
    problem: Problem, evaluation: Evaluation, uncorrected: Evaluation, covariance: Array, null: Evaluation | None
) -> list[Notice]:
    """A warning if the first step's noise biases some coefficients by a notable share of their standard errors.

    A correction removes the bias as measured at the uncorrected fit, so it leaves the change in that measure. The
    paper's estimator is also judged at the `null`, the game without spillovers, which no false finding can move.
    """
    bias = leading_bias(problem, evaluation)
    if uncorrected is not evaluation:
        bias = bias - leading_bias(problem, uncorrected)
    sizes = _in_standard_errors(problem, inverse(evaluation).matrix @ bias, covariance)
    notable = {name: size for name, size in sizes.items() if size > _NOTABLE}
    spillovers = [term.name for term in problem.terms if isinstance(term, Spillover)]
    if null is not None and not problem.instrumented and uncorrected is evaluation:
        bread = inverse(null).matrix
        sizes = _in_standard_errors(problem, bread @ leading_bias(problem, null), bread @ null.scale @ bread.T)
        notable |= {name: sizes[name] for name in spillovers if sizes.get(name, 0) > _NOTABLE_WITHOUT_SPILLOVERS}
    if not notable:
        return []
    ranked = sorted(notable, key=lambda name: (name not in spillovers, -notable[name]))
    amounts = (
        f"{name} " + (f"{notable[name]:.1f}" if notable[name] < _MEASURABLE else f"over {_MEASURABLE:.0f}")
        for name in ranked
    )
    cause = "The first step's noise" if uncorrected is evaluation else "What the correction leaves"
    message = f"{cause} biases these by roughly so many standard errors: {listing(amounts, _MOST_LISTED)}."
    if not problem.instrumented:
        message += " It can show spillovers that are not there."
    remedies = (advice.INSTRUMENTS, advice.BIAS_CORRECTION, advice.FEWER_SPILLOVERS)
    return [Notice("first_step_bias", message, advice=remedies)]


def _in_standard_errors(problem: Problem, bias: Array, covariance: Array) -> dict[str, float]:
    """For each family of coefficients, the largest bias of any contrast within it, over that contrast's error."""
    return {
        name: float(np.linalg.norm(whitener(covariance[np.ix_(family, family)]) @ bias[family]))
        for name, family in problem.families.items()
    }
