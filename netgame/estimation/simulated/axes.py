"""Steps of like effect on the links. Differences are taken along them, and the search measures its moves in them."""

from dataclasses import dataclass

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.simulated.bounds import Bounds
from netgame.estimation.simulated.moments import Simulation
from netgame.model.terms.dependence import is_linear
from netgame.model.terms.nonseparable import is_plain_own_degree
from netgame.simulation.dependence import kinds
from netgame.simulation.dependence.base import Coefficient

_INDEX_STEP = 0.1  # Root mean square over links. It changes about a tenth of them, and is still nearly linear.
_CLUSTERING_STEP = 0.035  # Friends in common feed on themselves, and a longer step would overstate their slope.
_LARGEST_SHIFT = 0.5  # Of the links that a step moves at all. A rare level's would otherwise leave the candidates.
_COLLINEAR = 1e-11
_FEWEST_CELLS = 2_000
_CELLS_FOR_A_LINK = 2
_BLOCK_CELLS = 1_000


@dataclass(frozen=True, eq=False)
class TypicalSlopes:
    """The utility's slope in each coefficient, [cell, coefficient], at cells that stand for `links` typical links."""

    slopes: Array
    links: float

    @classmethod
    def of(cls, simulation: Simulation) -> "TypicalSlopes":
        """At even steps of the cells' variance without spillovers."""
        design = simulation.design
        population = design.game.population
        fitted = simulation.reference.probabilities
        running = np.cumsum(simulation.network.pairs * fitted * (1 - fitted), dtype=float)
        count = max(_FEWEST_CELLS, _CELLS_FOR_A_LINK * simulation.network.link_count)
        cells = np.searchsorted(running, (np.arange(count) + 0.5) / count * running[-1])
        senders, receivers = np.divmod(cells, population.types)

        slopes = np.zeros((count, len(design.game.terms)), dtype=np.float32)
        slopes[:, design.game.linear_positions] = design.linear_table[senders, receivers]
        expected = (population.partners * fitted).astype(np.float32)
        for position, term in enumerate(design.game.terms):
            if is_plain_own_degree(term):
                slopes[:, position] = expected.sum(axis=1)[senders] * term.unit(population)
        for position, statistic in design.couple_tables.items():
            for first in range(0, count, _BLOCK_CELLS):
                block = slice(first, first + _BLOCK_CELLS)
                slopes[block, position] = np.vecdot(expected[senders[block]], statistic[receivers[block]])
        return cls(slopes, running[-1])

    @property
    def products(self) -> Array:
        """[coefficient, coefficient]: summed over the links."""
        slopes = self.slopes.astype(float)
        return slopes.T @ slopes * (self.links / len(slopes))

    def shortened(self, steps: Array) -> Array:
        """Each step [step, coefficient], cut back if it shifts a few links very far."""
        squares = np.square(steps @ self.slopes.T)
        typical = np.sqrt(np.square(squares).sum(axis=1) / np.maximum(squares.sum(axis=1), np.finfo(float).tiny))
        return steps / np.maximum(typical / _LARGEST_SHIFT, 1)[:, None]


@dataclass(frozen=True, eq=False)
class Axes:
    """Steps [step, coefficient]: those that only shift the utility of single links, and the others."""

    shifts: Array
    others: Array

    @classmethod
    def of(cls, bounds: Bounds, products: Array, theta: Array) -> "Axes":
        """For the free coefficients. `products` has the regressors' means, as in `TypicalSlopes.products`."""
        terms = bounds.terms
        lengths = np.sqrt(products.diagonal())
        linear = bounds.free & (lengths > 0) & np.array([is_linear(term) for term in terms])
        values, vectors = np.linalg.eigh(products[np.ix_(linear, linear)] / np.outer(lengths[linear], lengths[linear]))
        keep = values > _COLLINEAR
        orthonormal = np.zeros((int(keep.sum()), len(terms)))
        orthonormal[:, linear] = (vectors[:, keep] / np.sqrt(values[keep])).T / lengths[linear]

        others = []
        for position in np.flatnonzero(bounds.free & ~linear):
            term = terms[position]
            unit = np.eye(len(terms))[position]
            if isinstance(term, Coefficient):
                others.append(kinds()[term.kind].step(term, bounds.values(theta)) * unit)
            elif lengths[position] > 0:
                # The linear coefficients offset the step, so that it changes which links go together and little else.
                offset = orthonormal.T @ (orthonormal @ products[position])
                length = _INDEX_STEP if is_plain_own_degree(term) else _CLUSTERING_STEP
                others.append(length / lengths[position] * (unit - offset))
        return cls(_INDEX_STEP * orthonormal, np.reshape(others, (len(others), len(terms))))

    @property
    def all(self) -> Array:
        return np.vstack([self.shifts, self.others])
