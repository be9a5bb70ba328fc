"""Whether senders choose as independently as the model says, and the warnings that follow where they do not."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from netgame.common.arrays import TINY, Array, positive, whitener
from netgame.errors import listing
from netgame.estimation import variance
from netgame.estimation.moments.prediction import Prediction
from netgame.estimation.moments.solver import Evaluation, inverse
from netgame.estimation.options import advice
from netgame.estimation.problem import Problem
from netgame.estimation.variance import returned_residuals
from netgame.estimation.waves import by_cluster
from netgame.model.arrays import cellwise
from netgame.model.interaction import apply
from netgame.model.network import Network
from netgame.model.terms.spillovers import OwnDegree, Reciprocity, is_friends_in_common
from netgame.notices import Advice, Notice
from netgame.results import Check

# Thin cells are pooled in this many groups, whose log odds are evenly spaced over this range.
_GROUPS = 20
_LOWEST_LOG_ODDS = -10
_HIGHEST_LOG_ODDS = 2
_AMPLIFIED_TOLERANCE = 1e-4
_SUREST = 1 - 1e-12


class _Spread(NamedTuple):
    squares: float  # The degrees' sum of squares.
    freedom: Array  # [type]: the degrees of freedom in it.


def summed(checks: Sequence[Check]) -> list[Check]:
    """One of each check, for all the networks together."""
    totals = []
    for name in dict.fromkeys(check.name for check in checks):
        each = [check for check in checks if check.name == name]
        total = Check(
            name,
            observed=float(sum(check.observed for check in each)),
            expected=float(sum(check.expected for check in each)),
            variance=float(sum(check.variance for check in each)),
            base=float(sum(check.base for check in each)),
            surprise=float(sum(check.gap for check in each)),
            doubt=float(sum(check.doubt for check in each)),
        )
        totals.append(total)
    return totals


def network_checks(network: Network, means: Prediction, fit: Prediction, covariance: Array) -> list[Check]:
    """All the checks of one network.

    `means` gives the link probabilities, and `fit`, with its covariance, how one sender's links move together.
    """
    sent = sent_degrees(network, means, fit, covariance)
    checks = [_returned(network, means), sent, _received(network, means)] if network.directed else [sent]
    checks += [_cells(network, means), _linkless(network, means, fit)]
    return [replace(check, network=network.name) for check in checks]


def _returned(network: Network, means: Prediction) -> Check:
    """The links that are returned, against independent ones."""
    pairs = network.two_way_pairs
    fitted = means.probabilities
    return Check(
        "returned_links",
        observed=network.returned_links.sum(),
        expected=np.vdot(pairs * fitted, fitted.T),
        variance=2 * np.vdot(pairs * means.variance, means.variance.T),
        base=network.two_way_links.sum(),
        surprise=returned_residuals(network, fitted).sum(),
    )


def _degree_spread(network: Network, degrees: Array, centres: Array, counted: Array | None) -> _Spread:
    """How the degrees[person] of the counted[person] people vary.

    It is taken around each type's own mean, or around centres[type] where types are too small to have one.
    """
    population = network.population
    kinds = population.type_of
    if counted is not None:
        degrees = degrees[counted]
        kinds = kinds[counted]
    people = np.bincount(kinds, minlength=population.types)
    freedom = people
    if 2 * population.types <= len(kinds):
        centres = np.bincount(kinds, degrees, population.types) / np.maximum(people, 1)
        freedom = np.maximum(people - 1, 0)
    return _Spread(float(((degrees - centres[kinds]) ** 2).sum()), freedom)


@cellwise
def _fourth_cumulant(variance: Array) -> Array:
    """The fourth cumulant of a link that has this variance."""
    return variance * (1 - 6 * variance)


def _spread_check(name: str, squares: float, freedom: Array, spread: Array, kurtosis: Array, doubt: float = 0) -> Check:
    """The degrees' sum of `squares`, against a degree's variance spread[type] and fourth cumulant kurtosis[type]."""
    variance = freedom @ np.maximum(2 * spread**2 + kurtosis, 0)
    expected = float(freedom @ spread)
    return Check(name, observed=squares, expected=expected, variance=variance, base=freedom.sum(), doubt=doubt)


def sent_degrees(network: Network, means: Prediction, fit: Prediction | None, covariance: Array | None = None) -> Check:
    """The spread of the links that people make, against the fit's or, without `fit`, that of independent links."""
    partners = network.population.partners
    centres = np.vecdot(partners, means.probabilities)
    squares, freedom = _degree_spread(network, np.diff(network.offsets), centres, counted=network.respondents)
    spread = np.vecdot(partners, means.variance)
    kurtosis = np.vecdot(partners, _fourth_cumulant(means.variance))
    doubt = 0.0
    if fit is not None and fit.design.nonseparable:
        response = fit.response
        amplified = response.amplify(np.ones(partners.shape), _AMPLIFIED_TOLERANCE)
        noise = partners * response.noise * amplified
        growth = 1 + np.vecdot(noise, amplified - 1 / amplified) / positive(np.vecdot(partners, fit.variance))
        spread = spread * growth
        kurtosis = kurtosis * growth**4
        if covariance is not None:  # The fit's interactions are themselves uncertain.
            slopes = np.zeros(len(covariance))
            pull = response.sensitivity * amplified
            for position, statistic in fit.design.nonseparable.items():
                slopes[position] = 2 * freedom @ np.vecdot(pull, apply(statistic, noise, rough=True))
            doubt = max(float(slopes @ covariance @ slopes), 0.0) ** 0.5
    return _spread_check("out_degrees" if network.directed else "degrees", squares, freedom, spread, kurtosis, doubt)


