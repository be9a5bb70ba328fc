"""The direction test: whether people's outgoing links cluster more than their incoming ones.

Among pairs with a link one way, it asks whether the link starts from the one whose friends are nearer the other.
docs/method.md has the formulas.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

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
_DENSE_PRODUCT = 200_000_000  # Multiplications. Beyond this the product is a sparse one.


class Untestable(Exception):
    """The test has no answer for this network. Its argument is the reason, as a sentence."""


@dataclass(frozen=True, eq=False)
class DirectionData:
    """A network, S [s, t] from the fit of its covariates alone, and those covariates' statistics [s, t]."""

    network: Network
    closeness: Array
    covariates: Sequence[Array]

    @cached_property
    def reach(self) -> Array:
        """[type]: one person's expected ties."""
        return (self.closeness @ self.network.population.counts - self.closeness.diagonal()) / 2


class _Neighbours(NamedTuple):
    """Some people's links, in order. Person k's `targets` [link] run from offsets[k] to offsets[k + 1]."""

    offsets: Array
    targets: Array

    @classmethod
    def of(cls, network: Network, people: Array) -> "_Neighbours":
        if len(people) == network.population.size:
            return cls(network.offsets, network.targets)
        firsts = network.offsets[people]
        degrees = network.offsets[people + 1] - firsts
        offsets = np.append(0, np.cumsum(degrees))
        places = np.repeat(firsts - offsets[:-1], degrees)
        places += np.arange(len(places))
        return cls(offsets, network.targets.take(places))

    @property
    def degrees(self) -> Array:
        return self.offsets[1:] - self.offsets[:-1]

    def summed(self, matrix: Array, type_of: Array) -> Array:
        """[person, t]: the rows of `matrix` [r, t] for the types that each person links to, added up."""
        types = type_of.take(self.targets)
        people = len(self.offsets) - 1
        shape = (people, len(matrix))
        if people * matrix.size <= _DENSE_PRODUCT:
            cells = np.repeat(np.arange(people) * len(matrix), self.degrees)
            cells += types
            return np.bincount(cells, minlength=people * len(matrix)).reshape(shape) @ matrix
        from scipy import sparse

        return sparse.csr_array((np.ones(len(types), dtype=matrix.dtype), types, self.offsets), shape) @ matrix


@dataclass(frozen=True, eq=False)
class OneWayPairs:
    """One network's rows. `senders` and `receivers` are places among `people`, the persons who are looked at."""

    setting: DirectionData
    people: Array
    senders: Array
    receivers: Array
    sent: _Neighbours
    received: _Neighbours

    @classmethod
    def of(cls, setting: DirectionData, share: float, seed: Seed) -> "OneWayPairs":
        """All those among the respondents or, if `share` is below 1, among that share of them."""
        network = setting.network
        size = network.population.size
        is_chosen = np.ones(size, dtype=bool) if share == 1 else generator(seed).random(size) < share
        if network.respondents is not None:
            is_chosen &= network.respondents
        people = np.flatnonzero(is_chosen)
        sent = _Neighbours.of(network, people)
        among_them = np.flatnonzero(is_chosen.take(sent.targets))
        senders = np.repeat(np.arange(len(people), dtype=np.int32), sent.degrees)[among_them]
        place_of = np.empty(size, dtype=np.int32)
        place_of[people] = np.arange(len(people))
        receivers = place_of.take(sent.targets[among_them])
        is_one_way = ~_is_returned(senders, receivers)
        received = _Neighbours.of(network.reversed, people)
        return cls(setting, people, senders[is_one_way], receivers[is_one_way], sent, received)

    @cached_property
    def _types(self) -> Array:
        return self.setting.network.population.type_of[self.people]

    def nearness(self, closeness: Array) -> Array:
        """For each row, anti(YS) with this symmetric S [t, r]."""
        type_of = self.setting.network.population.type_of
        ties = self.sent.summed(closeness, type_of)
        ties += self.received.summed(closeness, type_of)
        sender_types = self._types[self.senders]
        receiver_types = self._types[self.receivers]
        # The link itself is one of either person's ties, and nobody is near themselves.
        forward = ties[self.senders, receiver_types] - closeness.diagonal()[receiver_types]
        backward = ties[self.receivers, sender_types] - closeness.diagonal()[sender_types]
        return (forward - backward) / 2

    def columns(self) -> Array:
        """[row, column]. anti(SS) is left out: S is symmetric, so that control is always zero."""
        setting = self.setting
        ties = (self.sent.degrees + self.received.degrees) / 2
        sender_types = self._types[self.senders].astype(np.intp)
        receiver_types = self._types[self.receivers].astype(np.intp)
        forward = sender_types * len(setting.closeness) + receiver_types  # Cells [s, t], counted row by row.
        backward = receiver_types * len(setting.closeness) + sender_types
        return np.column_stack(
            [
                self.nearness(setting.closeness),
                ties[self.senders] - ties[self.receivers],
                setting.reach[sender_types] - setting.reach[receiver_types],
                *(statistic.flat[forward] - statistic.flat[backward] for statistic in setting.covariates),
            ]
        )


