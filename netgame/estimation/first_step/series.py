"""The series first step's regressors. Each is a function of the sender's type times one of the receiver's.

Working with those factors spares a matrix with a row for every cell.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from netgame.common.arrays import Array
from netgame.estimation.first_step.logit import Logit, fit_logit
from netgame.model.network import Network
from netgame.model.population import Population

_WIDEST_EXTRAPOLATION = 5.0  # The standard error of the log odds.
_NOTHING_NEW = 1e-8  # The length below which a column adds nothing to a basis.


class _Factors(NamedTuple):
    """A block of regressors: each column of senders[s, ...] times each column of receivers[t, ...]."""

    senders: Array
    receivers: Array


@dataclass(frozen=True, eq=False)
class SeriesBasis:
    """`linear` spans a constant and one end's dummies, and `extra` what their products add. Both are [type, ...]."""

    linear: Array
    extra: Array

    @classmethod
    def of(cls, population: Population) -> "SeriesBasis":
        """The polynomials of degree two in the two ends' dummies and standardised values."""
        columns = []
        for covariate in population.covariates:
            if covariate.values is None:
                codes = population.codes_of(covariate)
                columns += [codes == level for level in np.unique(codes)[1:]]
            else:
                values = population.values_of(covariate)
                columns.append((values - values.mean()) / (values.std() or 1))
        constant = np.full((population.types, 1), population.types**-0.5)
        linear = _extended(constant, columns)
        if linear.shape[1] == population.types:
            return cls(linear, linear[:, :0])
        products = [first * second for first, second in combinations_with_replacement(columns, 2)]
        return cls(linear, _extended(linear, products)[:, linear.shape[1] :])

    @property
    def size(self) -> int:
        return self.linear.shape[1] ** 2 + 2 * self.extra.shape[1]

    @property
    def _factors(self) -> list[_Factors]:
        constant = self.linear[:, :1]
        return [_Factors(self.linear, self.linear), _Factors(self.extra, constant), _Factors(constant, self.extra)]

    def collect(self, cells: Array, weights: Array | None = None) -> Array:
        if weights is not None:
            cells = cells * weights
        blocks = [senders.T @ cells @ receivers for senders, receivers in self._factors]
        flat = [block.reshape(*cells.shape[:-2], block.shape[-2] * block.shape[-1]) for block in blocks]
        return np.concatenate(flat, axis=-1)

    def expand(self, coefficients: Array) -> Array:
        dummies = self.linear.shape[1]
        products = self.extra.shape[1]
        both, sender, receiver = np.split(coefficients, [dummies**2, dummies**2 + products], axis=-1)
        fitted = self.linear @ both.reshape(*both.shape[:-1], dummies, dummies) @ self.linear.T
        one_end = (sender @ self.extra.T)[..., :, None] + (receiver @ self.extra.T)[..., None, :]
        return fitted + self.linear[0, 0] * one_end

    @cached_property
    def _products(self) -> dict[tuple[int, int], _Factors]:
        """For two blocks of regressors, the products of their senders' factors and of their receivers'."""

        def outer(first: Array, second: Array) -> Array:
            return first[:, :, None] * second[:, None, :]

        couples = combinations_with_replacement(enumerate(self._factors), 2)
        return {
            (row, column): _Factors(outer(one.senders, other.senders), outer(one.receivers, other.receivers))
            for (row, one), (column, other) in couples
        }

    def information(self, weights: Array) -> Array:
        types = len(weights)
        blocks = {}
        for (row, column), (senders, receivers) in self._products.items():
            by_sender = weights @ receivers.reshape(types, receivers[0].size)
            sums = senders.reshape(types, senders[0].size).T @ by_sender
            # To [sender's factor, receiver's factor] of one block, and then of the other.
            sums = sums.reshape(*senders.shape[1:], *receivers.shape[1:]).transpose(0, 2, 1, 3)
            blocks[row, column] = sums.reshape(sums.shape[0] * sums.shape[1], sums.shape[2] * sums.shape[3])
            blocks.setdefault((column, row), blocks[row, column].T)
        order = range(len(self._factors))
        return np.vstack([np.hstack([blocks[row, column] for column in order]) for row in order])


def _extended(basis: Array, columns: list[Array]) -> Array:
    """An orthonormal basis[type, ...], with what these columns, each [type], add to it."""
    if not columns:
        return basis
    added = np.array(columns, dtype=float).T
    directions, lengths, _ = np.linalg.svd(added - basis @ (basis.T @ added), full_matrices=False)
    return np.hstack([basis, directions[:, lengths > _NOTHING_NEW]])


def fit_series(network: Network, basis: SeriesBasis) -> Logit:
    """The first step. Cells of no pairs to which the fit does not extend have arbitrary log odds, and get belief 0."""
    links = network.links
    pairs = network.pairs
    density = (links.sum() + 0.5) / (pairs.sum() + 1)  # Never 0 or 1.
    odds = np.full(links.shape, special.logit(density))
    fitted = fit_logit(basis, links, pairs, odds, "series")
    beliefs = fitted.beliefs.copy()
    for kind in np.flatnonzero(network.population.pairs.diagonal() == 0):
        cell = np.zeros(pairs.shape)
        cell[kind, kind] = 1
        spread = linalg.solve_triangular(fitted.factor, basis.collect(cell), lower=True, check_finite=False)
        beliefs[kind, kind] *= np.linalg.norm(spread) <= _WIDEST_EXTRAPOLATION
    return replace(fitted, beliefs=beliefs)
