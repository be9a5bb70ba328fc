"""Beliefs from a logit on both ends' covariates and their products."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from netgame.common.arrays import Array
from netgame.errors import Failure
from netgame.estimation.first_step.basis import Basis

_WIDEST_EXTRAPOLATION = 5.0  # The standard error of the log odds.


@dataclass(frozen=True, eq=False)
class Series:
    beliefs: Array
    pairs: Array
    basis: Basis
    factor: Array  # Cholesky's, of the logit's information.
    name: str = "series"

    def _response(self, links: Array) -> Array:
        """[..., s, t]: the change in the fitted log odds that these changes in the cells' links bring."""
        return self.basis.expand(linalg.cho_solve((self.factor, True), self.basis.collect(links).T).T)

    def influence(self, weights: Array) -> Array:
        return self._response(weights * self.beliefs * (1 - self.beliefs))

    def moved(self, change: Array) -> Array:
        """To second order. Cells that the fit has sent to 0 or 1 stay there."""
        variance = self.beliefs * (1 - self.beliefs)
        first = self._response(change * (self.pairs * variance > 1e-6))
        curvature = variance * (1 - 2 * self.beliefs) * first**2 / 2
        return self.beliefs + variance * (first - self._response(self.pairs * curvature)) + curvature


def fit_logit(basis: Basis, links: Array, pairs: Array) -> Series:
    """Newton's method. Where cells without links can be fitted exactly, their beliefs sink toward 0."""
    odds = np.full(links.shape, special.logit((links.sum() + 0.5) / (pairs.sum() + 1)))

    def likelihood(log_odds: Array) -> float:
        return float((links * log_odds - pairs * np.logaddexp(0, log_odds)).sum())

    current = likelihood(odds)
    for _ in range(300):
        beliefs = special.expit(odds)
        information = basis.information(pairs * beliefs * (1 - beliefs))
        ridge = 1e-12 * information.diagonal().max()  # For directions that no cell with pairs informs.
        factor = np.linalg.cholesky(information + ridge * np.eye(basis.size))
        score = basis.collect(links - pairs * beliefs)
        step = linalg.cho_solve((factor, True), score, check_finite=False)
        change = basis.expand(step)
        if score @ step < 1e-8:
            beliefs = np.where(_unsupported(basis, factor, pairs), 0, special.expit(odds + change))
            return Series(beliefs, pairs, basis, factor)
        while (improved := likelihood(odds + change)) < current - 1e-12 * abs(current):
            change /= 2
        odds, current = odds + change, improved
    raise Failure("not_converged", "The first step's series logit did not converge. Try 'first_step: frequency'.")


def _unsupported(basis: Basis, factor: Array, pairs: Array) -> Array:
    """Cells without pairs to which the fit does not extend. Their log odds are arbitrary, so they get 0."""
    unsupported = np.zeros(pairs.shape, dtype=bool)
    for sender, receiver in np.argwhere(pairs == 0):
        cell = np.zeros(pairs.shape)
        cell[sender, receiver] = 1
        spread = linalg.solve_triangular(factor, basis.collect(cell), lower=True, check_finite=False)
        unsupported[sender, receiver] = np.linalg.norm(spread) > _WIDEST_EXTRAPOLATION
    return unsupported
