"""From the checks to warnings: which failures are large enough to matter, and what to do about them."""

from collections.abc import Sequence

import numpy as np

from netgame.common.arrays import Array
from netgame.errors import Notice
from netgame.estimation.inference import variance
from netgame.estimation.inference.checks import Check
from netgame.estimation.moments.system import Evaluation
from netgame.estimation.problem import Problem
from netgame.estimation.solver import inverse
from netgame.model.terms.nonseparable import OwnDegree, is_friends_in_common
from netgame.model.terms.separable import Reciprocity

_SURE = 3.3  # Standard deviations: one fit in a thousand, for each check.
_RETURNED_SHARE = 0.05
_DEGREE_RATIO = 1.4
_MISFIT_LOG_ODDS = 0.2
_LINKLESS_SHARE = 0.03
_UNDERSTATED = 1.3


def _complaint(check: Check) -> str | None:
    """What is wrong, if it is beyond doubt and large enough to matter."""
    if not abs(check.z) > _SURE:
        return None
    observed, expected, excess = check.observed, check.expected, check.gap / max(check.base, 1e-300)
    if check.name == "returned_links" and abs(excess) > _RETURNED_SHARE:
        return f"{observed / check.base:.0%} of links are returned, against {expected / check.base:.0%} in the fit"
    if check.name.endswith("degrees") and not 1 / _DEGREE_RATIO < observed / expected < _DEGREE_RATIO:
        return f"{check.name.replace('_', '-')} have {observed / expected:.1f} times the fit's variance"
    if check.name == "cells" and excess > _MISFIT_LOG_ODDS**2:
        return f"the terms miss the cells' log odds by about {np.sqrt(excess):.1f}"
    if check.name == "linkless" and excess > _LINKLESS_SHARE:
        return f"{observed:,.0f} people name no one, against {expected:,.0f}"
    return None


def rejected_assumptions(problem: Problem, checks: Sequence[Check]) -> list[Notice]:
    failed = {check.name: complaint for check in checks if (complaint := _complaint(check))}
    if not failed:
        return []
    advice = []
    if failed.keys() - {"cells", "linkless"}:
        taken_up = problem.games[0].dependence
        lacking = [] if "pair" in taken_up or "returned_links" not in failed else ["pair"]
        if not {"trait", "effects"} & set(taken_up) and failed.keys() & {"out_degrees", "in_degrees"}:
            lacking.insert(0, "trait")
        modelled = f"'model.dependence: [{', '.join(taken_up + lacking)}]'"
        if problem.settings.method == "simulated":
            advice.append(f"Set {modelled}." if lacking else _what_is_left(problem))
        else:
            is_robust = problem.settings.variance in ("dyadic", "network")
            advice.append(
                "The errors shown allow for this, and draws do not." if is_robust else "Set 'variance: dyadic'."
            )
            advice += [f"To model it, set {modelled}."] if problem.directed else []
        if any(check.name == "out_degrees" and check.name in failed and check.gap < 0 for check in checks):
            advice.append("If the survey capped the names, set 'model.max_links'.")
    if "cells" in failed:
        advice.append("A pattern that the covariate terms leave out looks like a spillover: add terms.")
    if "linkless" in failed and problem.directed:
        advice.append("If some were not surveyed, set 'data.nodes.respondent'.")
    elif "linkless" in failed:
        advice.append("If some were not surveyed, leave them out.")
    message = f"The data reject the model's assumptions: {'; '.join(failed.values())}. {' '.join(advice)}"
    return [Notice("assumptions_rejected", message)]


def _what_is_left(problem: Problem) -> str:
    """For a simulated fit that already has the kinds of dependence that the checks call for."""
    if problem.settings.fixed:
        return "Free what is held under 'estimate.fixed'."
    if "trait" in problem.games[0].dependence and not any(isinstance(term, OwnDegree) for term in problem.terms):
        return "Add 'own_degree', or use 'dependence: effects'."
    return "Add covariates, and report this misfit."


def understated_errors(problem: Problem, evaluation: Evaluation, shown: Array, checks: Sequence[Check]) -> list[Notice]:
    """Where no check is in doubt, a larger dyadic error is that estimator's own noise."""
    if not any(abs(check.z) > _SURE for check in checks):
        return []
    bread = inverse(evaluation)[0]
    dyadic = ((bread @ variance.moment_covariance(evaluation, "dyadic")) * bread).sum(axis=1)
    ratios = np.sqrt(np.maximum(dyadic, 0) / np.maximum(shown.diagonal(), 1e-300))
    if not (ratios > _UNDERSTATED).any():
        return []
    message = (
        f"errors up to {ratios.max():.1f} times too small. The 'dyadic' standard errors are that much larger than "
        "those shown. Set 'variance: dyadic'."
    )
    return [Notice("understated_errors", message)]


def contradicted(problem: Problem, theta: Array, covariance: Array, checks: Sequence[Check]) -> list[Notice]:
    """Reciprocity is measured from how cells differ from their mirror images, and not from the returned links."""
    position = next((j for j, term in enumerate(problem.coefficients) if isinstance(term, Reciprocity)), None)
    if position is None or not 0 < 2 * np.sqrt(max(covariance[position, position], 0)) < -theta[position]:
        return []
    message = (
        "'reciprocity' is negative, yet links are returned far more often than the fit says. It is standing in for "
        "sender() or receiver() terms that the model leaves out: add them, and set 'first_step: linear'."
    )
    is_returned = any(check.name == "returned_links" and check.gap > 0 and _complaint(check) for check in checks)
    return [Notice("contrary_sign", message)] if is_returned else []


def confounded(problem: Problem, checks: Sequence[Check], independent: Check) -> list[Notice]:
    """`independent` sets the out-degrees against independent links, and `checks` against the fit."""
    estimated = [term for term, free in zip(problem.coefficients, problem.free, strict=True) if free]
    if not any(map(is_friends_in_common, estimated)) or any(isinstance(term, OwnDegree) for term in estimated):
        return []
    by_name = {check.name: check for check in checks}
    sent, received = by_name[independent.name], by_name.get("in_degrees")
    is_unequal = received is not None and received.z > 2.5 and received.observed > 1.1 * received.expected
    is_unexplained = abs(independent.z) > 2.5 and abs(sent.z) > 2 and abs(sent.gap) > 0.05 * sent.expected
    if not (is_unequal or is_unexplained):
        return []
    direction = "more" if is_unequal or independent.gap > 0 else "less"
    cause = "differences in sociability look" if direction == "more" else "a cap on names looks"
    remedy = "'model.dependence: trait'" if direction == "more" else "'model.max_links'"
    message = (
        f"Degrees vary {direction} than independent links allow, and {cause} like a value of friends in common. "
        f"Add 'own_degree', with pair moments{f', or set {remedy}' if problem.directed else ''}."
    )
    return [Notice("confounded", message)]
