"""Spillovers that the data say little about, and first steps that cannot carry them."""

from collections.abc import Sequence

import numpy as np

from netgame.common.arrays import Array
from netgame.common.floats import positive
from netgame.errors import counted, listing
from netgame.estimation import advice
from netgame.estimation.first_step.choice import FirstStep
from netgame.estimation.first_step.frequency import Frequencies
from netgame.estimation.first_step.logit import Logit
from netgame.estimation.inference.instruments import Instrument, weak_instruments
from netgame.estimation.moments.links import LinkMoments
from netgame.estimation.moments.system import Evaluation
from netgame.estimation.problem import Problem
from netgame.estimation.whitening import standard_deviations
from netgame.model.interaction import apply
from netgame.model.stacks import collect, weighted_products
from netgame.notices import Advice, Notice

_WEAK_INFLATION = 10.0  # Of a coefficient's variance, by the other terms.
_WEAK_LOG_ODDS = 0.2
_HALF_INTERVAL = 1.96  # Standard errors.
_PRECISE = 3  # Standard errors from zero.
_OUTDONE = 4  # A coefficient's variance over the one that pair moments would give it.
_FEW_PAIRS = 20
_MANY_PAIRS = 0.1  # A share of all networks' pairs.
_MISSED = 3.0  # Standard deviations.
_ROUNDING = 1e-8  # Of a statistic's square. It keeps one that the series spans from looking missed.


def weak_spillovers(
    problem: Problem, evaluation: Evaluation, covariance: Array, found: Sequence[Instrument]
) -> list[Notice]:
    """Warnings for spillovers whose instruments, as `found`, are weak, or that the other terms nearly reproduce."""
    names = np.array(problem.free_names)
    spillovers = problem.spillovers[problem.free]
    if not spillovers.any():
        return []
    weak = spillovers & _nearly_reproduced(evaluation, covariance)
    doubtful = list(names[weak]) if problem.instrumented else []
    if spillovers.sum() == 1:  # Only then do the two tests have the same null.
        [wald] = (evaluation.theta[problem.free] / standard_deviations(covariance))[spillovers]
        doubtful += [each.name for each in found if each.is_overstated_by(wald)]
    notices = weak_instruments(problem, found, doubtful)
    if problem.instrumented:
        weak &= problem.by_pairs[problem.free]
    if weak.any():
        message = (
            f"Weakly identified: {listing(names[weak])}. The other terms explain nearly all the variation across "
            f"types, so the data say little about it, and its interval may mislead."
        )
        notices.append(Notice("weakly_identified", message, advice=_advice(problem, weak)))
    return notices


def _advice(problem: Problem, flagged: Array) -> tuple[Advice, ...]:
    """Remedies for the flagged[free coefficient]. Link frequencies say little of a nonseparable term."""
    by_links = (problem.where(lambda term: not term.separable) & ~problem.by_pairs)[problem.free]
    return (advice.RECOMMENDED_MODEL, advice.PAIR_MOMENTS) if (flagged & by_links).any() else ()


def _nearly_reproduced(evaluation: Evaluation, covariance: Array) -> Array:
    """[free coefficient]: whether the other terms come so near to reproducing it that its effect is in doubt."""
    squares = []
    weight = 0.0
    for conditions, part in zip(evaluation.system, evaluation.parts, strict=True):
        slopes, pairs, variance = part.regressors()
        weights = conditions.network.weight * pairs * variance
        raw_squares = weighted_products(slopes, weights, slopes).diagonal()
        squares.append(raw_squares - collect(slopes, weights) ** 2 / weights.sum())
        weight += weights.sum()
    inflation = covariance.diagonal() * evaluation.total(squares)
    # Half the width of a 95% interval for the effect, on the log odds, of one s.d. of the statistic.
    doubt = _HALF_INTERVAL * np.sqrt(np.maximum(inflation, 0) / weight)
    imprecise = evaluation.theta[evaluation.free] ** 2 < _PRECISE**2 * covariance.diagonal()
    doubtful = (inflation > _WEAK_INFLATION) & (doubt > _WEAK_LOG_ODDS) & imprecise
    outdone = (inflation > _WEAK_INFLATION / 2) & (covariance.diagonal() * _pair_information(evaluation) > _OUTDONE)
    return doubtful | outdone


def _pair_information(evaluation: Evaluation) -> Array:
    """[free coefficient]: roughly the inverse variance that pair moments would give a term that has link moments."""
    pieces = []
    for conditions, part in zip(evaluation.system, evaluation.parts, strict=True):
        information = np.zeros(len(part.moments))
        if isinstance(part, LinkMoments) and not part.pairs and part.prediction.design.nonseparable:
            response = part.prediction.response
            network = conditions.network
            variance = positive(part.prediction.variance)
            precision = network.population.partners * (response.payoffs.acceptance * response.density) ** 2
            precision /= variance
            noise = network.population.partners * response.noise**2 / variance
            for position, statistic in part.prediction.design.nonseparable.items():
                information[position] = 2 * network.senders @ np.vecdot(precision, apply(statistic * statistic, noise))
        pieces.append(information)
    return evaluation.total(pieces)


def poor_first_step(problem: Problem, steps: Sequence[FirstStep | None]) -> list[Notice]:
    """A warning if the networks' first steps are frequencies of a few pairs, or a series that misses a term."""
    message = _thin_cells(problem, steps) or _missed_terms(problem, steps)
    return [Notice("poor_first_step", message, advice=(advice.LINEAR_FIRST_STEP,))] if message else []


def _thin_cells(problem: Problem, steps: Sequence[FirstStep | None]) -> str | None:
    """What is wrong, if many pairs have beliefs that are frequencies in cells of a few pairs.

    Each network weighs as its pairs do, so one tiny class does not speak for the others.
    """
    typical = {}
    pairs = {}
    for network, step in zip(problem.networks, steps, strict=True):
        pairs[network.name] = network.pairs.sum()
        if isinstance(step, Frequencies) and (median := np.median(step.pairs[step.pairs > 0])) < _FEW_PAIRS:
            typical[network.name] = median
    if sum(pairs[name] for name in typical) <= _MANY_PAIRS * sum(pairs.values()):
        return None
    where = f" in network {listing(typical, 3)}" if len(pairs) > 1 else ""
    return (
        f"The typical cell{where} holds {counted(round(np.median(list(typical.values()))), 'pair')}, so its frequency "
        "is mostly the links that it is to explain, and returned links pass for a spillover."
    )


def _missed_terms(problem: Problem, steps: Sequence[FirstStep | None]) -> str | None:
    """What is wrong, if a score test says that one of the model's covariate terms would improve the series."""
    game = problem.games[0]
    scores = np.zeros(len(game.dyadic_statistics))
    variances = np.zeros(len(game.dyadic_statistics))
    for network, own, step in zip(problem.networks, problem.games, steps, strict=True):
        if isinstance(step, Logit) and step.name == "series":
            statistics = np.array(list(own.dyadic_statistics.values()))
            weights = step.pairs * step.variance
            unspanned = statistics - step.response(weights * statistics)
            scores += collect(unspanned, network.links - step.pairs * step.beliefs)
            variances += collect(unspanned**2 + _ROUNDING * statistics**2, weights)
    is_missed = scores**2 > _MISSED**2 * variances
    missed = [game.names[position] for position, hit in zip(game.dyadic_statistics, is_missed, strict=True) if hit]
    if not missed:
        return None
    return (
        f"The series first step misses {listing(missed)}, so the beliefs are wrong where that term matters, and "
        "the spillovers take up the error."
    )