def _is_returned(senders: Array, receivers: Array) -> Array:
    """[link]: whether the link back is there too."""
    keys = link_keys(senders, receivers)
    reversed_keys = np.sort(link_keys(receivers, senders))
    return reversed_keys.take(np.searchsorted(reversed_keys, keys), mode="clip") == keys


class Heterogeneity(NamedTuple):
    """Cochran's Q for the hypothesis that several networks share one coefficient."""

    statistic: float
    freedom: int

    @classmethod
    def of(cls, coefficients: Array, variances: Array) -> "Heterogeneity":
        mean = np.average(coefficients, weights=1 / variances)
        return cls(float(((coefficients - mean) ** 2 / variances).sum()), len(coefficients) - 1)

    @property
    def p_value(self) -> float:
        return float(special.chdtrc(self.freedom, self.statistic))


@dataclass(frozen=True, eq=False)
class DirectionTest:
    """The fitted logit of the direction test, equation (10).

    `logit` has a coefficient for each column, and `net` gives the tested column less its fit on the controls.

    `design` [row, column] has the tested column first, and controls that are not redundant. `misses` [row] is the
    fitted probability that the link would go the other way.
    """

    pairs: Sequence[OneWayPairs]
    logit: Array
    net: Array
    design: Array
    misses: Array

    @property
    def coefficient(self) -> float:
        return float(self.logit[NEARNESS])

    @cached_property
    def _score(self) -> "_Score":
        return _Score.of(self.design, self.misses)

    @cached_property
    def _rows(self) -> list[slice]:
        """Each network's rows."""
        ends = np.cumsum([0, *(len(pairs.senders) for pairs in self.pairs)])
        return [slice(first, last) for first, last in pairwise(ends)]

    @cached_property
    def std_error(self) -> float:
        """From the larger of the inverse information and the dyadic variance."""
        score = self._score
        dyadic = sum(
            _dyadic_variance(pairs, score.by_row[rows]) for pairs, rows in zip(self.pairs, self._rows, strict=True)
        )
        if self.pairs[0].setting.network.persons is not None:  # A person is one person in every wave.
            ends = [
                pairs.setting.network.lasting[pairs.people[np.array([pairs.senders, pairs.receivers])]]
                for pairs in self.pairs
            ]
            lower, higher = np.sort(np.hstack(ends), axis=0)
            by_person = np.bincount(np.append(lower, higher), np.tile(score.by_row, 2))
            by_pair = np.bincount(np.unique(link_keys(lower, higher), return_inverse=True)[1], score.by_row)
            dyadic = float(by_person @ by_person - by_pair @ by_pair)
        return float(np.sqrt(max(score.information, dyadic)) / score.information)

    @property
    def clustered_error(self) -> float:
        """The standard error clustered by network. It is NaN if only one network has one-way pairs."""
        totals = np.array([self._score.by_row[rows].sum() for rows in self._rows if rows.stop > rows.start])
        if len(totals) < 2:
            return np.nan
        return float(np.sqrt(totals @ totals * len(totals) / (len(totals) - 1)) / self._score.information)

    def heterogeneity(self) -> Heterogeneity | None:
        """Cochran's Q across networks, or None if there are too few.

        Each network takes one Newton step away from the pooled logit, which even a small class can do.
        """
        steps = []
        variances = []
        for pairs, rows in zip(self.pairs, self._rows, strict=True):
            own = _Score.of(self.design[rows], self.misses[rows])
            if own.information > _UNINFORMED * self._score.information / len(self.pairs):
                steps.append(own.by_row.sum() / own.information)
                variances.append(max(own.information, _dyadic_variance(pairs, own.by_row)) / own.information**2)
        return Heterogeneity.of(np.array(steps), np.array(variances)) if len(steps) > 1 else None

    def slope_of(self, matrices: Sequence[Array]) -> float:
        """How far anti(YW) moves with the tested column, given the controls, for one symmetric W a network."""
        values = [pairs.nearness(matrix) for pairs, matrix in zip(self.pairs, matrices, strict=True)]
        weights = self._score.by_row * (1 - self.misses)
        return float(weights @ np.concatenate(values) / self._score.information)


