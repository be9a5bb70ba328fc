"""Spillovers that the data say little about, and first steps that cannot carry them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netgame.common.arrays import Array
from netgame.errors import Advice, Notice, counted, listing
from netgame.estimation import advice
from netgame.estimation.first_step.choice import FirstStep
from netgame.estimation.first_step.frequency import Frequencies
from netgame.estimation.first_step.logit import Logit
from netgame.estimation.moments.links import CellPart, cell_parts
from netgame.estimation.moments.system import Evaluation
from netgame.estimation.problem import Problem
from netgame.estimation.solver import inverse
from netgame.model.interaction import apply
from netgame.model.stacks import collect, combine, weighted_products

_WEAK_INFLATION = 10.0
_WEAK_LOG_ODDS = 0.2
_STRONG_F = 10.0
_FEW_PAIRS = 20
_MISSED = 3.0  # Standard deviations.


def weak_spillovers(problem: Problem, evaluation: Evaluation, covariance: Array) -> list[Notice]:
    names = np.array(problem.names)[problem.free]
    spillovers = problem.spillovers[problem.free]
    if not spillovers.any():
        return []
    weak = spillovers & _nearly_reproduced(evaluation, covariance)
    notices = []

    if problem.instrumented:
        notices += weak_instruments(problem, evaluation, weak)
        weak &= problem.by_pairs[problem.free]
    if weak.any():
        message = (
            f"Weakly identified: {listing(names[weak])}. The other terms explain nearly all the variation across "
            f"types, so the data say little about it, and its interval may mislead."
        )
        notices.append(Notice("weakly_identified", message, advice=_advice(problem, weak)))
    return notices


def _advice(problem: Problem, flagged: Array) -> tuple[Advice, ...]:
    """Link frequencies say little of a nonseparable term, and other statistics can say more."""
    by_links = (problem.where(lambda term: not term.separable) & ~problem.by_pairs)[problem.free]
    return (advice.RECOMMENDED_MODEL, advice.PAIR_MOMENTS) if (flagged & by_links).any() else ()


def weak_instruments(problem: Problem, evaluation: Evaluation, doubtful: Array | bool = False) -> list[Notice]:
    """`doubtful` marks the free coefficients that the other terms nearly reproduce."""
    instrumented = (problem.spillovers & ~problem.by_pairs)[problem.free]
    weak = instrumented & (doubtful | (_strengths(evaluation, instrumented) < _STRONG_F))
    message = (
        f"{listing(np.array(problem.names)[problem.free][weak])}. The instruments are weak here, so "
        f"the intervals may mislead: rely on the score tests."
    )
    return [Notice("weak_instruments", message, advice=_advice(problem, weak))] if weak.any() else []


def _strengths(evaluation: Evaluation, wanted: Array) -> Array:
    """Like a first-stage F: one over the variance that noisy beliefs give to a coefficient's own entry of J^-1 J."""
    bread = inverse(evaluation)[0]
    noise = np.zeros(len(wanted))
    for position in np.flatnonzero(wanted):
        row = evaluation.expanded(bread[position])
        unit = evaluation.expanded(np.eye(len(wanted))[position])
        for conditions, part in zip(evaluation.system, cell_parts(evaluation), strict=True):
            assert part.first_step is not None
            on_index = combine(row[conditions.columns], part.instrument) * part.sensitivity
            on_beliefs = replace(part.prediction, theta=unit[conditions.columns]).belief_weights(on_index)
            influence = part.first_step.influence(on_beliefs)
            noise[position] += np.vdot(influence**2, part.network.pairs * part.prediction.variance)
    return 1 / np.maximum(noise, 1e-300)


def _nearly_reproduced(evaluation: Evaluation, covariance: Array) -> Array:
    """Terms that the others nearly reproduce, so much that their effect is left in doubt."""
    squares = []
    weight = 0.0
    for conditions, part in zip(evaluation.system, evaluation.parts, strict=True):
        slopes, pairs, variance = part.regressors()
        weights = conditions.network.weight * pairs * variance
        squares.append(
            weighted_products(slopes, weights, slopes).diagonal() - collect(slopes, weights) ** 2 / weights.sum()
        )
        weight += weights.sum()
    inflation = covariance.diagonal() * evaluation.total(squares)
    # Half the width of a 95% interval for the effect, on the log odds, of one s.d. of the statistic.
    doubt = 1.96 * np.sqrt(np.maximum(inflation, 0) / weight)
    imprecise = evaluation.theta[evaluation.free] ** 2 < 9 * covariance.diagonal()
    doubtful = (inflation > _WEAK_INFLATION) & (doubt > _WEAK_LOG_ODDS) & imprecise
    outdone = (inflation > _WEAK_INFLATION / 2) & (covariance.diagonal() * _pair_information(evaluation) > 4)
    return doubtful | outdone


def _pair_information(evaluation: Evaluation) -> Array:
    """Roughly the inverse variance that pair moments would give each term that now has link moments."""
    pieces = []
    for conditions, part in zip(evaluation.system, evaluation.parts, strict=True):
        pieces.append(np.zeros(len(part.moments)))
        if isinstance(part, CellPart) and not part.pairs and part.prediction.design.nonseparable:
            response = part.prediction.response
            network = conditions.network
            precision = network.population.partners * (response.payoffs.acceptance * response.density) ** 2
            precision /= np.maximum(part.prediction.variance, 1e-300)
            noise = network.population.partners * response.noise**2 / np.maximum(part.prediction.variance, 1e-300)
            for position, statistic in part.prediction.design.nonseparable.items():
                pieces[-1][position] = 2 * network.senders @ np.vecdot(precision, apply(statistic * statistic, noise))
    return evaluation.total(pieces)


def poor_first_step(problem: Problem, steps: Sequence[FirstStep | None]) -> list[Notice]:
    """Frequencies of a few pairs are the links themselves. A series can miss what the model's own terms see."""
    pairs = np.concatenate([np.zeros(0), *(s.pairs[s.pairs > 0] for s in steps if isinstance(s, Frequencies))])
    if len(pairs) and (typical := np.median(pairs)) < _FEW_PAIRS:
        message = (
            f"The typical cell holds {counted(round(typical), 'pair')}, so its frequency is mostly the links that it "
            "is to explain, and returned links pass for a spillover."
        )
        return [Notice("poor_first_step", message, advice=(advice.LINEAR_FIRST_STEP,))]
    game = problem.games[0]
    scores, variances = np.zeros((2, len(game.dyadic_statistics)))
    for sample, own, step in zip(problem.samples, problem.games, steps, strict=True):
        if isinstance(step, Logit) and step.name == "series":
            statistics = np.array(list(own.dyadic_statistics.values()))
            weights = step.pairs * step.variance
            unspanned = statistics - step.response(weights * statistics)
            scores += collect(unspanned, sample.network.links - step.pairs * step.beliefs)
            variances += collect(unspanned**2 + 1e-8 * statistics**2, weights)
    missed = [
        game.names[j] for j, hit in zip(game.dyadic_statistics, scores**2 > _MISSED**2 * variances, strict=True) if hit
    ]
    message = (
        f"The series first step misses {listing(missed)}, so the beliefs are wrong where that term matters, and "
        "the spillovers take up the error."
    )
    return [Notice("poor_first_step", message, advice=(advice.LINEAR_FIRST_STEP,))] if missed else []
