"""What a fit by simulated moments warns of."""

import numpy as np

from netgame.common.arrays import Array
from netgame.errors import Notice, listing
from netgame.estimation.problem import Problem
from netgame.estimation.simulated.search import Match, unsteadiness
from netgame.model.terms import dependence
from netgame.model.terms.dependence import Dependence
from netgame.model.terms.nonseparable import OwnDegree

_COLLINEAR = 0.95
_UNSTEADY = 0.15
_USELESS = 1.0  # A standard error, in log odds for one more friend.


def held_notices(problem: Problem, found: Match) -> list[Notice]:
    held = [f"{problem.names[position]} at {found.sampled.theta[position] + 0.0:.3g}" for position in found.bounds.held]
    message = f"{listing(held)}. Held at the edge of its range, with no standard error and its statistic unmatched."
    if any(problem.coefficients[j] == dependence.CORRELATION and side > 0 for j, side in found.bounds.held.items()):
        message += " So many links are returned that the network may be better read with 'data.directed: false'."
    return [Notice("at_bound", message)] if held else []


def weak_notices(problem: Problem, found: Match, covariance: Array) -> list[Notice]:
    """Coefficients that stand in for each other, and standard errors that would change with the seed."""
    free, errors = found.bounds.free, np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    social = problem.where(lambda term: isinstance(term, Dependence) or not term.separable)[free]
    units = np.array([term.unit(problem.games[0].population) for term in problem.coefficients])[free]
    correlations = np.abs(covariance / errors / errors[:, None] - np.eye(len(errors))) * np.outer(social, social)
    weak = (correlations > _COLLINEAR).any(axis=1) | (social & (errors * units > _USELESS))
    unsteady = unsteadiness(found.sampled, free, found.jacobians) > _UNSTEADY
    if found.is_near_the_turn:
        weak |= unsteady | problem.where(lambda term: isinstance(term, OwnDegree))[free]
    ridge = "A much lower own_degree with a higher trait(sender) fits about as well. " * found.is_near_the_turn
    causes = (
        f"They move the statistics in nearly the same way as other terms, so their intervals may mislead. "
        f"{ridge}Drop one, or hold it under 'estimate.fixed'.",
        "Their standard errors change with the seed. Raise 'estimate.draws'.",
    )
    return [
        Notice("weakly_identified", f"Weakly identified: {listing(np.array(problem.names)[free][flagged])}. {cause}")
        for flagged, cause in zip((weak, unsteady & ~weak), causes, strict=True)
        if flagged.any()
    ]