def _received(network: Network, means: Prediction) -> Check:
    """The spread of the links that people get, against that of independent links."""
    population = network.population
    degrees = np.diff(network.reversed.offsets)
    senders = network.pairs / population.counts
    centres = (senders * means.probabilities).sum(axis=0)
    squares, freedom = _degree_spread(network, degrees, centres, counted=None)
    spread = (senders * means.variance).sum(axis=0)
    kurtosis = (senders * _fourth_cumulant(means.variance)).sum(axis=0)
    return _spread_check("in_degrees", squares, freedom, spread, kurtosis)


def _cells(network: Network, means: Prediction) -> Check:
    """The check by Pearson's statistic. Cells that expect under one link are pooled with others of like probability."""
    pairs = network.pairs if network.directed else np.triu(network.pairs) - np.diag(network.pairs.diagonal()) / 2
    information = (pairs * means.variance).ravel()
    residuals = (pairs * (network.links / np.maximum(network.pairs, 1) - means.probabilities)).ravel()
    thin = information < 1
    groups_per_unit = _GROUPS / (_HIGHEST_LOG_ODDS - _LOWEST_LOG_ODDS)
    groups = np.clip((means.log_odds.ravel()[thin] - _LOWEST_LOG_ODDS) * groups_per_unit, 0, _GROUPS).astype(np.int64)

    def pooled(values: Array) -> Array:
        return np.append(values[~thin], np.bincount(groups, values[thin]))

    information = pooled(information)
    residuals = pooled(residuals)[information >= 1]
    information = information[information >= 1]
    freedom = max(len(information) - network.population.fitted_cells(len(means.theta)), 0)
    return Check(
        "cells",
        observed=(residuals**2 / information).sum(),
        expected=freedom,
        variance=(2 + 1 / information).sum() * freedom / max(len(information), 1),
        base=information.sum(),
    )


@cellwise
def _log_of_no_link(probabilities: Array) -> Array:
    return np.log1p(-np.minimum(probabilities, _SUREST))


def _linkless(network: Network, means: Prediction, fit: Prediction) -> Check:
    """The people who name no one. In the game, they are those for whom no link pays by itself."""
    alone = means.probabilities
    if network.directed and fit.design.nonseparable:
        alone = fit.design.game.shocks.cdf(means.response.index + fit.response.payoffs.utility - fit.response.index)
        alone = np.minimum(alone, means.probabilities)  # An imprecise interaction must not make the check stricter.
    chance = np.exp(np.vecdot(network.population.partners, _log_of_no_link(alone)))
    silent = np.diff(network.offsets) == 0
    if network.respondents is not None:
        silent = silent[network.respondents]
    return Check(
        "linkless",
        observed=int(silent.sum()),
        expected=network.senders @ chance,
        variance=network.senders @ (chance * (1 - chance)) + 1,  # The 1 keeps one such person from looking impossible.
        base=network.senders.sum(),
    )


# From the checks to warnings: which failures are large enough to matter, and what to do about them.