class _Score(NamedTuple):
    """The logit's score for its first column, net of the others, with the information in it."""

    by_row: Array
    information: float
    net: Array  # [column]: the combination of columns that is the first net of the others.

    @classmethod
    def of(cls, design: Array, misses: Array) -> "_Score":
        information = (design.T * (misses * (1 - misses))) @ design
        net = np.append(1, -np.linalg.lstsq(information[1:, 1:], information[1:, 0], rcond=_REDUNDANT)[0])
        return cls(design @ net * misses, float(net @ information @ net), net)


def direction_test(settings: Sequence[DirectionData], seed: Seed) -> DirectionTest:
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
    score = _Score.of(design, misses)
    if score.information < _UNINFORMED:
        raise Untestable("The regressors predict the direction of the one-way pairs perfectly (separation).")
    design[:, 0] *= length
    return DirectionTest(pairs, rotation @ coefficients, rotation @ score.net * length, design, misses)


def _share_of_people(networks: Sequence[Network]) -> float:
    """The share of people whose pairs are used.

    A sample of people needs only their own links, and one of pairs nearly everyone's.
    """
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


def _log_likelihood(log_odds: Array) -> float:
    return special.log_expit(log_odds).sum()


def _fit_logit(design: Array) -> Array:
    """[column]: the logit's coefficients on design[row, column], without a constant and with every outcome 1.

    A control that separates some rows only takes them out.
    """
    coefficients = np.zeros(design.shape[1])
    for _ in range(_NEWTON_STEPS):
        log_odds = design @ coefficients
        misses = special.expit(-log_odds)
        score = misses @ design
        step = np.linalg.lstsq((design.T * (misses * (1 - misses))) @ design, score, rcond=_REDUNDANT)[0]
        if score @ step < _CONVERGED:
            break
        while score @ step > 1 and _log_likelihood(log_odds + design @ step) < _log_likelihood(log_odds):
            step /= 2
        coefficients += step
    return coefficients


def _dyadic_variance(pairs: OneWayPairs, scores: Array) -> float:
    """The variance of the sum of one network's scores[row], where rows that share a person may be correlated."""
    people = len(pairs.people)
    by_person = np.bincount(pairs.senders, scores, people) + np.bincount(pairs.receivers, scores, people)
    return float(by_person @ by_person - scores @ scores)  # Adding up by person counts each row twice.
