"""The covariance of estimates by simulated moments."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation import advice
from netgame.estimation.simulated.final_draws import FinalDraws
from netgame.estimation.simulated.search import Match
from netgame.estimation.simulated.system import SimulatedMoments
from netgame.notices import Failure

_SINGULAR = 1e8


class Bread(NamedTuple):
    matrix: Array  # [free coefficient, statistic]: the Jacobian's inverse.
    condition_number: float

    def sandwich(self, of_moments: Array) -> Array:
        """The covariance of the free coefficients, from that of the statistics."""
        return self.matrix @ of_moments @ self.matrix.T


def moment_covariance(sampled: SimulatedMoments, finals: Sequence[FinalDraws], kind: str) -> Array:
    """With the first step's error, and that of a mean over so many draws."""
    if kind == "network":
        networks = len(sampled.gaps)
        return sampled.system.total([np.outer(gap, gap) for gap in sampled.gaps]) * networks / (networks - 1)
    return sampled.system.total([final.net_covariance for final in finals]) + sampled.covariance / sampled.draws


def bread_of(found: Match) -> Bread:
    free = found.bounds.free
    if not free.any():
        return Bread(np.zeros((0, len(free))), 1.0)
    white = found.sampled.whitener(free)
    slopes = (white @ found.jacobian.mean)[:, free]
    lengths = np.maximum(np.linalg.norm(slopes, axis=0), np.finfo(float).tiny)
    condition_number = float(np.linalg.cond(slopes / lengths))
    if condition_number > _SINGULAR or len(slopes) < free.sum():
        message = "Not identified: some coefficient moves none of the statistics."
        raise Failure("not_identified", message, advice.FEWER_SPILLOVERS)
    return Bread(np.linalg.solve(slopes / lengths, white) / lengths[:, None], condition_number)


def simulation_errors(bread: Bread, sampled: SimulatedMoments) -> Array:
    """[free coefficient]: the standard deviation of each estimate over seeds, in the same data."""
    return np.sqrt(bread.sandwich(sampled.covariance).diagonal() / sampled.draws)


def pulls_by_network(bread: Bread, sampled: SimulatedMoments) -> tuple[Array, Array]:
    """[network, free coefficient]: how far each network's statistics pull the estimates, and the variance of that."""
    rows = [bread.matrix[:, simulation.columns] for simulation in sampled.system.simulations]
    pulls = np.array([own @ gap for own, gap in zip(rows, sampled.gaps, strict=True)])
    drawn = zip(rows, sampled.measured, strict=True)
    return pulls - pulls.mean(axis=0), np.array([(each.statistics @ own.T).var(axis=0) for own, each in drawn])
