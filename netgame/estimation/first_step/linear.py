"""The linear first step: a logit on the model's own statistics, which needs no table of types."""

from dataclasses import dataclass, replace

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.first_step.logit import Logit, fit_logit
from netgame.model.game import Game
from netgame.model.network import Network
from netgame.model.population import Population
from netgame.model.stacks import collect, combine, matrix_product, weighted_products
from netgame.model.terms import separable

_REDUNDANT = 1e-13


@dataclass(frozen=True, eq=False)
class LinearBasis:
    """The regressors are `statistics` times `rotation`, which makes them orthonormal."""

    statistics: list[Array]
    rotation: Array

    @classmethod
    def of(cls, game: Game, probabilities: Array) -> "LinearBasis":
        """`probabilities` are those of the covariate terms alone."""
        population, links = game.population, game.links(probabilities)
        statistics = [statistic for statistic in game.dyadic_statistics.values() if statistic.any()]
        statistics += [statistic.T for statistic in statistics if not np.array_equal(statistic, statistic.T)]
        ties = links + links.T
        spillovers = [kind().statistic(population, links) for kind in separable.DIRECTED]
        spillovers.append(matrix_product(population.partners * links, ties) - links * ties.diagonal())
        # Degrees vary little around their mean, and rounding would hide that variation.
        centred = [statistic - population.density(statistic) for statistic in spillovers]
        varying = [
            part
            for part, whole in zip(centred, spillovers, strict=True)
            if population.density(part**2) > 1e-20 * population.density(whole**2)
        ]
        return cls.spanning(statistics + varying, population)

    @classmethod
    def spanning(cls, statistics: list[Array], population: Population) -> "LinearBasis":
        gram = weighted_products(statistics, population.pairs, statistics)
        lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
        values, vectors = np.linalg.eigh(gram / lengths / lengths[:, None])
        keep = values > _REDUNDANT * values[-1]
        return cls(statistics, vectors[:, keep] / np.sqrt(values[keep]) / lengths[:, None])

    @property
    def size(self) -> int:
        return self.rotation.shape[1]

    def collect(self, cells: Array) -> Array:
        return collect(self.statistics, cells) @ self.rotation

    def expand(self, coefficients: Array) -> Array:
        return combine(coefficients @ self.rotation.T, self.statistics)

    def information(self, weights: Array) -> Array:
        information = self.rotation.T @ weighted_products(self.statistics, weights, self.statistics) @ self.rotation
        # Rotating magnifies rounding, which must not turn a direction without links negative.
        values, vectors = np.linalg.eigh(information)
        return (vectors * np.maximum(values, 0)) @ vectors.T


def fit_linear(network: Network, basis: LinearBasis, index: Array) -> Logit:
    """`index` is that of the covariate terms alone, which the regressors span. A cell of no pairs gets belief 0."""
    fitted = fit_logit(basis, network.links, network.pairs, index, "linear")
    return replace(fitted, beliefs=fitted.beliefs * (network.population.pairs > 0))
