"""The first step: beliefs from the links, and how their error reaches the second step."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple, Protocol
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg, special

from netgame.common import limits
from netgame.common.arrays import Array, whitener
from netgame.errors import InputError, listing
from netgame.estimation.options import advice
from netgame.model.arrays import cell_sum, cellwise, collect, combine, matrix_product, weighted_products
from netgame.model.game import Game
from netgame.model.network import Network, residuals
from netgame.model.population import Population
from netgame.model.shocks import SHOCKS, softplus
from netgame.model.terms.spillovers import InDegree, InwardSupport, OutDegree, Reciprocity
from netgame.notices import Failure

# Beliefs as each cell's share of linked pairs.


@dataclass(frozen=True, eq=False)
class Frequencies:
    beliefs: Array
    pairs: Array
    name: str = "frequency"

    def at(self, beliefs: Array) -> "Frequencies":
        """The first step that data with these expected frequencies [s, t] would have."""
        return replace(self, beliefs=beliefs)

    def influence(self, weights: Array) -> Array:
        """[..., s, t]: what one more link in the cell adds to sum(weights[..., s, t] * beliefs)."""
        return np.where(self.pairs > 0, weights / np.maximum(self.pairs, 1), 0)

    def moved(self, change: Array) -> tuple[Array, Array]:
        """The beliefs after a small change[s, t] in the cells' links, and after its opposite."""
        shift = change / np.maximum(self.pairs, 1)
        return self.beliefs + shift, self.beliefs - shift


# Beliefs from a logit of the link on some regressors: the `series` and `linear` first steps.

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
        """The beliefs after a small change[s, t] in the cells' links, and after its opposite, to second order.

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


# The series first step's regressors. Each is a function of the sender's type times one of the receiver's. Working with
# those factors spares a matrix with a row for every cell.

_WIDEST_EXTRAPOLATION = 5.0  # The standard error of the log odds.
_NOTHING_NEW = 1e-8  # The length below which a column adds nothing to a basis.


class _EndProducts(NamedTuple):
    """A block of regressors: each column of senders[s, ...] times each column of receivers[t, ...]."""

    senders: Array
    receivers: Array


@dataclass(frozen=True, eq=False)
class SeriesBasis:
    """The series first step's regressors, each a function of the sender's type times one of the receiver's.

    `linear` spans a constant and one end's dummies, and `extra` what their products add. Both are [type, ...].
    """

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
    def _factors(self) -> list[_EndProducts]:
        constant = self.linear[:, :1]
        return [
            _EndProducts(self.linear, self.linear),
            _EndProducts(self.extra, constant),
            _EndProducts(constant, self.extra),
        ]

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
    def _products(self) -> dict[tuple[int, int], _EndProducts]:
        """For two blocks of regressors, the products of their senders' factors and of their receivers'."""

        def outer(first: Array, second: Array) -> Array:
            return first[:, :, None] * second[:, None, :]

        couples = combinations_with_replacement(enumerate(self._factors), 2)
        return {
            (row, column): _EndProducts(outer(one.senders, other.senders), outer(one.receivers, other.receivers))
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


# The linear first step: a logit on the model's own statistics, which needs no table of types.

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
    for kind in (Reciprocity, InDegree, OutDegree, InwardSupport):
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


# Which first step a network gets.

_LINKS_FOR_FREQUENCIES = 10
_UNINFORMED = 1e-10  # An eigenvalue of the information below this share of the largest.

FirstStep = Frequencies | Logit


_first_steps: WeakKeyDictionary[Network, dict[str, FirstStep]] = WeakKeyDictionary()


def estimate_beliefs(network: Network, method: str) -> FirstStep:
    """The first step that `method` names or, for "auto", that suits the cells.

    It needs no model, so columns share it.
    """
    known = _first_steps.setdefault(network, {})
    if method not in known:
        known[method] = _from_the_cells(network, method)
    return known[method]


def _from_the_cells(network: Network, method: str) -> FirstStep:
    links = network.links
    pairs = network.pairs
    plentiful = pairs.all() and np.median(np.minimum(links, pairs - links)) >= _LINKS_FOR_FREQUENCIES
    if method == "frequency" or (method == "auto" and plentiful):
        return _frequencies(network, "frequency")
    basis = SeriesBasis.of(network.population)
    if basis.size == pairs.size:  # A regressor for every cell: the logit returns the frequencies.
        return _frequencies(network, "series" if method == "series" else "frequency")
    if basis.size > limits.SERIES_TERMS:
        if method == "auto":
            return _frequencies(network, "frequency")
        raise InputError(
            f"The series first step would have {basis.size:,} terms, and the limit is {limits.SERIES_TERMS:,}. Set "
            "'first_step: linear', or group some levels."
        )
    _check_reach(network, basis, "series", "Merging rare levels would help.")
    return fit_series(network, basis)


def linear_beliefs(network: Network, game: Game, theta: Array) -> FirstStep:
    """The linear first step. `theta` is the fit of the covariate terms alone."""
    index = game.dyadic_utility(theta)
    basis = LinearBasis.of(game, game.shocks.cdf(index))
    _check_reach(network, basis, "linear", "Merge a level that has no respondent with another.")
    return fit_linear(network, basis, index)


def _frequencies(network: Network, name: str) -> Frequencies:
    if not network.senders.all():
        raise _unformed(network, name, "Merging rare levels would help.")
    return Frequencies(network.links / np.maximum(network.pairs, 1), network.pairs, name)


def _check_reach(network: Network, basis: Basis, name: str, hint: str) -> None:
    """The respondents' pairs must pin down the regressors' fit for everyone."""
    if network.senders.all():
        return
    if _rank(basis, network.pairs) < _rank(basis, network.population.pairs):
        raise _unformed(network, name, hint)


def _rank(basis: Basis, pairs: Array) -> int:
    """The number of directions that these pairs[s, t] inform."""
    values = np.linalg.eigvalsh(basis.information(pairs))
    return int((values > _UNINFORMED * values[-1]).sum())


def _unformed(network: Network, name: str, hint: str) -> Failure:
    silent = [label for label, senders in zip(network.population.labels, network.senders, strict=True) if not senders]
    has_cells = "frequency" in network.population.first_steps
    who = f"types with no respondent ({listing(silent, 3)})" if has_cells else "people who did not respond"
    remedies = [] if name == "linear" else [advice.LINEAR_FIRST_STEP]
    where = f" in network {network.name}" if network.name else ""
    return Failure(
        "not_identified", f"The '{name}' first step cannot form beliefs about {who}{where}. {hint}", *remedies
    )
