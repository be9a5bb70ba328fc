"""How far the noise of a simulated Jacobian moves the standard errors, and when that calls for more draws."""

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.simulated.system import Jacobian, SimulatedMoments

_STEADY = 0.07  # The standard errors' own relative error.
_SKEWED = 1.3


def unsteadiness(sampled: SimulatedMoments, free: Array, jacobian: Jacobian) -> Array:
    """For each free coefficient, the relative error that the Jacobian's noise gives its standard error: a jackknife."""
    if not free.any():
        return np.zeros(0)
    others = len(jacobian.batches) - 1
    leaving_one_out = (jacobian.batches.sum(axis=0) - jacobian.batches) / others
    slopes = (sampled.whitener(free) @ leaving_one_out)[..., free]
    lengths = np.maximum(np.linalg.norm(slopes, axis=(0, 1)), np.finfo(float).tiny)
    errors = np.linalg.norm(np.linalg.pinv(slopes / lengths), axis=2)
    return np.log(np.maximum(errors, np.finfo(float).tiny)).std(axis=0) * np.sqrt(others)


def tolerances(sampled: SimulatedMoments, *, by_clustering: bool) -> list[float]:
    """For each of the two rises in draws, the unsteadiness that calls for it.

    A few draws with a runaway portfolio can make up much of the pair statistic's slope, and a jackknife seldom sees
    enough of them. Other fits gain little from the last rise, which takes most of the time.
    """
    if not by_clustering:
        return [_STEADY, 2 * _STEADY]
    return [_STEADY / 2 if sampled.skewness > _SKEWED else _STEADY] * 2
