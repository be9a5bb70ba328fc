"""The ridge along which a lower `own_degree` offsets a higher `trait(sender)`.

The statistics change ever less along it, and at last turn back, so the data bound `own_degree` only from above.
"""

import numpy as np

from netgame.estimation.simulated.bounds import Bounds
from netgame.estimation.simulated.system import Jacobian, SimulatedMoments
from netgame.model.terms.nonseparable import is_plain_own_degree
from netgame.simulation.dependence import circles, trait

_FLAT = 0.3  # What is left of own_degree's slope once the other coefficients offset it, in s.d. for one step.


def is_near_the_turn(sampled: SimulatedMoments, bounds: Bounds, jacobian: Jacobian) -> bool:
    free = {term: position for position, term in enumerate(bounds.terms) if bounds.free[position]}
    own_degree = next((position for term, position in free.items() if is_plain_own_degree(term)), None)
    if own_degree is None or trait.SENDER not in free or circles.VARIANCE in bounds.terms:
        return False
    slopes = sampled.whitener(bounds.free) @ jacobian.mean
    others = slopes[:, [position for position in free.values() if position != own_degree]]
    others = others / np.maximum(np.linalg.norm(others, axis=0), np.finfo(float).tiny)
    left = slopes[:, own_degree] - others @ np.linalg.lstsq(others, slopes[:, own_degree])[0]
    step = np.abs(sampled.system.axes(bounds, sampled.theta)[:, own_degree]).max()
    return bool(np.linalg.norm(left) * step < _FLAT)
