"""The covariance of estimates by simulated moments."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation import advice
from netgame.estimation.simulated.final_draws import FinalDraws
from netgame.estimation.simulated.search import Match
from netgame.notices import Failure

_SINGULAR = 1e8


class Sandwich(NamedTuple):
    covariance: Array  # Of the free coefficients.
    condition_number: float


def moment_covariance(found: Match, finals: Sequence[FinalDraws], kind: str) -> Array:
    """With the first step's error, and that of a mean over so many draws."""
    sampled = found.sampled
    if kind == "network":
        networks = len(sampled.gaps)
        return sampled.system.total([np.outer(gap, gap) for gap in sampled.gaps]) * networks / (networks - 1)
    return sampled.system.total([final.net_covariance for final in finals]) + sampled.covariance / sampled.draws


def sandwich(found: Match, of_moments: Array) -> Sandwich:
    free = found.bounds.free
    if not free.any():
        return Sandwich(np.zeros((0, 0)), 1.0)
    white = found.sampled.whitener(free)
    slopes = (white @ found.jacobian.mean)[:, free]
    lengths = np.maximum(np.linalg.norm(slopes, axis=0), np.finfo(float).tiny)
    condition_number = float(np.linalg.cond(slopes / lengths))
    if condition_number > _SINGULAR or len(slopes) < free.sum():
        message = "Not identified: some coefficient moves none of the statistics."
        raise Failure("not_identified", message, advice.FEWER_SPILLOVERS)
    bread = np.linalg.solve(slopes / lengths, white) / lengths[:, None]
    return Sandwich(bread @ of_moments @ bread.T, condition_number)
