"""Setting an estimate of friends in common against the direction of links."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netgame.common.arrays import Array
from netgame.errors import Notice
from netgame.estimation import advice
from netgame.estimation.inference.checks import Check
from netgame.estimation.inference.direction import DirectionTest, Setting, Untestable, direction_test
from netgame.estimation.problem import Problem
from netgame.estimation.result import CONVERGED, CRITICAL_VALUE, DIRECTION, Fit
from netgame.model.terms.dependence import Dependence
from netgame.model.terms.nonseparable import OutwardSupport, Support

_WELL_SHORT = 0.5  # As a share of the coefficient that the estimate implies.
_POWERFUL = 2.8  # Standard errors. A coefficient of this size is found four times in five.
_TYPICAL_COEFFICIENT = 0.6  # What 0.3 a friend gives if no links are returned.
_TEST_STREAM = 1 << 20  # Beyond any network's number.


@dataclass(frozen=True, eq=False)
class Verdict:
    check: Check
    notices: list[Notice]


def settings_of(problem: Problem, null: Array) -> list[Setting]:
    """Each network with its S, where `null` is the theta that fits the covariate terms alone."""
    settings = []
    for position, (sample, game) in enumerate(zip(problem.samples, problem.games, strict=True)):
        probabilities = game.shocks.cdf(game.dyadic_utility(null[problem.columns(position)]))
        covariates = [
            statistic
            for column, statistic in game.dyadic_statistics.items()
            if not isinstance(game.terms[column], Dependence)
        ]
        settings.append(Setting(sample.network, probabilities + probabilities.T, covariates))
    return settings


def run_test(problem: Problem, settings: Sequence[Setting]) -> DirectionTest:
    return direction_test(settings, (problem.seed[0], _TEST_STREAM))


def judge_direction(problem: Problem, fit: Fit) -> Verdict:
    """The check of a directed fit, and what it says of an estimate that rests on clustering.

    The check's note is a few words for a table's cell, then a colon and a sentence.
    """
    null = problem.null
    if null is None and fit.status == CONVERGED and not problem.spillovers.any():
        null = fit.theta
    try:
        if null is None:
            raise Untestable("The covariate terms alone could not be fitted.")
        test = run_test(problem, settings_of(problem, null))
    except Untestable as reason:
        notices = _untested(str(reason)) if _finding(problem, fit) else []
        return Verdict(Check(DIRECTION, np.nan, 0.0, np.nan, note=f"not tested: {reason}"), notices)

    finding = _finding(problem, fit)
    implied = _TYPICAL_COEFFICIENT
    notices = []
    is_short = False
    if finding:
        implied = _implied_coefficient(problem, fit, test)
        shortfall = (implied - test.coefficient) / np.hypot(test.std_error, implied / finding)
        is_short = shortfall > CRITICAL_VALUE and test.coefficient < _WELL_SHORT * implied
    z = test.coefficient / test.std_error
    if is_short:
        note = f"falls short: The direction of links falls well short of the {implied:.2f} that this estimate implies."
        notices = [_unseen_similarity(test, implied)]
    elif z > CRITICAL_VALUE:
        note = "effect found: One-way links go the way that friends in common predict."
    elif z < -CRITICAL_VALUE:
        note = "contrary: One-way links go against the way that friends in common predict."
    elif implied < _POWERFUL * test.std_error:
        note = "low power: The test has too little power to tell. Kinship or distance, as a pair covariate, would help."
        notices = _untested("It has too little power here.") if finding else []
    else:
        note = "no effect found: The direction of links shows no value of friends in common."
    return Verdict(Check(DIRECTION, test.coefficient, 0.0, test.std_error**2, note=note), notices)


def _rests_on_clustering(problem: Problem) -> bool:
    return problem.approximate or problem.settings.moments in ("pairs", "centred_pairs")


def _finding(problem: Problem, fit: Fit) -> float:
    """The z of a positive and significant `outward_support` that rests on clustering, and 0 if there is none."""
    if fit.status != CONVERGED or not _rests_on_clustering(problem):
        return 0.0
    estimated = problem.where(lambda term: isinstance(term, OutwardSupport)) & (fit.std_errors > 0)
    z = float((fit.theta[estimated] / fit.std_errors[estimated]).max(initial=0))
    return z if z > CRITICAL_VALUE else 0.0


def _implied_coefficient(problem: Problem, fit: Fit, test: DirectionTest) -> float:
    """The test's coefficient if the fit were true: from its own draws, or else to first order in the estimate.

    A link and the sender's other links each make the other likelier, which gives the factor of 2. Returned links
    raise the coefficient further, so the formula errs toward silence.
    """
    if fit.implied_direction is not None:
        return fit.implied_direction
    matrices = []
    for position, (game, beliefs) in enumerate(zip(problem.games, fit.beliefs, strict=True)):
        pairs = zip(game.terms, fit.theta[problem.columns(position)], strict=True)
        links = game.links(beliefs)
        together = sum(
            value * term.statistic(game.population, links)[0] / term.divisor(game.population)
            for term, value in pairs
            if isinstance(term, OutwardSupport)
        )
        _, odds_per_index = game.shocks.log_odds(game.shocks.index_of(beliefs))
        observed = problem.samples[position].network.links
        matrices.append(together * (odds_per_index * observed).sum() / max(observed.sum(), 1))
    return 2 * test.slope_of(matrices)


def _unseen_similarity(test: DirectionTest, implied: float) -> Notice:
    message = (
        "outward_support may measure only a similarity that the data miss. If it were right, the direction test's "
        f"coefficient would be about {implied:.2f}, and it is {test.coefficient:z.2f} ({test.std_error:.2f})."
    )
    return Notice("unseen_similarity", message, advice=(advice.RECOMMENDED_MODEL,))


def _untested(reason: str) -> list[Notice]:
    message = (
        "outward_support rests on clustering, which unseen similarity makes too, and the direction test cannot tell "
        f"them apart. {reason} Kinship or distance, as a pair covariate, would help."
    )
    return [Notice("direction_untested", message)]


def undirected_support(problem: Problem) -> list[Notice]:
    """A warning if an undirected fit estimates `support`, which no direction test can vouch for."""
    is_support = problem.where(lambda term: isinstance(term, Support))
    message = (
        "An undirected link has no direction, so 'support' cannot be told from a similarity that the data miss. If the "
        "survey has both people's reports, fit those as directed links."
    )
    notice = Notice("unseen_similarity", message, advice=(advice.RECOMMENDED_MODEL,))
    return [notice] if (is_support & problem.free).any() else []