_SURE = 3.3  # Standard deviations: one fit in a thousand, for each check.
_RETURNED_SHARE = 0.05
_DEGREE_RATIO = 1.4
_MISFIT_LOG_ODDS = 0.2
_LINKLESS_SHARE = 0.03
_CLUSTERING_RATIO = 1.4
_UNDERSTATED = 1.3
_BEYOND_CHANCE = 0.02  # A p-value, for all the coefficients together.
_ENOUGH_TO_CLUSTER = 5  # Networks.

# A warning that degrees confound friends in common takes less evidence than a rejection.
_LIKELY = 2.5  # Standard deviations.
_SIGNIFICANT = 2
_UNEQUAL_RATIO = 1.1  # The in-degrees' variance over the fit's.
_UNEXPLAINED_SHARE = 0.05  # Of the fit's variance of out-degrees.


def _complaint(check: Check) -> str | None:
    """What is wrong, if it is beyond doubt and large enough to matter."""
    if not abs(check.z) > _SURE:
        return None
    observed = check.observed
    expected = check.expected
    excess = check.gap / max(check.base, TINY)
    if check.name == "returned_links" and abs(excess) > _RETURNED_SHARE:
        return f"{observed / check.base:.0%} of links are returned, against {expected / check.base:.0%} in the fit"
    if check.name.endswith("degrees") and not 1 / _DEGREE_RATIO < observed / expected < _DEGREE_RATIO:
        return f"{check.name.replace('_', '-')} have {observed / expected:.1f} times the fit's variance"
    if check.name == "cells" and excess > _MISFIT_LOG_ODDS**2:
        return f"the terms miss the cells' log odds by about {np.sqrt(excess):.1f}"
    if check.name == "incoming_pairs" and check.gap > (_CLUSTERING_RATIO - 1) * abs(expected):
        return "incoming links cluster more than in the fit, in that those who name the same person are more alike"
    if check.name == "linkless" and excess > _LINKLESS_SHARE:
        return f"{observed:,.0f} people name no one, against {expected:,.0f}"
    return None


def rejected_assumptions(problem: Problem, checks: Sequence[Check], *, offers_dyadic: bool) -> list[Notice]:
    """One warning for all the checks that fail, with what would help.

    `offers_dyadic` says whether the estimator has dyadic standard errors.
    """
    failed = {check.name: complaint for check in checks if (complaint := _complaint(check))}
    if not failed:
        return []
    message = f"The data reject the model's assumptions: {'; '.join(failed.values())}."
    remedies: tuple[Advice, ...] = ()
    if failed.keys() - {"cells", "linkless"}:
        remedies = (advice.RECOMMENDED_MODEL,)
        if offers_dyadic:
            remedies += (advice.DYADIC_ERRORS,)
            if problem.settings.variance in variance.ROBUST:
                message += " The standard errors allow for this, and drawn networks do not."
    is_narrow = any(check.name == "out_degrees" and check.name in failed and check.gap < 0 for check in checks)
    if is_narrow and problem.model.max_links is None:
        message += " If the survey capped the names, set 'model.max_links'."
    if "cells" in failed:
        message += " A pattern that the covariate terms leave out looks like a spillover."
    if "linkless" in failed and all(network.respondents is None for network in problem.networks):
        what_to_do = "set 'data.nodes.respondent'" if problem.directed else "leave them out"
        message += f" If some were not surveyed, {what_to_do}."
    return [Notice("assumptions_rejected", message, advice=remedies)]


def _ratios_of_errors(problem: Problem, other: Array, shown: Array) -> dict[str, float]:
    """For each family of coefficients, the root mean square of its contrasts' `other` over `shown` standard errors."""
    ratios = {}
    for name, family in problem.families.items():
        white = whitener(shown[np.ix_(family, family)])
        if len(white) and np.isfinite(white).all():
            ratios[name] = float(
                np.sqrt(max(np.trace(white @ other[np.ix_(family, family)] @ white.T), 0) / len(white))
            )
    return ratios


def understated_errors(problem: Problem, evaluation: Evaluation, shown: Array, checks: Sequence[Check]) -> list[Notice]:
    """A warning if dyadic standard errors are well above those of the `shown` covariance of the free coefficients."""
    if not any(abs(check.z) > _SURE for check in checks):
        return []  # A larger dyadic error is then that estimator's own noise.
    bread = inverse(evaluation).matrix
    dyadic = bread @ variance.moment_covariance(evaluation, "dyadic") @ bread.T
    ratios = _ratios_of_errors(problem, dyadic, shown)
    if not ratios:  # The constant is all that there is.
        ratios = {"constant": float(np.sqrt(max(np.trace(dyadic), 0) / positive(np.trace(shown))))}
    if max(ratios.values()) <= _UNDERSTATED:
        return []
    message = f"The 'dyadic' standard errors are up to {max(ratios.values()):.1f} times as large as those shown."
    return [Notice("understated_errors", message, advice=(advice.DYADIC_ERRORS,))]


