"""The statistics that simulated moments match and check, one function each, for the data and the draws alike.

Each takes the respondents' links in several networks, and returns one number a network.
docs/method.md has the formulas.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from netgame.common.arrays import Array
from netgame.model.arrays import matrix_product
from netgame.model.network import Network
from netgame.simulation.links import Links

_ANSCOMBE = 3 / 8  # The root of a count plus this has nearly constant variance.


@dataclass(frozen=True, eq=False)
class Reference:
    """What statistics are measured against: the observed network, and P0 [s, t], the fit of its covariates alone."""

    network: Network
    probabilities: Array

    @property
    def asked(self) -> Array:
        return self.network.asked

    @cached_property
    def closeness(self) -> Array:
        """S [s, t]: the expected links between two people."""
        return self.probabilities + self.probabilities.T if self.network.directed else self.probabilities

    @cached_property
    def tie_paths(self) -> float:
        """The observed two-step paths, with directions ignored."""
        return float(Links.of(self.network).tie_paths[1, 0])

    @cached_property
    def expected_out(self) -> Array:
        """[person]."""
        population = self.network.population
        return np.vecdot(population.partners, self.probabilities)[population.type_of]

    @cached_property
    def expected_in(self) -> Array:
        """[person]: the expected links from respondents."""
        types = self.network.population.type_of
        from_all = (self.network.senders @ self.probabilities)[types]
        return from_all - self.asked * self.probabilities.diagonal()[types]

    @cached_property
    def near_senders(self) -> Array:
        """[s, t]: the sum over a person's possible senders k of P0 times S[k, j], for a sender j of type t."""
        senders = self.network.senders.astype(np.float32)
        incoming = self.probabilities.T
        share_asked = senders / self.network.population.counts
        total = matrix_product(incoming * senders, self.closeness) - incoming * self.closeness.diagonal()
        itself = (share_asked * incoming.diagonal())[:, None] * self.closeness
        return np.ascontiguousarray(total - itself, dtype=np.float32)

    @cached_property
    def expected_couples(self) -> Array:
        """[person]: the sum over each two possible senders of S times both P0."""
        population = self.network.population
        each = self.probabilities.T * self.near_senders
        return (each @ self.network.senders)[population.type_of] - self.asked * each.diagonal()[population.type_of]


Statistic = Callable[[Links, Reference], Array]


def _excess_roots(degrees: Array, expected: Array, counted: Array) -> Array:
    """[network, person]: root degrees, less those of the covariates alone, centred among the `counted` people."""
    excess = np.sqrt(degrees + _ANSCOMBE) - np.sqrt(expected + _ANSCOMBE)
    return (excess - (excess @ counted)[:, None] / counted.sum()) * counted


def _sent(links: Links, reference: Reference) -> Array:
    return _excess_roots(links.out_degrees, reference.expected_out, reference.asked.astype(float))


def _received(links: Links, reference: Reference) -> Array:
    return _excess_roots(links.in_degrees, reference.expected_in, np.ones(links.size))


def out_degree_spread(links: Links, reference: Reference) -> Array:
    """The sum of squares of the out-degrees' excess roots, o'o on the Method page."""
    return np.square(_sent(links, reference)).sum(axis=1)


def in_degree_spread(links: Links, reference: Reference) -> Array:
    """The sum of squares of the in-degrees' excess roots, d'd on the Method page."""
    return np.square(_received(links, reference)).sum(axis=1)


def degree_covariance(links: Links, reference: Reference) -> Array:
    """The sum of products of the out- and in-degrees' excess roots, o'd on the Method page."""
    return np.vecdot(_sent(links, reference), _received(links, reference))


def returned_links(links: Links, reference: Reference) -> Array:
    return links.count(links.is_returned)


def share_returned(links: Links, reference: Reference) -> Array:
    """The share of the links to respondents that are returned.

    It is scaled by the observed links, so that pooled networks count by their size.
    """
    returnable = links.in_degrees[:, reference.asked].sum(axis=1)
    return returned_links(links, reference) / np.maximum(returnable, 1) * reference.network.link_count


def clustering_coefficient(links: Links, reference: Reference) -> Array:
    """The share of two-step paths that are closed, with directions ignored.

    It is scaled by the observed paths, so that pooled networks count as they do in the share for them all.
    """
    closed, paths = links.tie_paths
    return closed / np.maximum(paths, 1) * reference.tie_paths


def incoming_pairs(links: Links, reference: Reference) -> Array:
    """Equation (12) for incoming links: how near those who name one person are, given how many they are."""
    incoming = links.reversed
    popularity = links.in_degrees / np.maximum(reference.expected_in, np.finfo(np.float32).tiny)
    observed = incoming.couples(reference.closeness)
    crossed = popularity * incoming.sums(reference.near_senders)
    expected = popularity**2 * reference.expected_couples
    return (observed - 2 * crossed + expected).sum(axis=1)


def out_degree_squares(links: Links, reference: Reference) -> Array:
    return np.square(links.out_degrees - reference.expected_out)[:, reference.asked].sum(axis=1)


def in_degree_squares(links: Links, reference: Reference) -> Array:
    return np.square(links.in_degrees - reference.expected_in).sum(axis=1)


def linkless(links: Links, reference: Reference) -> Array:
    """The respondents who name no one."""
    return (links.out_degrees[:, reference.asked] == 0).sum(axis=1)


@dataclass(frozen=True, eq=False)
class OutgoingPairs:
    """The pair statistic, equation (12): how near those whom one person names are. Its constant part is left out.

    `closeness` [t, r] is the term's statistic at P0, and `expected` [s, t] its sum over a sender's other links.
    """

    closeness: Array
    expected: Array

    @classmethod
    def of(cls, closeness: Array, reference: Reference) -> "OutgoingPairs":
        fitted = reference.probabilities
        links = (reference.network.population.partners * fitted).astype(np.float32)
        expected = matrix_product(links, closeness) - closeness.diagonal() * fitted
        return cls(closeness, np.ascontiguousarray(expected, dtype=np.float32))

    def __call__(self, links: Links, reference: Reference) -> Array:
        return (links.couples(self.closeness) - 2 * links.sums(self.expected)).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Combination:
    """A linear function of the direction test's regressors. `by_cell` [s, t] has those that no draw changes."""

    of_nearness: float
    of_ties: float
    by_cell: Array


@dataclass(frozen=True, eq=False)
class DirectionScore:
    """The direction test's score at the data's own logit: whether a one-way link starts from the nearer friends.

    `log_odds` is that logit's fit, and `tested` the regressor net of the controls.
    """

    closeness: Array
    log_odds: Combination
    tested: Combination

    def __call__(self, links: Links, reference: Reference) -> Array:
        pairs = links.where(~links.is_returned & reference.asked[links.targets])
        nearness = links.nearness(pairs, self.closeness)
        ties = ((links.out_degrees + links.in_degrees) / 2).ravel()
        rows = np.repeat(np.arange(len(ties)), pairs.out_degrees.ravel())
        networks = rows // links.size
        tie_gaps = ties[rows] - ties[networks * links.size + pairs.targets]
        cells = pairs.cells(len(self.closeness))
        log_odds, tested = (
            each.of_nearness * nearness + each.of_ties * tie_gaps + each.by_cell.take(cells)
            for each in (self.log_odds, self.tested)
        )
        return np.bincount(networks, tested * special.expit(-log_odds), len(links.out_degrees))
