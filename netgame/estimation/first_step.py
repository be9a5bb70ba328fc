"""The first step: beliefs from link frequencies, and how their error reaches the second step."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from netgame import limits
from netgame.arrays import Array
from netgame.errors import Failure, InputError
from netgame.estimation.series import Basis
from netgame.model.network import Network

_LINKS_FOR_FREQUENCIES = 10
_WIDEST_EXTRAPOLATION = 5.0  # The standard error of the log odds.


@dataclass(frozen=True, eq=False)
class Frequencies:
    beliefs: Array
    pairs: Array
    name: str = "frequency"

    def influence(self, weights: Array) -> Array:
        """[..., s, t]: what one more link in the cell adds to sum(weights * beliefs)."""
        return np.where(self.pairs > 0, weights / np.maximum(self.pairs, 1), 0)

    def moved(self, change: Array) -> Array:
        """The beliefs after a small change in the cells' links."""
        return self.beliefs + change / np.maximum(self.pairs, 1)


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


FirstStep = Frequencies | Series


def estimate_beliefs(network: Network, method: str) -> FirstStep:
    population, links = network.population, network.links
    pairs = population.pairs
    frequencies = links / np.maximum(pairs, 1)
    plentiful = pairs.all() and np.median(np.minimum(links, pairs - links)) >= _LINKS_FOR_FREQUENCIES
    if method == "frequency" or (method == "auto" and plentiful):
        return Frequencies(frequencies, pairs)
    basis = Basis.of(population)
    if basis.size == pairs.size:  # A regressor for every cell: the logit returns the frequencies.
        return Frequencies(frequencies, pairs, "series" if method == "series" else "frequency")
    if basis.size > limits.SERIES_TERMS:
        if method == "auto":
            return Frequencies(frequencies, pairs)
        raise InputError(
            f"The series first step would have {basis.size:,} terms, and the limit is {limits.SERIES_TERMS:,}. Set "
            "'first_step: frequency', or group some levels."
        )
    return _fit_logit(basis, links, pairs)


def _fit_logit(basis: Basis, links: Array, pairs: Array) -> Series:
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
