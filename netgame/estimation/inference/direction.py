"""The direction test: similarity is mutual, and friends in common say which way a link goes.

Among pairs with a link one way, it asks whether the link starts from the one whose friends are nearer the other.
docs/method.md has the formulas.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from netgame.common.arrays import Array, Seed, generator
from netgame.errors import counted
from netgame.model.network import Network, link_keys

NEARNESS, TIES, REACH, FIRST_COVARIATE = range(4)  # The logit's columns. The first is tested.

_MOST_PAIRS = 500_000
_SAMPLED_PAIRS = 100_000
_FEWEST_PAIRS = 20
_PAIRS_FOR_A_COLUMN = 3
_REDUNDANT = 1e-11  # As a share of the largest eigenvalue of the columns' correlations.
_UNINFORMED = 1e-5  # The share of its information that the tested column keeps when it separates the pairs.
_NEWTON_STEPS = 60
_CONVERGED = 1e-12
_DENSE_PRODUCT = 200_000_000


class Untestable(Exception):
    """The test has no answer for this network. Its argument is the reason, as a sentence."""


@dataclass(frozen=True, eq=False)
class Setting:
    """A network, S [s, t] from the fit of its covariates alone, and those covariates' statistics [s, t]."""

    network: Network
    closeness: Array
    covariates: Sequence[Array]

    @cached_property
    def reach(self) -> Array:
        """[type]: one person's expected ties."""
        return (self.closeness @ self.network.population.counts - self.closeness.diagonal()) / 2


@dataclass(frozen=True, eq=False)
class OneWayPairs:
    """One network's rows. `senders` and `receivers` are places among `people`, the persons who are looked at."""

    setting: Setting
    people: Array
    senders: Array
    receivers: Array

    @classmethod
    def of(cls, setting: Setting, share: float, seed: Seed) -> "OneWayPairs":
        """All those among the respondents or, if `share` is below 1, among that share of them."""
        network = setting.network
        size = network.population.size
        is_chosen = np.ones(size, dtype=bool) if share == 1 else generator(seed).random(size) < share
        if network.respondents is not None:
            is_chosen &= network.respondents
        people = np.flatnonzero(is_chosen)
        owners, targets = _links_of(network, people)
        is_among_them = is_chosen[targets]
        senders = owners[is_among_them]
        receivers = (np.cumsum(is_chosen) - 1)[targets[is_among_them]]
        is_one_way = ~np.isin(link_keys(senders, receivers), link_keys(receivers, senders), assume_unique=True)
        return cls(setting, people, senders[is_one_way], receivers[is_one_way])

    @cached_property
    def _types(self) -> Array:
        return self.setting.network.population.type_of[self.people]

    def nearness(self, closeness: Array) -> Array:
        """For each row, anti(YS) with this symmetric S [t, r]."""
        network = self.setting.network
        ties = _summed_over_links(network, self.people, closeness)
        ties += _summed_over_links(network.reversed, self.people, closeness)
        sender_types = self._types[self.senders]
        receiver_types = self._types[self.receivers]
        # The link itself is one of either person's ties, and nobody is near themselves.
        forward = ties[self.senders, receiver_types] - closeness.diagonal()[receiver_types]
        backward = ties[self.receivers, sender_types] - closeness.diagonal()[sender_types]
        return (forward - backward) / 2

    def columns(self) -> Array:
        """[row, column]. anti(SS) is left out: S is symmetric, so that control is always zero."""
        setting = self.setting
        network = setting.network
        ties = (np.diff(network.offsets) + np.diff(network.reversed.offsets))[self.people] / 2
        forward = (self._types[self.senders], self._types[self.receivers])
        return np.column_stack(
            [
                self.nearness(setting.closeness),
                ties[self.senders] - ties[self.receivers],
                setting.reach[forward[0]] - setting.reach[forward[1]],
                *(statistic[forward] - statistic.T[forward] for statistic in setting.covariates),
            ]
        )


def _links_of(network: Network, people: Array) -> tuple[Array, Array]:
    """These people's links: each one's sender, as a place among them, and its target."""
    firsts = network.offsets[people]
    degrees = network.offsets[people + 1] - firsts
    owners = np.repeat(np.arange(len(people), dtype=np.int32), degrees)
    places = np.arange(len(owners)) + np.repeat(firsts - (np.cumsum(degrees) - degrees), degrees)
    return owners, network.targets[places]


def _summed_over_links(network: Network, people: Array, matrix: Array) -> Array:
    """[person, t]: the rows of `matrix` [r, t] for the types that each of these people links to, added up."""
    owners, targets = _links_of(network, people)
    types = network.population.type_of[targets]
    shape = (len(people), len(matrix))
    if len(people) * matrix.size <= _DENSE_PRODUCT:
        cells = owners.astype(np.int64) * len(matrix) + types
        return np.bincount(cells, minlength=np.prod(shape)).reshape(shape) @ matrix
    from scipy import sparse

    offsets = np.searchsorted(owners, np.arange(len(people) + 1))
    return sparse.csr_array((np.ones(len(types), dtype=matrix.dtype), types, offsets), shape) @ matrix


