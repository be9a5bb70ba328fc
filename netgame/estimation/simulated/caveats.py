"""What a fit by simulated moments warns of."""

import numpy as np

from netgame.common.arrays import Array
from netgame.errors import listing
from netgame.estimation import advice
from netgame.estimation.problem import Problem
from netgame.estimation.simulated.bounds import Edge
from netgame.estimation.simulated.search import Match
from netgame.estimation.simulated.steadiness import unsteadiness
from netgame.model.terms.dependence import is_linear
from netgame.model.terms.nonseparable import OwnDegree
from netgame.notices import Notice
from netgame.simulation.dependence.base import Coefficient
from netgame.simulation.dependence.pair import CORRELATION

_COLLINEAR = 0.95
_UNSTEADY = 0.15
_USELESS = 1.0  # A standard error, in log odds for one more friend.


def held_notices(problem: Problem, found: Match) -> list[Notice]:
    """Coefficients at the edge of their range, unless that is a zero which is simply a result."""
    held = {}
    for position, edge in found.bounds.held.items():
        term = problem.coefficients[position]
        is_a_result = not isinstance(term, Coefficient) or (term.may_be_zero and edge is Edge.LOW)
        if not is_a_result:
            held[term] = found.sampled.theta[position]
    values = listing(f"{term.name} at {value:z.3g}" for term, value in held.items())
    message = f"{values}. Held at the edge of its range, with no standard error and its statistic unmatched."
    if held.get(CORRELATION, 0) > 0:
        message += " Nearly all links are returned, so few pairs show a direction."
    return [Notice("at_bound", message)] if held else []


def weak_notices(problem: Problem, found: Match, covariance: Array) -> list[Notice]:
    """Coefficients that stand in for each other, and standard errors that would change with the seed."""
    free = found.bounds.free
    names = np.array(problem.names)[free]
    errors = np.sqrt(np.maximum(covariance.diagonal(), np.finfo(float).tiny))
    social = ~problem.where(is_linear)[free]
    units = np.array([term.unit(problem.games[0].population) for term in problem.coefficients])[free]
    correlations = np.abs(covariance / errors / errors[:, None] - np.eye(len(errors))) * np.outer(social, social)
    weak = (correlations > _COLLINEAR).any(axis=1) | (social & (errors * units > _USELESS))
    unsteady = unsteadiness(found.sampled, free, found.jacobian) > _UNSTEADY
    if found.is_near_the_turn:
        weak |= unsteady | problem.where(lambda term: isinstance(term, OwnDegree))[free]

    notices = []
    if weak.any():
        message = f"Weakly identified: {listing(names[weak])}. The data say little, and the intervals may mislead."
        if found.is_near_the_turn:
            message += " A much lower own_degree with a higher trait(sender) fits about as well."
        notices.append(Notice("weakly_identified", message, advice=(advice.RECOMMENDED_MODEL,)))
    if (unsteady := unsteady & ~weak).any():
        message = f"The standard errors of {listing(names[unsteady])} change with the seed, even with many draws."
        notices.append(Notice("weakly_identified", message, advice=(advice.RECOMMENDED_MODEL,)))
    return notices
