"""The series first step's regressors. Each is a function of the sender's type times one of the receiver's.

Working with those factors spares a matrix with a row for every cell.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg, special

from netgame.common.arrays import Array
from netgame.estimation.first_step.logit import Logit, fit_logit
from netgame.model.network import Network
from netgame.model.population import Population

_WIDEST_EXTRAPOLATION = 5.0  # The standard error of the log odds.


@dataclass(frozen=True, eq=False)
class SeriesBasis:
    """`linear` spans a constant and one end's dummies, and `extra` what their products add. Both are [type, ...]."""

    linear: Array
    extra: Array

    @classmethod
    def of(cls, population: Population) -> "SeriesBasis":
        columns = []
        for covariate in population.covariates:
            if covariate.values is None:
                codes = population.codes_of(covariate)
                columns += [codes == level for level in np.unique(codes)[1:]]
            else:
                values = population.values_of(covariate)
                columns.append((values - values.mean()) / (values.std() or 1))
        linear = _extended(np.full((population.types, 1), population.types**-0.5), columns)
        if linear.shape[1] == population.types:
            return cls(linear, linear[:, :0])
        products = [first * second for first, second in combinations_with_replacement(columns, 2)]
        return cls(linear, _extended(linear, products)[:, linear.shape[1] :])

    @property
    def size(self) -> int:
        return self.linear.shape[1] ** 2 + 2 * self.extra.shape[1]

    @property
    def _factors(self) -> list[tuple[Array, Array]]:
        constant = self.linear[:, :1]
        return [(self.linear, self.linear), (self.extra, constant), (constant, self.extra)]

    def collect(self, cells: Array) -> Array:
        blocks = [senders.T @ cells @ receivers for senders, receivers in self._factors]
        return np.concatenate([b.reshape(*cells.shape[:-2], b.shape[-2] * b.shape[-1]) for b in blocks], axis=-1)

    def expand(self, coefficients: Array) -> Array:
        dummies, products = self.linear.shape[1], self.extra.shape[1]
        both, sender, receiver = np.split(coefficients, [dummies**2, dummies**2 + products], axis=-1)
        fitted = self.linear @ both.reshape(*both.shape[:-1], dummies, dummies) @ self.linear.T
        one_end = (sender @ self.extra.T)[..., :, None] + (receiver @ self.extra.T)[..., None, :]
        return fitted + self.linear[0, 0] * one_end

    @cached_property
    def _products(self) -> dict[tuple[int, int], tuple[Array, Array]]:
        """For two blocks of regressors, the products of their senders' factors and of their receivers'."""

        def outer(first: Array, second: Array) -> Array:
            return first[:, :, None] * second[:, None, :]

        pairs = combinations_with_replacement(enumerate(self._factors), 2)
        return {(i, j): (outer(one[0], other[0]), outer(one[1], other[1])) for (i, one), (j, other) in pairs}

    def information(self, weights: Array) -> Array:
        blocks, types = {}, len(weights)
        for (i, j), (left, right) in self._products.items():
            sums = left.reshape(types, left[0].size).T @ (weights @ right.reshape(types, right[0].size))
            sums = sums.reshape(*left.shape[1:], *right.shape[1:]).transpose(0, 2, 1, 3)
            blocks[i, j] = sums.reshape(sums.shape[0] * sums.shape[1], sums.shape[2] * sums.shape[3])
            blocks.setdefault((j, i), blocks[i, j].T)
        return np.vstack([np.hstack([blocks[i, j] for j in range(3)]) for i in range(3)])


def _extended(basis: Array, columns: list[Array]) -> Array:
    """An orthonormal basis with what these columns add to it."""
    if not columns:
        return basis
    added = np.array(columns, dtype=float).T
    directions, lengths, _ = np.linalg.svd(added - basis @ (basis.T @ added), full_matrices=False)
    return np.hstack([basis, directions[:, lengths > 1e-8]])


def fit_series(network: Network, basis: SeriesBasis) -> Logit:
    """Cells of no pairs to which the fit does not extend have arbitrary log odds, so they get belief 0."""
    links, pairs = network.links, network.pairs
    odds = np.full(links.shape, special.logit((links.sum() + 0.5) / (pairs.sum() + 1)))
    fitted = fit_logit(basis, links, pairs, odds, "series")
    beliefs = fitted.beliefs.copy()
    for kind in np.flatnonzero(network.population.pairs.diagonal() == 0):
        cell = np.zeros(pairs.shape)
        cell[kind, kind] = 1
        spread = linalg.solve_triangular(fitted.factor, basis.collect(cell), lower=True, check_finite=False)
        beliefs[kind, kind] *= np.linalg.norm(spread) <= _WIDEST_EXTRAPOLATION
    return replace(fitted, beliefs=beliefs)
