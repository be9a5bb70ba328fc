"""The ridge along which a lower `own_degree` offsets a higher `trait(sender)`.

The statistics change ever less along it, and at last turn back. Near that turn their tangent is flat, and would give
standard errors without bound, though the data rule out values a short way up the ridge. A secant then serves instead.
"""

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.simulated.bounds import Bounds
from netgame.estimation.simulated.system import Sampled, whitener
from netgame.model.terms.dependence import SENDER_LOADING
from netgame.model.terms.nonseparable import OwnDegree

_FAR = 2.0  # The secant ends where the statistics have moved by so many standard deviations.
_ALLOWANCE = 1.5  # Its slope is divided by this, since the other side is flatter.
_SHORT = 1.5  # In steps of the differences. Over a standard error this short, the tangent holds.


def ridge_position(bounds: Bounds) -> int | None:
    """That of `own_degree`, if it and the sender's loading are both free."""
    free = {term: position for position, term in enumerate(bounds.terms) if bounds.free[position]}
    own = [position for term, position in free.items() if isinstance(term, OwnDegree) and term.same is None]
    return own[0] if own and SENDER_LOADING in free else None


def with_secant(sampled: Sampled, bounds: Bounds, jacobians: Array) -> Array | None:
    """The Jacobians with the secant's slope along the ridge, or None where the tangent is steep enough."""
    if (own := ridge_position(bounds)) is None:
        return None
    white, others = whitener(sampled, bounds.free), bounds.free & (np.arange(len(bounds.terms)) != own)
    slopes = white @ jacobians.mean(axis=0)
    lengths = np.maximum(np.linalg.norm(slopes[:, others], axis=0), 1e-300)
    offsetting = np.linalg.pinv(slopes[:, others] / lengths) / lengths[:, None]
    unexplained = np.eye(len(slopes)) - slopes[:, others] @ offsetting
    ridge = np.eye(len(others))[own]
    ridge[others] = -offsetting @ slopes[:, own]
    tangent, step = np.linalg.norm(slopes @ ridge), np.abs(sampled.system.axes(bounds.free)[:, own]).max()
    if tangent * step * _SHORT > 1:
        return None
    length = 3 * step
    for _ in range(5):
        move = bounds.projected(sampled.theta + length * ridge) - sampled.theta
        change = sampled.moments - sampled.system.sampled(sampled.theta + move, len(sampled.draws[0])).moments
        moved = float(np.linalg.norm(unexplained @ white @ change))
        if abs(moved / _FAR - 1) < 0.2:
            break
        length *= np.clip(np.sqrt(_FAR / max(moved, 1e-9)), 0.5, 2)
    if moved / move[own] / _ALLOWANCE <= tangent:
        return None
    result = jacobians.copy()
    result[:, :, own] += (change / _ALLOWANCE - jacobians @ move) / move[own]
    return result