@dataclass(frozen=True, eq=False)
class DirectionTest:
    """`logit` has a coefficient for each column, and `net` gives the tested column less its fit on the controls."""

    pairs: Sequence[OneWayPairs]
    logit: Array
    net: Array
    std_error: float
    influence: Array  # [row]: least squares' weights for the tested column's coefficient.

    @property
    def coefficient(self) -> float:
        return float(self.logit[NEARNESS])

    def slope_of(self, matrices: Sequence[Array]) -> float:
        """How far anti(YW) moves with the tested column, given the controls, for one symmetric W a network."""
        values = [pairs.nearness(matrix) for pairs, matrix in zip(self.pairs, matrices, strict=True)]
        return float(self.influence @ np.concatenate(values))


def direction_test(settings: Sequence[Setting], seed: Seed) -> DirectionTest:
    """One logit for all the networks. Raises `Untestable` where the data cannot support it."""
    share = _share_of_people([setting.network for setting in settings])
    pairs = [OneWayPairs.of(setting, share, (*seed, number)) for number, setting in enumerate(settings)]
    columns = np.vstack([each.columns() for each in pairs])
    controls = _independent(columns[:, TIES:])
    if len(columns) < max(_FEWEST_PAIRS, _PAIRS_FOR_A_COLUMN * (controls.shape[1] + 1)):
        raise Untestable(f"There {'is' if len(columns) == 1 else 'are'} only {counted(len(columns), 'one-way pair')}.")
    # The first column is the tested one, net of the controls, and the others are orthonormal.
    rotation = np.zeros((columns.shape[1], controls.shape[1] + 1))
    rotation[TIES:, 1:] = controls
    orthonormal = columns @ rotation[:, 1:]
    rotation[:, 0] = np.eye(len(rotation))[NEARNESS] - rotation[:, 1:] @ (columns[:, NEARNESS] @ orthonormal)
    length = np.linalg.norm(columns @ rotation[:, 0])
    if length**2 <= _REDUNDANT * max(columns[:, NEARNESS] @ columns[:, NEARNESS], _REDUNDANT):
        raise Untestable("No covariate term says who is near whom.")
    rotation[:, 0] /= length
    design = columns @ rotation

    coefficients = _fit_logit(design)
    misses = special.expit(-(design @ coefficients))
    weights = misses * (1 - misses)
    information = (design.T * weights) @ design
    net = np.append(1, -np.linalg.lstsq(information[1:, 1:], information[1:, 0], rcond=_REDUNDANT)[0])
    precision = net @ information @ net
    if precision < _UNINFORMED:
        raise Untestable("The regressors predict the direction of the one-way pairs perfectly (separation).")
    tested = design @ net * length
    precision *= length**2
    variance = max(1 / precision, _dyadic_variance(pairs, tested * misses) / precision**2)
    logit = rotation @ coefficients
    return DirectionTest(pairs, logit, rotation @ net * length, np.sqrt(variance), tested * weights / precision)


def _share_of_people(networks: Sequence[Network]) -> float:
    """Whose pairs to use. A sample of people needs only their own links, and one of pairs nearly everyone's."""
    if sum(network.link_count for network in networks) <= _MOST_PAIRS:
        return 1.0
    pairs = sum(network.two_way_links.sum() - network.returned_links.sum() for network in networks)
    return 1.0 if pairs <= _MOST_PAIRS else float(np.sqrt(_SAMPLED_PAIRS / pairs))


def _independent(columns: Array) -> Array:
    """The matrix that turns these columns into orthonormal ones, without those that are redundant."""
    products = columns.T @ columns
    is_varying = products.diagonal() > _REDUNDANT**2 * len(columns)  # Rounding leaves a little of a constant's gaps.
    lengths = np.sqrt(np.where(is_varying, products.diagonal(), np.inf))
    values, vectors = np.linalg.eigh(products / lengths / lengths[:, None])
    keep = values > _REDUNDANT * values[-1]
    return vectors[:, keep] / np.sqrt(values[keep]) / lengths[:, None]


def _fit_logit(design: Array) -> Array:
    """Without a constant, and with every outcome 1. A control that separates some rows only takes them out."""
    coefficients = np.zeros(design.shape[1])
    for _ in range(_NEWTON_STEPS):
        log_odds = design @ coefficients
        misses = special.expit(-log_odds)
        score = misses @ design
        step = np.linalg.lstsq((design.T * (misses * (1 - misses))) @ design, score, rcond=_REDUNDANT)[0]
        if score @ step < _CONVERGED:
            break
        while (
            score @ step > 1 and special.log_expit(log_odds + design @ step).sum() < special.log_expit(log_odds).sum()
        ):
            step /= 2
        coefficients += step
    return coefficients


def _dyadic_variance(pairs: Sequence[OneWayPairs], scores: Array) -> float:
    """Of the scores' sum, with rows that share a person joined. Adding up by person counts each row twice."""
    total = -float(scores @ scores)
    by_network = np.split(scores, np.cumsum([len(each.senders) for each in pairs])[:-1])
    for each, own in zip(pairs, by_network, strict=True):
        by_person = np.bincount(each.senders, own, len(each.people)) + np.bincount(
            each.receivers, own, len(each.people)
        )
        total += float(by_person @ by_person)
    return total
