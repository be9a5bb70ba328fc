"""Beliefs from a logit of the link on some regressors: the `series` and `linear` first steps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import linalg

from netgame.common.arrays import Array
from netgame.errors import Failure
from netgame.model.shocks import SHOCKS, softplus

_LOGISTIC = SHOCKS["logistic"]


class Basis(Protocol):
    """Regressors without redundant ones, known only through products with them."""

    @property
    def size(self) -> int: ...

    def collect(self, cells: Array) -> Array:
        """From [..., s, t] to each regressor's weighted sum, [..., regressor]."""

    def expand(self, coefficients: Array) -> Array:
        """From [..., regressor] to the fitted values, [..., s, t]."""

    def information(self, weights: Array) -> Array:
        """The regressors' cross products, with a weight for each cell."""


@dataclass(frozen=True, eq=False)
class Logit:
    beliefs: Array
    pairs: Array
    basis: Basis
    factor: Array  # Cholesky's, of the logit's information.
    name: str

    @cached_property
    def variance(self) -> Array:
        return self.beliefs * (1 - self.beliefs)

    def response(self, links: Array) -> Array:
        """[..., s, t]: the change in the fitted log odds that these changes in the cells' links bring."""
        scores = self.basis.collect(links).T
        return self.basis.expand(linalg.cho_solve((self.factor, True), scores, check_finite=False).T)

    def influence(self, weights: Array) -> Array:
        return self.response(weights * self.variance)

    def moved(self, change: Array) -> tuple[Array, Array]:
        """To second order. Cells that the fit has sent to 0 or 1 stay there."""
        first = self.response(change * (self.pairs * self.variance > 1e-6))
        curvature = self.variance * (1 - 2 * self.beliefs) * first**2 / 2
        centre = self.beliefs - self.variance * self.response(self.pairs * curvature) + curvature
        return centre + self.variance * first, centre - self.variance * first


def fit_logit(basis: Basis, links: Array, pairs: Array, odds: Array, name: str) -> Logit:
    """Newton's method from `odds`. Where cells without links can be fitted exactly, their beliefs sink toward 0."""

    def likelihood(log_odds: Array) -> float:
        return float(np.vdot(links, log_odds)) - float(np.vdot(pairs, softplus(log_odds)))

    current, last = likelihood(odds), np.inf
    for _ in range(300):
        beliefs = _LOGISTIC.cdf(odds)
        information = basis.information(pairs * beliefs * (1 - beliefs))
        ridge = 1e-12 * information.diagonal().max()  # For directions that no cell with pairs informs.
        factor = np.linalg.cholesky(information + ridge * np.eye(basis.size))
        score = basis.collect(links - pairs * beliefs)
        step = linalg.cho_solve((factor, True), score, check_finite=False)
        change = basis.expand(step)
        if score @ step < 1e-8:
            return Logit(_LOGISTIC.cdf(odds + change), pairs, basis, factor, name)
        while (improved := likelihood(odds + change)) < current - 1e-12 * abs(current):
            change /= 2
        # Beliefs that sink toward 0 would do so by only one in log odds a step.
        if score @ step > 0.2 * last and (further := likelihood(odds + 3 * change)) > improved:
            change, improved = 3 * change, further
        last = score @ step
        odds, current = odds + change, improved
    raise Failure("not_converged", f"The '{name}' first step did not converge. Merge rare levels, or try another.")
