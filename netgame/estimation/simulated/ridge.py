"""The ridge along which a lower `own_degree` offsets a higher `trait(sender)`.

The statistics change ever less along it, and at last turn back, so the data bound `own_degree` only from above.
"""

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.simulated.bounds import Bounds
from netgame.estimation.simulated.system import Sampled, whitener
from netgame.model.terms.dependence import SENDER_LOADING
from netgame.model.terms.nonseparable import is_plain_own_degree

_FLAT = 0.3  # What is left of own_degree's slope once the other coefficients offset it, in s.d. for one step.


def is_near_the_turn(sampled: Sampled, bounds: Bounds, jacobians: Array) -> bool:
    free = {term: position for position, term in enumerate(bounds.terms) if bounds.free[position]}
    own = [position for term, position in free.items() if is_plain_own_degree(term)]
    if not own or SENDER_LOADING not in free:
        return False
    slopes = whitener(sampled, bounds.free) @ jacobians.mean(axis=0)
    others = slopes[:, [position for position in free.values() if position != own[0]]]
    others = others / np.maximum(np.linalg.norm(others, axis=0), 1e-300)
    left = slopes[:, own[0]] - others @ np.linalg.lstsq(others, slopes[:, own[0]])[0]
    return bool(np.linalg.norm(left) * np.abs(sampled.system.axes(bounds.free)[:, own[0]]).max() < _FLAT)
