"""Clustering, shared partners and distances, with the links' directions ignored."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netgame.common.arrays import Array, generator
from netgame.game.jit import kernel
from netgame.model.network import Network

CLUSTERING = "Clustering coefficient"
SUPPORTED = "Ties with a friend in common"
MEAN_DISTANCE = "Mean distance"

_MOST_PARTNERS = 200  # Larger numbers are counted as this one,
_LONGEST = 200  # and people who are further apart as not connected.
_WORD = 64  # Distances are followed from so many people at once.
_MOST_PEOPLE = 512  # With more, they are followed from only one such group, drawn at random.
_MOST_TIES = 2_000_000  # With more, shared partners are counted for only some people's ties.


@dataclass(frozen=True, eq=False)
class TieStatistics:
    """Counts of ties by their friends in common, and of pairs by their distance.

    `distances` [0] counts the pairs who are not connected.
    """

    shared_partners: Array
    distances: Array
    paths: float

    @property
    def clustering(self) -> float:
        """The share of two-step paths that are closed."""
        return float(self.shared_partners @ np.arange(len(self.shared_partners)) / self.paths) if self.paths else np.nan

    def summary(self) -> dict[str, float]:
        """One number a statistic, under the name that reports give it."""
        ties = self.shared_partners.sum()
        connected = self.distances[1:].sum()
        return {
            CLUSTERING: self.clustering,
            SUPPORTED: 1 - self.shared_partners[0] / ties if ties else np.nan,
            MEAN_DISTANCE: self.distances @ np.arange(len(self.distances)) / connected if connected else np.nan,
        }


def describe_ties(networks: Sequence[Network]) -> TieStatistics:
    """The statistics of these networks' ties together."""
    shared_partners = np.zeros(_MOST_PARTNERS + 1)
    distances = np.zeros(_LONGEST + 1)
    paths = 0.0
    for network in networks:
        size = network.population.size
        ties = (
            Network.from_links(network.population, network.sources, network.targets, False)
            if network.directed
            else network
        )
        offsets, neighbours = ties.offsets.astype(np.int64), ties.targets.astype(np.uint32)
        people = generator((0,)).permutation(size)
        counted = people[: -(-size * _MOST_TIES // max(len(neighbours), _MOST_TIES))]
        partners, closed = _count_shared_partners(offsets, neighbours, counted)
        degrees = np.diff(offsets)[counted]
        shared_partners += partners
        # The paths are scaled to the closed ones that the histogram holds, since it cuts off large numbers.
        paths += degrees @ (degrees - 1) * (partners @ np.arange(len(partners)) / closed if closed else 1)

        starts = people[: _WORD if size > _MOST_PEOPLE else size]
        found = sum(
            _count_distances(offsets, neighbours, starts[first : first + _WORD])
            for first in range(0, len(starts), _WORD)
        )
        distances += np.asarray(found) * size / len(starts)
    return TieStatistics(shared_partners, distances, paths)


@kernel
def _count_shared_partners(offsets: Array, neighbours: Array, people: Array) -> tuple[Array, int]:
    """[k]: these people's ties whose ends have k friends in common; and the sum of k over those ties."""
    counts = np.zeros(_MOST_PARTNERS + 1)
    closed = 0
    marks = np.full(len(offsets), -1, np.int32)
    for person in people:
        own = neighbours[offsets[person] : offsets[person + 1]]
        for friend in own:
            marks[friend] = person
        for friend in own:
            shared = 0
            for other in neighbours[offsets[friend] : offsets[friend + 1]]:
                shared += marks[other] == person
            counts[min(shared, _MOST_PARTNERS)] += 1
            closed += shared
    return counts, closed


@kernel
def _count_distances(offsets: Array, neighbours: Array, starts: Array) -> Array:
    """[d]: the pairs of one of the `starts` and another person who are d steps apart.

    Each start is one bit of a word.
    """
    size = len(offsets) - 1
    counts = np.zeros(_LONGEST + 1)
    reached = np.zeros(size, np.uint64)
    for bit, person in enumerate(starts):
        reached[person] = np.uint64(1) << np.uint64(bit)
    for distance in range(1, _LONGEST + 1):
        before = reached.copy()
        for person in range(size):
            word = before[person]
            for friend in neighbours[offsets[person] : offsets[person + 1]]:
                word |= before[friend]
            reached[person] = word
            new = word ^ before[person]
            while new:
                new &= new - np.uint64(1)
                counts[distance] += 1
        if not counts[distance]:
            break
    counts[0] = len(starts) * (size - 1) - counts.sum()
    return counts
