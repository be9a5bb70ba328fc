"""The linear first step: a logit on the model's own statistics, which needs no table of types."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.first_step.logit import Logit, fit_logit
from netgame.estimation.whitening import whitener
from netgame.model.blocks import cell_sum
from netgame.model.game import Game
from netgame.model.network import Network
from netgame.model.population import Population
from netgame.model.stacks import collect, combine, matrix_product, weighted_products
from netgame.model.terms import separable

_CONSTANT = 1e-20  # A statistic whose variance is below this share of its mean square only holds rounding error.


@dataclass(frozen=True, eq=False)
class LinearBasis:
    """The regressors are the `statistics`, each [s, t], times rotation[statistic, regressor], and are orthonormal."""

    statistics: list[Array]
    rotation: Array

    @classmethod
    def of(cls, game: Game, probabilities: Array) -> "LinearBasis":
        """The covariate terms, their mirror images, and the spillovers at the covariate terms' probabilities[s, t]."""
        population = game.population
        statistics = [statistic for statistic in game.dyadic_statistics.values() if statistic.any()]
        statistics += [statistic.T for statistic in statistics if not np.array_equal(statistic, statistic.T)]
        for spillover in _spillovers(population, game.links(probabilities)):
            # Degrees vary little around their mean, and rounding would hide that variation.
            centred = np.subtract(spillover, population.density(spillover), order="C")
            if _sum_of_squares(population, centred) > _CONSTANT * _sum_of_squares(population, spillover):
                statistics.append(centred)
        return cls.spanning(statistics, population)

    @classmethod
    def spanning(cls, statistics: list[Array], population: Population) -> "LinearBasis":
        """The basis for these statistics, each [s, t], of which any may be redundant."""
        gram = weighted_products(statistics, population.pairs, statistics)
        rotation = whitener(gram).T
        rotation[gram.diagonal() <= 0] = 0
        return cls(statistics, rotation)

    @property
    def size(self) -> int:
        return self.rotation.shape[1]

    def collect(self, cells: Array, weights: Array | None = None) -> Array:
        return collect(self.statistics, cells, weights) @ self.rotation

    def expand(self, coefficients: Array) -> Array:
        return combine(coefficients @ self.rotation.T, self.statistics)

    def information(self, weights: Array) -> Array:
        information = self.rotation.T @ weighted_products(self.statistics, weights, self.statistics) @ self.rotation
        # Rotating magnifies rounding, which must not turn a direction without links negative.
        values, vectors = np.linalg.eigh(information)
        return (vectors * np.maximum(values, 0)) @ vectors.T


def _spillovers(population: Population, links: Array) -> Iterator[Array]:
    """[s, t] each: the separable spillovers at links[s, t], and the expected friends in common."""
    for kind in separable.DIRECTED:
        yield kind().statistic(population, links)
    ties = links + links.T
    yield matrix_product(population.partners * links, ties) - links * ties.diagonal()


def _sum_of_squares(population: Population, statistic: Array) -> float:
    return cell_sum(lambda pairs, values: pairs * values**2, population.pairs, statistic)


def fit_linear(network: Network, basis: LinearBasis, index: Array) -> Logit:
    """The first step, from the covariate terms' index[s, t]. A cell of no pairs gets belief 0."""
    fitted = fit_logit(basis, network.links, network.pairs, index, "linear")
    fitted.beliefs[network.population.pairs == 0] = 0
    return fitted
