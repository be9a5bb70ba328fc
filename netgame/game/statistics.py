"""Degrees, reciprocity, transitivity and support of networks, from sorted lists of neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netgame.common.arrays import Array
from netgame.game.jit import kernel
from netgame.model.network import Network


@dataclass(frozen=True, eq=False)
class Statistics:
    """By person, over all the networks. `support` leaves out people who form no link."""

    out_degrees: Array
    in_degrees: Array
    support: Array
    reciprocity: float
    transitivity: float

    def summary(self, directed: bool) -> dict[str, float]:
        spreads = {"S.d. of degree": self.out_degrees.std()}
        if directed:
            spreads = {
                "S.d. of out-degree": self.out_degrees.std(),
                "S.d. of in-degree": self.in_degrees.std(),
                "Reciprocity": self.reciprocity,
            }
        support = self.support.mean() if len(self.support) else np.nan
        return {
            "Mean degree": self.out_degrees.mean(),
            **spreads,
            "Transitivity": self.transitivity,
            "Mean support": support,
        }


def describe(networks: Sequence[Network]) -> Statistics:
    """Transitivity is the share of paths i -> j -> k, with k not i, for which i -> k too."""
    out_degrees, in_degrees, support = [], [], []
    links = returned = paths = closed = 0
    for network in networks:
        population, offsets, targets = network.population, network.offsets, network.targets
        either = Network.from_links(population, network.sources, targets, False) if network.directed else network
        outgoing, incoming = np.diff(offsets), np.bincount(targets, minlength=population.size)
        supported = _shared_neighbours(offsets, targets, either.offsets, either.targets, 1)
        mutual = 2 * len(targets) - len(either.targets)
        out_degrees.append(outgoing)
        in_degrees.append(incoming)
        support.append(supported[outgoing > 0] / outgoing[outgoing > 0])
        links, returned, paths = (links + len(targets), returned + mutual, paths + int(outgoing @ incoming) - mutual)
        closed += int(_shared_neighbours(offsets, targets, offsets, targets, population.size).sum())
    return Statistics(
        np.concatenate(out_degrees),
        np.concatenate(in_degrees),
        np.concatenate(support),
        returned / links if links else np.nan,
        closed / paths if paths else np.nan,
    )


@kernel
def _shared_neighbours(offsets: Array, targets: Array, bounds: Array, neighbours: Array, most: int) -> Array:
    """For each person, the neighbours shared with each target, counted up to `most` a link."""
    people = len(offsets) - 1
    totals, marks = np.zeros(people, np.int64), np.zeros(people, np.int64)
    for person in range(people):
        for place in range(bounds[person], bounds[person + 1]):
            marks[neighbours[place]] = person + 1
        for link in range(offsets[person], offsets[person + 1]):
            first, last, shared = bounds[targets[link]], bounds[targets[link] + 1], 0
            if last - first <= 20 * (bounds[person + 1] - bounds[person]):
                for place in range(first, last):
                    shared += marks[neighbours[place]] == person + 1
                    if shared == most:
                        break
            else:  # Walking a hub's list from each of its many links would take quadratic time.
                for place in range(bounds[person], bounds[person + 1]):
                    low, high = first, last
                    while low < high:
                        middle = (low + high) // 2
                        if neighbours[middle] < neighbours[place]:
                            low = middle + 1
                        else:
                            high = middle
                    shared += low < last and neighbours[low] == neighbours[place]
            totals[person] += min(shared, most)
    return totals
