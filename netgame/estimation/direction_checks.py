"""The direction test of a fit, the two checks of what it assumes, and the warnings that follow from them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from netgame import results
from netgame.common.arrays import TINY, Array
from netgame.estimation.direction import (
    DirectionData,
    DirectionTest,
    Heterogeneity,
    Untestable,
    direction_test,
)
from netgame.estimation.options import advice
from netgame.estimation.problem import Problem
from netgame.model.network import BY_SOURCE, BY_TARGET
from netgame.model.terms.base import Dependence
from netgame.model.terms.covariates import Distance, Pair, factors_of
from netgame.model.terms.spillovers import OutwardSupport, Support
from netgame.notices import Notice
from netgame.results import ACROSS_NETWORKS, BY_REPORTER, CRITICAL_VALUE, DIRECTION, NOT_TESTED, Check, Results

_WELL_SHORT = 0.5  # As a share of the coefficient that the estimate implies.
_FEWEST_NETWORKS = 5  # For the check across networks.
_TEST_STREAM = 1 << 20  # Beyond any network's number.


class Findings(NamedTuple):
    checks: list[Check]
    notices: list[Notice]


def settings_of(problem: Problem, null: Array) -> list[DirectionData]:
    """Each network with its S, where `null` is the theta that fits the covariate terms alone."""
    settings = []
    for position, (network, game) in enumerate(zip(problem.networks, problem.games, strict=True)):
        probabilities = game.shocks.cdf(game.dyadic_utility(null[problem.columns(position)]))
        covariates = [
            statistic
            for column, statistic in game.dyadic_statistics.items()
            if not isinstance(game.terms[column], Dependence)
        ]
        settings.append(DirectionData(network, probabilities + probabilities.T, covariates))
    return settings


def run_test(problem: Problem, settings: Sequence[DirectionData]) -> DirectionTest:
    return direction_test(settings, (problem.seed[0], _TEST_STREAM))


def examine_direction(problem: Problem, fit: Results) -> Findings:
    """A directed fit's direction test, its checks by reporter and across networks, and their warnings."""
    null = problem.null
    if null is None and fit.fitted and not problem.spillovers.any():
        null = fit.fitted.theta
    if null is None:
        return _without_a_test(problem, fit, "The covariate terms alone could not be fitted.")
    settings = settings_of(problem, null)
    assumptions = _by_reporter(problem, settings)
    try:
        test = run_test(problem, settings)
    except Untestable as reason:
        found = _without_a_test(problem, fit, str(reason))
    else:
        assumptions += [_across_networks(test.heterogeneity())] if len(settings) >= _FEWEST_NETWORKS else []
        error = _std_error(problem, test)
        reading = results.reading_of(test.coefficient, error)
        note = results.SENTENCES[reading] + (_what_would_help(problem) if reading == results.LOW_POWER else "")
        check = Check(DIRECTION, test.coefficient, 0.0, error**2, note=note, reading=reading, std_error=error)
        found = Findings([check], _against_the_estimate(problem, fit, test, error))
    return Findings(found.checks + assumptions, found.notices + unreliable_direction(problem, assumptions))


def _not_computed(name: str, reason: str) -> Check:
    return Check(name, np.nan, np.nan, np.nan, note=f"{NOT_TESTED}: {reason}", reading=NOT_TESTED)


def _without_a_test(problem: Problem, fit: Results, reason: str) -> Findings:
    return Findings([_not_computed(DIRECTION, reason)], _untested(problem, reason) if _finding(problem, fit) else [])


def _std_error(problem: Problem, test: DirectionTest) -> float:
    """The test's standard error. It is clustered by network if that is asked for, or if the networks disagree."""
    if problem.settings.variance == "network":
        return test.clustered_error if test.clustered_error > 0 else test.std_error
    heterogeneity = test.heterogeneity() if len(test.pairs) >= _FEWEST_NETWORKS else None
    if heterogeneity and heterogeneity.p_value < results.LEVEL:
        return max(test.std_error, test.clustered_error)
    return test.std_error


def _by_reporter(problem: Problem, settings: Sequence[DirectionData]) -> list[Check]:
    """The test on the links that their sources reported, against that on the links that their targets reported."""
    if settings[0].network.reported_by is None:
        return []
    tests = []
    for end, name in ((BY_SOURCE, "sources"), (BY_TARGET, "targets")):
        try:
            tests.append(run_test(problem, [replace(each, network=each.network.as_reported(end)) for each in settings]))
        except Untestable as reason:
            return [_not_computed(BY_REPORTER, f"The {name}' reports do not allow it. {reason}")]
    by_source, by_target = (test.coefficient for test in tests)
    source_error, target_error = (_std_error(problem, test) for test in tests)
    note = (
        f"The direction test is {by_source:z.2f} ({source_error:.2f}) on the links that their sources reported, and "
        f"{by_target:z.2f} ({target_error:.2f}) on those that their targets reported."
    )
    variance = source_error**2 + target_error**2
    check = Check(BY_REPORTER, by_source, by_target, variance, note=note)
    return [replace(check, std_error=source_error, expected_std_error=target_error)]


def _across_networks(heterogeneity: Heterogeneity | None) -> Check:
    """Cochran's Q as a check, whose z is the standard normal with the same p-value."""
    if heterogeneity is None:
        return _not_computed(ACROSS_NETWORKS, "Too few networks have one-way pairs.")
    statistic, freedom = heterogeneity
    z = -float(special.ndtri(np.clip(heterogeneity.p_value, TINY, 1 - 1e-16)))
    note = f"Across {freedom + 1} networks, the direction test has Q = {statistic:.0f} on {freedom} degrees of freedom."
    return Check(ACROSS_NETWORKS, statistic, freedom, variance=1.0, surprise=z, note=note)


