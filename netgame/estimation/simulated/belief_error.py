"""How the first step's error reaches the statistics: by differences with common normals, as the Jacobian is taken.

The beliefs are moved along each regressor of the linear first step. For that first step, these are all the ways in
which they can move. For the others, the statistics' slope in the beliefs is taken to be a sum of those regressors.
"""

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.first_step.choice import FirstStep
from netgame.estimation.first_step.linear import LinearBasis
from netgame.estimation.first_step.logit import Logit
from netgame.estimation.simulated.moments import Simulation
from netgame.runtime.resources import threaded

_LOG_ODDS_STEP = 0.2  # Among the links whose beliefs a direction moves at all.
_UNINFORMED = 1e-9
_NO_INFORMATION = 1e-8


def effects_through_beliefs(simulation: Simulation, first_step: FirstStep, theta: Array, draws: int) -> Array:
    """[s, t, statistic]: what one more link does to the statistics' means, by way of the beliefs.

    `theta` has this network's own coefficients, and `draws` are shared out among the directions.
    """
    is_linear = isinstance(first_step, Logit) and isinstance(first_step.basis, LinearBasis)
    basis = first_step.basis if isinstance(first_step, Logit) and is_linear else _linear_basis(simulation)
    beliefs = simulation.beliefs.astype(np.float32)
    variance = beliefs * (1 - beliefs)
    information = simulation.network.pairs * variance
    values, vectors = np.linalg.eigh(basis.information(information))
    is_informed = values > max(_UNINFORMED * values[-1], _NO_INFORMATION)
    if not is_informed.any():  # Everyone links to everyone, or no one does, and no link could move those beliefs.
        return np.zeros((*beliefs.shape, len(theta)), dtype=np.float32)
    directions = (vectors[:, is_informed] / np.sqrt(values[is_informed])).T  # Orthonormal in the information.

    def slopes_along(direction: Array) -> Array:
        log_odds = basis.expand(direction).astype(np.float32)
        step = _LOG_ODDS_STEP / np.sqrt(np.vdot(information, np.square(np.square(log_odds))))
        change = np.float32(step) * variance * log_odds
        trials = [simulation.game.design(beliefs + sign * change).payoffs(theta) for sign in (1, -1)]
        up, down = simulation.measured(trials, max(1, draws // len(directions)))
        return (up.statistics - down.statistics).mean(axis=0) / (2 * step)

    slopes = list(threaded(slopes_along, list(directions)))
    effects = np.empty((*beliefs.shape, len(theta)), dtype=np.float32)
    for statistic, coefficients in enumerate(np.array(slopes).T @ directions):
        field = basis.expand(coefficients)
        effects[..., statistic] = field if is_linear else first_step.influence(simulation.network.pairs * field)
    return effects


def _linear_basis(simulation: Simulation) -> LinearBasis:
    return LinearBasis.of(simulation.game, simulation.reference.probabilities.astype(float))
