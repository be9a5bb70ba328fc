"""The covariance between a person's waves, which a sum over networks leaves out: equation (19) of the manual."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netgame.common import limits
from netgame.common.arrays import Array
from netgame.model.arrays import Stacked
from netgame.model.network import Network
from netgame.model.sample import Sample

_BLOCK_PAIRS = 1 << 20


class WaveScores(NamedTuple):
    """One network's part in some moments, which stand at `columns` among all.

    `by_person` [person, moment] adds up the pairs that each person is in. A pair's own part is instrument[moment, s, t]
    times its residual from probabilities[s, t]. Errors that are clustered by sender need only `by_person`.
    """

    network: Network
    columns: Array
    by_person: Array
    instrument: Stacked | None = None
    probabilities: Array | None = None

    def of_links(self, senders: Array, receivers: Array) -> Array:
        """[moment, link]: the part of each of these links."""
        assert self.instrument is not None and self.probabilities is not None
        network = self.network
        cells = (network.population.type_of[senders], network.population.type_of[receivers])
        residuals = (network.has_links(senders, receivers) - self.probabilities[cells]) * network.asked[senders]
        return np.array([layer[cells] * residuals for layer in self.instrument])

    def of_pairs(self, ones: Array, others: Array) -> Array:
        """[moment, pair]: the part of both links between these people."""
        return self.of_links(ones, others) + self.of_links(others, ones)


def between_waves(scores: Sequence[WaveScores], size: int) -> Array:
    """[moment, moment]: the covariance between different networks' moments, by way of the people whom they share."""
    total = np.zeros((size, size))
    seen_in: dict[int, list[int]] = {}
    for position, later in enumerate(scores):
        persons = later.network.lasting
        for earlier in (
            scores[at] for at in sorted({at for person in persons.tolist() for at in seen_in.get(person, ())})
        ):
            _, here, there = np.intersect1d(persons, earlier.network.lasting, return_indices=True)
            covariance = later.by_person[here].T @ earlier.by_person[there]
            if later.instrument is not None and len(here) <= limits.INDIVIDUALS:  # Beyond, it errs on the large side.
                covariance -= _shared_by_pairs(later, here, earlier, there)
            total[np.ix_(later.columns, earlier.columns)] += covariance
        for person in persons.tolist():
            seen_in.setdefault(person, []).append(position)
    return total + total.T


def _shared_by_pairs(later: WaveScores, here: Array, earlier: WaveScores, there: Array) -> Array:
    """The covariance of each pair with itself in another wave, which adding up by person counts at either end."""
    total = np.zeros((len(later.columns), len(earlier.columns)))
    everyone = np.arange(len(here))
    for block in np.array_split(everyone, 1 + len(here) ** 2 // _BLOCK_PAIRS):
        ones, others = np.nonzero(block[:, None] < everyone)
        total += later.of_pairs(here[block[ones]], here[others]) @ earlier.of_pairs(there[block[ones]], there[others]).T
    return total


def by_cluster(values: Array, sample: Sample) -> Array:
    """[cluster, k]: values[network, k] added up over the waves of each cluster."""
    totals = np.zeros((sample.clusters.max() + 1, values.shape[1]))
    np.add.at(totals, sample.clusters, values)
    return totals


def clustered_by_network(moments: Sequence[Array], columns: Sequence[Array], sample: Sample, size: int) -> Array:
    """[moment, moment]: equation (17), from each network's moments and where they stand among all."""
    placed = np.zeros((len(moments), size))
    for row, own, places in zip(placed, moments, columns, strict=True):
        row[places] = own
    totals = by_cluster(placed, sample)
    return totals.T @ totals * len(totals) / (len(totals) - 1)
