"""Beliefs from a logit of the link on some regressors: the `series` and `linear` first steps."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import linalg

from netgame.common.arrays import Array
from netgame.model.blocks import cell_sum, cellwise
from netgame.model.network import residuals
from netgame.model.shocks import SHOCKS, softplus
from netgame.notices import Failure

_LOGISTIC = SHOCKS["logistic"]
_MOST_STEPS = 300
_CONVERGED = 1e-8  # Squared standard errors from the solution.
_RIDGE = 1e-12  # For directions that no cell with pairs informs.
_ROUNDING = 1e-12  # Of the likelihood.
_CERTAIN = 1e-6  # A cell whose links have less variance has been fitted exactly.
# A step is stretched if it leaves more than this share of the last one's distance.
_SLOW = 0.2
_STRETCH = 3


class Basis(Protocol):
    """Regressors without redundant ones, known only through products with them."""

    @property
    def size(self) -> int: ...

    def collect(self, cells: Array, weights: Array | None = None) -> Array:
        """[..., regressor]: each regressor's sum, weighted by cells[..., s, t] and by any weights[s, t]."""

    def expand(self, coefficients: Array) -> Array:
        """From [..., regressor] to the fitted values, [..., s, t]."""

    def information(self, weights: Array) -> Array:
        """The regressors' cross products, weighted by weights[s, t]."""


@dataclass(frozen=True, eq=False)
class Logit:
    """The fitted beliefs[s, t], and how they move with the links."""

    beliefs: Array
    pairs: Array
    basis: Basis
    factor: Array  # Cholesky's, of the logit's information.
    name: str

    @property
    def variance(self) -> Array:
        """[s, t]: of one pair's link. It is not kept, since among individuals memory is the dearer."""
        return _link_variance(1.0, self.beliefs)

    def at(self, beliefs: Array) -> "Logit":
        """The first step that data with these expected frequencies [s, t] would have."""
        information = self.basis.information(_link_variance(self.pairs, beliefs))
        return replace(self, beliefs=beliefs, factor=_factor(information))

    def response(self, links: Array, weights: Array | None = None) -> Array:
        """[..., s, t]: the change in the fitted log odds when the links change by links[..., s, t] * weights[s, t]."""
        scores = self.basis.collect(links, weights).T
        return self.basis.expand(_solve(self.factor, scores).T)

    def influence(self, weights: Array) -> Array:
        """[..., s, t]: what one more link in the cell adds to sum(weights[..., s, t] * beliefs)."""
        return self.response(weights, self.variance)

    def moved(self, change: Array) -> tuple[Array, Array]:
        """To second order, the beliefs after a small change[s, t] in the cells' links, and after its opposite.

        Cells that the fit has sent to 0 or 1 stay there.
        """
        variance = self.variance
        first = self.response(change * (self.pairs * variance > _CERTAIN))
        curvature = variance * (1 - 2 * self.beliefs) * first**2 / 2
        centre = self.beliefs - variance * self.response(curvature, self.pairs) + curvature
        shift = variance * first
        return centre + shift, centre - shift


@cellwise
def _link_variance(pairs: Array | float, beliefs: Array) -> Array:
    return pairs * beliefs * (1 - beliefs)


def _log_likelihood(links: Array, pairs: Array, log_odds: Array) -> Array:
    return links * log_odds - pairs * softplus(log_odds)


def _factor(information: Array) -> Array:
    ridge = _RIDGE * information.diagonal().max()
    return np.linalg.cholesky(information + ridge * np.eye(len(information)))


def _solve(factor: Array, scores: Array) -> Array:
    is_lower = True
    return linalg.cho_solve((factor, is_lower), scores, check_finite=False)


def _information_and_score(basis: Basis, links: Array, pairs: Array, odds: Array) -> tuple[Array, Array]:
    beliefs = _LOGISTIC.cdf(odds)
    return basis.information(_link_variance(pairs, beliefs)), basis.collect(residuals(links, pairs, beliefs))


def fit_logit(basis: Basis, links: Array, pairs: Array, odds: Array, name: str) -> Logit:
    """The logit of links[s, t] among pairs[s, t] on the basis, by Newton's method from the log odds[s, t].

    Where cells without links can be fitted exactly, their beliefs sink toward 0.
    """

    def likelihood(log_odds: Array) -> float:
        return cell_sum(_log_likelihood, links, pairs, log_odds)

    current = likelihood(odds)
    last_distance = np.inf
    for _ in range(_MOST_STEPS):
        information, score = _information_and_score(basis, links, pairs, odds)
        factor = _factor(information)
        step = _solve(factor, score)
        distance = float(score @ step)
        change = basis.expand(step)
        if distance < _CONVERGED:
            return Logit(_LOGISTIC.cdf(odds + change), pairs, basis, factor, name)
        while (improved := likelihood(odds + change)) < current - _ROUNDING * abs(current):
            change /= 2
        # Beliefs that sink toward 0 would do so by only one in log odds a step.
        if distance > _SLOW * last_distance and (further := likelihood(odds + _STRETCH * change)) > improved:
            change *= _STRETCH
            improved = further
        odds = odds + change
        current = improved
        last_distance = distance
    raise Failure("not_converged", f"The '{name}' first step did not converge. Merge rare levels, or try another.")
