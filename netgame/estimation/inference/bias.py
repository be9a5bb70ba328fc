"""The bias that the first step's error leaves in the link moments.

In one network it is of smaller order than the standard errors. But every network has its own first step,
so pooling adds the biases up while the noise averages out.
"""

from dataclasses import replace

import numpy as np

from netgame.common.arrays import Array, Seed, generator
from netgame.errors import Notice, listing
from netgame.estimation.moments.links import CellConditions, CellPart, cell_parts
from netgame.estimation.moments.system import Evaluation, evaluate
from netgame.estimation.prediction import BestResponse, Prediction
from netgame.estimation.problem import Problem
from netgame.estimation.solver import inverse
from netgame.estimation.stages import solved

_DIRECTIONS = 128  # Over all networks, with at least four each.
_STEP = 1e-2
_NOTABLE = 0.5  # In standard errors. Such a bias brings a 95% interval's coverage down to 92%.


def moment_biases(problem: Problem, evaluation: Evaluation) -> list[Array]:
    directions = max(4, _DIRECTIONS // len(problem.samples))
    pieces = enumerate(zip(problem.cells, cell_parts(evaluation), strict=True))
    return [
        _bias(conditions, part, directions, (*problem.seed, position, 0, 0)) for position, (conditions, part) in pieces
    ]


def _bias(conditions: CellConditions, part: CellPart, directions: int, seed: Seed) -> Array:
    """Half the moments' second derivative in the link counts, averaged over their sampling error."""
    first_step, smooth, random = conditions.first_step, part.smooth, generator(seed)
    assert first_step is not None
    pairs, terms = part.pair_counts, []

    def predict(at: Prediction, beliefs: Array) -> Prediction | None:
        return BestResponse(at.design.game.design(beliefs)).predict(smooth.theta, None)

    for _ in range(directions):
        signs = random.choice([-_STEP, _STEP], size=pairs.shape)
        noise = smooth.response.amplify_transposed(signs * np.sqrt(pairs * smooth.variance)) * (pairs > 0)
        both = []
        for change in (noise, -noise):
            beliefs = first_step.moved(change)
            moved = predict(smooth, beliefs)
            guide = moved if part.guide.design is smooth.design else predict(part.guide, beliefs)
            if moved and guide:
                both.append(
                    np.tensordot(guide.slopes, change + pairs * (smooth.probabilities - moved.probabilities), 2)
                )
        if len(both) == 2:  # A fit at the very edge of a fold may not exist on both sides.
            terms.append((both[0] + both[1]) / (2 * _STEP**2))
    bias = np.mean(terms, axis=0) if terms else np.zeros(len(smooth.theta))
    bias[list(part.pairs)] = 0
    return bias


def corrected(problem: Problem, evaluation: Evaluation) -> Evaluation:
    system = [
        replace(conditions, bias=bias)
        for conditions, bias in zip(evaluation.system, moment_biases(problem, evaluation), strict=True)
    ]
    start = evaluate(system, evaluation.theta, evaluation.free, evaluation)
    assert start is not None  # The same games were solved a moment ago.
    return solved(problem, start).evaluation


def bias_notices(problem: Problem, evaluation: Evaluation, covariance: Array) -> list[Notice]:
    shifts = inverse(evaluation)[0] @ evaluation.total(moment_biases(problem, evaluation))
    names = [name for name, free in zip(problem.names, problem.free, strict=True) if free]
    sizes = shifts / np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    common = [(size, name) for size, name in zip(sizes, names, strict=True) if not name.startswith("constant(")]
    notable = sorted((item for item in common if abs(item[0]) > _NOTABLE), key=lambda item: -abs(item[0]))
    if not notable:
        return []
    message = (
        "Pooling adds up a small bias from each network's first step. In standard errors it is about: "
        f"{listing((f'{name} {size:+.1f}' for size, name in notable), 5)}. Set 'estimate.bias_correction: true'."
    )
    return [Notice("first_step_bias", message)]
