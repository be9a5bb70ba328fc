"""The first step: beliefs from link frequencies, and how their error reaches the second step."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg, special

from netgame import limits
from netgame.arrays import Array
from netgame.errors import Failure, InputError
from netgame.model.network import Network
from netgame.model.population import Population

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
    basis: Array
    factor: Array
    name: str = "series"

    def influence(self, weights: Array) -> Array:
        slopes = (weights * self.beliefs * (1 - self.beliefs)).reshape(-1, len(self.basis))
        return (self.basis @ linalg.cho_solve((self.factor, True), (slopes @ self.basis).T)).T.reshape(weights.shape)

    def moved(self, change: Array) -> Array:
        """To second order. Cells that the fit has sent to 0 or 1 stay there."""
        beliefs, pairs = self.beliefs.ravel(), self.pairs.ravel()
        variance = beliefs * (1 - beliefs)

        def response(links: Array) -> Array:
            return self.basis @ linalg.cho_solve((self.factor, True), self.basis.T @ links)

        first = response(change.ravel() * (pairs * variance > 1e-6))
        curvature = variance * (1 - 2 * beliefs) * first**2 / 2
        return (beliefs + variance * (first - response(pairs * curvature)) + curvature).reshape(change.shape)


FirstStep = Frequencies | Series


def estimate_beliefs(network: Network, method: str) -> FirstStep:
    population, links = network.population, network.links
    pairs = population.pairs
    frequencies = links / np.maximum(pairs, 1)
    plentiful = pairs.all() and np.median(np.minimum(links, pairs - links)) >= _LINKS_FOR_FREQUENCIES
    if method == "frequency" or (method == "auto" and plentiful):
        return Frequencies(frequencies, pairs)
    linear, extra = _type_bases(population)
    if linear.shape[1] == population.types:  # A product for every cell: the logit returns the frequencies.
        return Frequencies(frequencies, pairs, "series" if method == "series" else "frequency")
    columns = linear.shape[1] ** 2 + 2 * extra.shape[1]
    if columns * pairs.size > limits.DESIGN_ENTRIES:
        if method == "auto":
            return Frequencies(frequencies, pairs)
        raise InputError(
            f"A series with {columns:,} terms on {pairs.size:,} cells is past the limit. Set "
            "'first_step: frequency', or group some levels."
        )
    constant = linear[:, :1]
    basis = np.hstack([np.kron(linear, linear), np.kron(extra, constant), np.kron(constant, extra)])
    return _fit_logit(basis, links, pairs)


def _type_bases(population: Population) -> tuple[Array, Array]:
    """Orthonormal bases over types: for a constant and the dummies, and for what their products add."""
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
        return linear, linear[:, :0]
    products = [first * second for first, second in combinations_with_replacement(columns, 2)]
    return linear, _extended(linear, products)[:, linear.shape[1] :]


def _extended(basis: Array, columns: list[Array]) -> Array:
    if not columns:
        return basis
    added = np.array(columns, dtype=float).T
    directions, lengths, _ = np.linalg.svd(added - basis @ (basis.T @ added), full_matrices=False)
    return np.hstack([basis, directions[:, lengths > 1e-8]])


def _fit_logit(basis: Array, links: Array, pairs: Array) -> Series:
    """Newton's method. Where cells without links can be fitted exactly, their beliefs sink toward 0."""
    successes, trials = links.ravel(), pairs.ravel()
    odds = np.full(len(trials), special.logit((successes.sum() + 0.5) / (trials.sum() + 1)))

    def likelihood(log_odds: Array) -> float:
        return float(successes @ log_odds - trials @ np.logaddexp(0, log_odds))

    current = likelihood(odds)
    for _ in range(300):
        beliefs = special.expit(odds)
        weighted = basis * np.sqrt(trials * beliefs * (1 - beliefs))[:, None]
        information = weighted.T @ weighted
        ridge = 1e-12 * information.diagonal().max()  # For directions that no cell with pairs informs.
        factor = np.linalg.cholesky(information + ridge * np.eye(len(information)))
        score = basis.T @ (successes - trials * beliefs)
        step = linalg.cho_solve((factor, True), score, check_finite=False)
        if score @ step < 1e-8:
            beliefs = np.where(_unsupported(basis, factor, trials), 0, special.expit(odds + basis @ step))
            return Series(beliefs.reshape(links.shape), pairs, basis, factor)
        change = basis @ step
        while (improved := likelihood(odds + change)) < current - 1e-12 * abs(current):
            change /= 2
        odds, current = odds + change, improved
    raise Failure("not_converged", "The first step's series logit did not converge. Try 'first_step: frequency'.")


def _unsupported(basis: Array, factor: Array, trials: Array) -> Array:
    """Cells without pairs to which the fit does not extend. Their log odds are arbitrary, so they get 0."""
    unsupported = trials == 0
    errors = np.linalg.norm(linalg.solve_triangular(factor, basis[unsupported].T, lower=True), axis=0)
    unsupported[unsupported.copy()] = errors > _WIDEST_EXTRAPOLATION
    return unsupported
