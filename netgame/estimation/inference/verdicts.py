"""From the checks to warnings: which failures are large enough to matter, and what to do about them."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from netgame.common.arrays import Array
from netgame.common.floats import TINY, positive
from netgame.errors import listing
from netgame.estimation import advice
from netgame.estimation.inference import variance
from netgame.estimation.moments.system import Evaluation
from netgame.estimation.problem import Problem
from netgame.estimation.solver import inverse
from netgame.estimation.whitening import whitener
from netgame.model.terms.nonseparable import OwnDegree, is_friends_in_common
from netgame.model.terms.separable import Reciprocity
from netgame.notices import Advice, Notice
from netgame.results import Check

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
        return "those who name one person are far nearer each other than in the fit"
    if check.name == "linkless" and excess > _LINKLESS_SHARE:
        return f"{observed:,.0f} people name no one, against {expected:,.0f}"
    return None


def rejected_assumptions(problem: Problem, checks: Sequence[Check]) -> list[Notice]:
    """One warning for all the checks that fail, with what would help."""
    failed = {check.name: complaint for check in checks if (complaint := _complaint(check))}
    if not failed:
        return []
    message = f"The data reject the model's assumptions: {'; '.join(failed.values())}."
    remedies: tuple[Advice, ...] = ()
    if failed.keys() - {"cells", "linkless"}:
        remedies = (advice.RECOMMENDED_MODEL,)
        if not problem.settings.is_by_draws:
            remedies += (advice.DYADIC_ERRORS,)
            if problem.settings.variance in variance.ROBUST:
                message += " The standard errors allow for this, and drawn networks do not."
    is_narrow = any(check.name == "out_degrees" and check.name in failed and check.gap < 0 for check in checks)
    if is_narrow and problem.model.max_links is None:
        message += " If the survey capped the names, set 'model.max_links'."
    if "cells" in failed:
        message += " A pattern that the covariate terms leave out looks like a spillover."
    if "linkless" in failed:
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