def networks_differ(problem: Problem, pulls: Array, expected: Array, shown: Array) -> list[Notice]:
    """A warning if pooled networks pull the coefficients apart by more than the `shown` covariance allows.

    pulls[network, free coefficient] is each network's moments times the inverse Jacobian, and `expected` is in
    proportion to their variances. With few networks it is only a caution, since clustering by them is no cure.
    """
    pulls, expected = (by_cluster(values, problem.sample) for values in (pulls, expected))
    networks = len(pulls)
    if networks < 2:
        return []
    ratios = _ratios_of_errors(problem, pulls.T @ pulls * networks / (networks - 1), shown)
    differing = {}
    for name, ratio in ratios.items():
        family = problem.families[name]
        shares = (expected[:, family] / positive(expected[:, family].sum(axis=0))).mean(axis=1)
        freedom = len(family) * max(1 / positive(shares @ shares) - 1, 1)  # Satterthwaite's.
        if ratio > _UNDERSTATED and special.chdtrc(freedom, freedom * ratio**2) < _BEYOND_CHANCE / len(ratios):
            differing[name] = ratio
    if not differing:
        return []
    message = (
        f"The {networks} networks differ in {listing(differing, 4)}. Clustered by network, the standard errors are up "
        f"to {max(differing.values()):.1f} times those shown"
    )
    if networks < _ENOUGH_TO_CLUSTER:
        message += ". Those shown hold for these networks only, and so few cannot speak for others."
        return [Notice("networks_differ", message, advice=(advice.SEPARATE_NETWORKS,))]
    message += ", and those are the ones to report."
    return [Notice("networks_differ", message, advice=(advice.NETWORK_ERRORS,), terms=list(differing))]


def contradicted(problem: Problem, theta: Array, covariance: Array, checks: Sequence[Check]) -> list[Notice]:
    """A warning if `reciprocity` is negative though links are returned more often than the fit says.

    That can happen since it is measured from how cells differ from their mirror images, and not from returned links.
    """
    position = next((j for j, term in enumerate(problem.coefficients) if isinstance(term, Reciprocity)), None)
    if position is None:
        return []
    std_error = np.sqrt(max(covariance[position, position], 0))
    if not 0 < _SIGNIFICANT * std_error < -theta[position]:
        return []
    message = (
        "'reciprocity' is negative, yet links are returned far more often than the fit says. It is standing in for "
        "sender() or receiver() terms that the model leaves out: add them."
    )
    is_returned = any(check.name == "returned_links" and check.gap > 0 and _complaint(check) for check in checks)
    return [Notice("contrary_sign", message, advice=(advice.LINEAR_FIRST_STEP,))] if is_returned else []


def confounded(problem: Problem, checks: Sequence[Check], independent: Check) -> list[Notice]:
    """A warning if an unexplained spread of degrees could pass for a value of friends in common.

    `independent` sets the out-degrees against independent links, and `checks` against the fit.
    """
    estimated = [term for term, free in zip(problem.coefficients, problem.free, strict=True) if free]
    if not any(map(is_friends_in_common, estimated)) or any(isinstance(term, OwnDegree) for term in estimated):
        return []
    by_name = {check.name: check for check in checks}
    sent = by_name[independent.name]
    received = by_name.get("in_degrees")
    is_unequal = (
        received is not None and received.z > _LIKELY and received.observed > _UNEQUAL_RATIO * received.expected
    )
    is_misfit = abs(sent.z) > _SIGNIFICANT and abs(sent.gap) > _UNEXPLAINED_SHARE * sent.expected
    is_unexplained = abs(independent.z) > _LIKELY and is_misfit
    if not (is_unequal or is_unexplained):
        return []
    direction = "more" if is_unequal or independent.gap > 0 else "less"
    cause = "differences in sociability look" if direction == "more" else "a cap on names looks"
    message = f"Degrees vary {direction} than independent links allow, and {cause} like a value of friends in common."
    if direction == "less" and problem.directed and problem.model.max_links is None:
        message += " If the survey had one, set 'model.max_links'."
    return [Notice("confounded", message, advice=(advice.RECOMMENDED_MODEL, advice.OWN_DEGREE))]
