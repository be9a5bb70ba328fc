"""The Gaussian copula that joins link shocks: its weights, and the probability that both ends of a pair propose."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from netgame.common.arrays import Array
from netgame.model.game import Game, Model
from netgame.model.terms.base import Dependence
from netgame.simulation.dependence import kinds, variance_taken
from netgame.simulation.dependence.base import Values
from netgame.simulation.dependence.pair import CORRELATION, Mixture, mixture

# From a game's coefficients of dependence to the weights of its normals.


def dependence_values(game: Game, theta: Array) -> dict[str, float]:
    pairs = zip(game.terms, theta, strict=True)
    return {term.name: float(value) for term, value in pairs if isinstance(term, Dependence)}


@dataclass(frozen=True, eq=False)
class Copula:
    """The weights that turn independent normals into the correlated ones of equation (11).

    `effects` has one weight for each effect of the game's kinds. `links` gives the rest of the variance of 1.
    """

    links: Mixture
    effects: list[float]

    @classmethod
    def of(cls, game: Game, theta: Array) -> "Copula":
        """The copula of the game at theta.

        It raises ValueError, with the reason, for values that no distribution has.
        """
        values = dependence_values(game, theta)
        chosen = [kinds()[name] for name in game.dependence]
        for kind in chosen:
            kind.check(values)
        rest = 1 - variance_taken(game.dependence, values, game.directed)
        if rest <= 0:
            raise ValueError("the variances of the unseen effects on a link must add up to less than 1")
        effects = [weight for kind in chosen for weight in kind.weights(values, game.directed)]
        return cls(mixture(rest, values), effects)

    @classmethod
    def exist(cls, game: Game, theta: Array) -> bool:
        try:
            cls.of(game, theta)
        except ValueError:
            return False
        return True

    @property
    def signed(self) -> Array:
        """The weight of each part of a link's normals. They are negative for effects, which lower the shock."""
        return np.array([*self.links, *(-weight for weight in self.effects)], dtype=np.float32)


def whole_correlation(model: Model, values: Values) -> float | None:
    """The correlation of a directed pair's two shocks, with all their effects. None where it is not one number."""
    covariances = [kinds()[name].pair_covariance(values) for name in model.dependence]
    if not model.directed or len(covariances) < 2 or None in covariances:
        return None
    left = 1 - variance_taken(model.dependence, values, directed=True)
    return sum(filter(None, covariances)) + left * values.get(CORRELATION.name, 0.0)


# The probability of an undirected link, where both ends must propose and their shocks may be correlated.

_NODES = 8  # Of Gauss and Legendre's rule. Up to a correlation of 0.95 it is within 1e-5, and at 0.98 within 1e-4.
_STRONGEST_CORRELATION = 0.98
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