def across_separate_fits(checks: Iterable[Check]) -> list[Check]:
    """The check across networks that were fitted one by one, from each one's own test. It needs five of them."""
    tests = [check for check in checks if check.name == DIRECTION]
    if len(tests) < _FEWEST_NETWORKS:
        return []
    known = np.array([(test.observed, test.variance) for test in tests if test.variance > 0])
    return [_across_networks(Heterogeneity.of(*known.T) if len(known) > 1 else None)]


def unreliable_direction(problem: Problem, assumptions: Sequence[Check]) -> list[Notice]:
    """The warning for a check by reporter or across networks that rejects. It names what is estimated by direction."""
    rejected = [check for check in assumptions if check.p_value < results.LEVEL]
    if not rejected:
        return []
    message = (
        f"{' '.join(check.note for check in rejected)} So it does not measure friends in common here. That puts in "
        "doubt outward_support where it is estimated by direction, and the scenarios that lean on it. This warning is "
        "not about the covariates' coefficients."
    )
    is_by_direction = problem.where(lambda term: isinstance(term, OutwardSupport)) & problem.free
    terms = _names(problem, is_by_direction) if problem.settings.moments == "direction" else []
    return [Notice("direction_unreliable", message, advice=(advice.without(*terms),) if terms else (), terms=terms)]


def _names(problem: Problem, marked: Array) -> list[str]:
    return [name for name, is_marked in zip(problem.names, marked, strict=True) if is_marked]


def _against_the_estimate(problem: Problem, fit: Results, test: DirectionTest, error: float) -> list[Notice]:
    """A warning if an estimate that rests on clustering implies far more direction than the test sees, or could see."""
    finding = _finding(problem, fit)
    if not finding:
        return []
    implied = _implied_coefficient(problem, fit, test)
    shortfall = (implied - test.coefficient) / np.hypot(error, implied / finding)
    if shortfall > CRITICAL_VALUE and test.coefficient < _WELL_SHORT * implied:
        message = (
            "outward_support may measure only a similarity that the data miss, so do not read it as an estimate. If it "
            f"were one, and unseen tastes were mutual, the direction test would be about {implied:.2f}. It is "
            f"{test.coefficient:z.2f} ({error:.2f})."
        )
        return [Notice("unseen_similarity", message, advice=(advice.RECOMMENDED_MODEL,))]
    if abs(test.coefficient) < CRITICAL_VALUE * error and not results.has_power(error, implied):
        return _untested(problem, "It has too little power here.")
    return []


def _rests_on_clustering(problem: Problem) -> bool:
    return problem.approximate or problem.settings.moments in ("pairs", "centred_pairs")


def _finding(problem: Problem, fit: Results) -> float:
    """The z of a positive and significant `outward_support` that rests on clustering, and 0 if there is none."""
    if (fitted := fit.fitted) is None or not _rests_on_clustering(problem):
        return 0.0
    estimated = problem.where(lambda term: isinstance(term, OutwardSupport)) & (fitted.std_errors > 0)
    z = float((fitted.theta[estimated] / fitted.std_errors[estimated]).max(initial=0))
    return z if z > CRITICAL_VALUE else 0.0


def _implied_coefficient(problem: Problem, fit: Results, test: DirectionTest) -> float:
    """The test's coefficient if the fit were true: from its own draws, or else to first order in the estimate.

    A link and the sender's other links each make the other likelier, which gives the factor of 2. Returned links
    raise the coefficient further, so the formula errs toward silence.
    """
    if fit.implied_direction is not None:
        return fit.implied_direction
    assert fit.fitted is not None
    matrices = []
    for position, (game, beliefs) in enumerate(zip(problem.games, fit.fitted.beliefs, strict=True)):
        pairs = zip(game.terms, fit.fitted.theta[problem.columns(position)], strict=True)
        links = game.links(beliefs)
        together = sum(
            value * term.statistic(game.population, links)[0] / term.divisor(game.population)
            for term, value in pairs
            if isinstance(term, OutwardSupport)
        )
        _, odds_per_index = game.shocks.log_odds(game.shocks.index_of(beliefs))
        observed = problem.networks[position].links
        matrices.append(together * (odds_per_index * observed).sum() / max(observed.sum(), 1))
    return 2 * test.slope_of(matrices)


def _what_would_help(problem: Problem) -> str:
    """Advice on the test's power, for a model that has no pair covariate or distance yet."""
    has_one = any(isinstance(factor, Pair | Distance) for term in problem.terms for factor in factors_of(term))
    return "" if has_one else " Kinship or distance, as a pair covariate, would help."


def _untested(problem: Problem, reason: str) -> list[Notice]:
    message = (
        "outward_support rests on clustering, which unseen similarity makes too, and the direction test cannot tell "
        f"them apart. {reason}{_what_would_help(problem)}"
    )
    return [Notice("direction_untested", message)]


def undirected_support(problem: Problem) -> list[Notice]:
    """A warning if an undirected fit estimates `support`, which no direction test can vouch for."""
    is_support = problem.where(lambda term: isinstance(term, Support))
    message = (
        "An undirected link has no direction, so 'support' cannot be told from a similarity that the data miss. If the "
        "survey has both people's reports, fit those as directed links."
    )
    terms = _names(problem, is_support & problem.free)
    return [Notice("unseen_similarity", message, advice=(advice.RECOMMENDED_MODEL,), terms=terms)] if terms else []
