"""The probability of an undirected link, where both ends must propose and their shocks may be correlated."""

import numpy as np
from scipy import special

from netgame.common.arrays import Array
from netgame.model.game import Game
from netgame.simulation.dependence import kinds
from netgame.simulation.weights import dependence_values

_NODES = 8  # Of Gauss and Legendre's rule. Up to a correlation of 0.95 it is within 1e-5.
_STRONGEST_CORRELATION = 0.95
_WIDEST_NORMAL = 8.0


def correlation_of_ends(game: Game, theta: Array) -> float:
    """The correlation of the two shocks behind one undirected link. It is kept in range, as theta may be drawn."""
    values = dependence_values(game, theta)
    shared = sum(kinds()[name].shared_variance(values) for name in game.dependence)
    return min(max(shared, 0.0), _STRONGEST_CORRELATION)


def both_propose(one: Array, other: Array, correlations: Array) -> Array:
    """[draw, cell]: the probability of a link, from those of its two proposals and their shocks' correlations[draw].

    It is the bivariate normal distribution, as Sheppard's integral over the angle whose sine is the correlation.
    """
    total = one * other
    if not correlations.any():
        return total
    first = np.clip(special.ndtri(one), -_WIDEST_NORMAL, _WIDEST_NORMAL)
    second = np.clip(special.ndtri(other), -_WIDEST_NORMAL, _WIDEST_NORMAL)
    product = first * second
    mean_square = (first**2 + second**2) / 2
    widest = np.arcsin(correlations)[:, None].astype(total.dtype)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    for node, weight in zip(nodes.tolist(), weights.tolist(), strict=True):
        sine = np.sin(widest * (node + 1) / 2)
        density = np.exp((sine * product - mean_square) / (1 - sine**2)) / (2 * np.pi)
        total = total + weight * widest / 2 * density
    return total
