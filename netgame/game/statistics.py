"""Degrees, reciprocity, transitivity and support of networks, from sorted lists of neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netgame.common.arrays import Array
from netgame.game.jit import kernel
from netgame.game.ties import TieStatistics, describe_ties
from netgame.model.network import Network
from netgame.runtime.resources import threaded

_BLOCK_LINKS = 1 << 20
_HUB_RATIO = 20  # A neighbour's list that is so many times one's own is searched, and not walked.

# How the person in hand stands to a neighbour, as bits.
_NAMED = 1
_NAMED_BY = 2


@dataclass(frozen=True, eq=False)
class Statistics:
    """By person, over all the networks. `out_degrees` leaves out nonrespondents, and `support` those without links."""

    out_degrees: Array
    in_degrees: Array
    support: Array
    reciprocity: float
    transitivity: float
    ties: TieStatistics | None = None

    def summary(self, directed: bool) -> dict[str, float]:
        """One number a statistic, under the name that reports give it."""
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
            **(self.ties.summary() if self.ties else {}),
        }


class _Counts(NamedTuple):
    out_degrees: Array  # [person]
    in_degrees: Array  # [person]
    supported: Array  # [person]: links whose ends have a neighbour in common.
    returned: int
    closed: int  # Paths i -> j -> k for which i -> k too.


def describe(networks: Sequence[Network], *, with_ties: bool = False) -> Statistics:
    """The statistics of these networks together.

    Transitivity is the share of paths i -> j -> k, with k not i, for which i -> k too. `with_ties` adds the
    statistics that ignore directions.
    """
    out_degrees = []
    in_degrees = []
    support = []
    returnable = returned = paths = closed = 0
    for network in networks:
        counts = _count(network)
        asked = network.respondents
        has_links = counts.out_degrees > 0
        out_degrees.append(counts.out_degrees if asked is None else counts.out_degrees[asked])
        in_degrees.append(counts.in_degrees)
        support.append(counts.supported[has_links] / counts.out_degrees[has_links])
        returnable += len(network.targets) if asked is None else int(counts.in_degrees[asked].sum())
        returned += counts.returned
        closed += counts.closed
        paths += int(counts.out_degrees @ counts.in_degrees) - counts.returned
    return Statistics(
        out_degrees=np.concatenate(out_degrees),
        in_degrees=np.concatenate(in_degrees),
        support=np.concatenate(support),
        reciprocity=returned / returnable if returnable else np.nan,
        transitivity=closed / paths if paths else np.nan,
        ties=describe_ties(networks) if with_ties else None,
    )


def _count(network: Network) -> _Counts:
    size = network.population.size
    links = len(network.targets)
    # Unsigned indices spare the kernels a test for negative ones, which is much of their work.
    sources = np.ascontiguousarray(network.sources, np.int32).view(np.uint32)
    targets = np.ascontiguousarray(network.targets, np.int32).view(np.uint32)
    bounds = np.zeros(2 * size + 1, np.uint64)
    neighbours = np.empty(2 * links, np.uint32)
    _list_neighbours(sources, targets, bounds, neighbours)
    supported = np.zeros(size, np.int64)
    step = max(1, size * _BLOCK_LINKS // max(links, 1))
    totals = threaded(
        lambda first: _count_triangles(bounds, neighbours, first, min(first + step, size), supported),
        range(0, size, step),
    )
    returned, closed = map(sum, zip(*totals, strict=True))
    lengths = np.diff(bounds.view(np.int64))
    return _Counts(lengths[::2], lengths[1::2], supported, returned, closed)


@kernel
def _list_neighbours(sources: Array, targets: Array, bounds: Array, neighbours: Array) -> None:
    """Fill two sorted lists a person: from bounds[2i], whom i names, and from bounds[2i + 1], who names i."""
    one = np.uint64(1)
    for link in range(len(sources)):
        bounds[2 * sources[link]] += one
        bounds[2 * targets[link] + 1] += one
    for place in range(1, len(bounds)):
        bounds[place] += bounds[place - 1]
    for link in range(len(sources) - 1, -1, -1):
        source = sources[link]
        target = targets[link]
        bounds[2 * source] -= one
        neighbours[bounds[2 * source]] = target
        bounds[2 * target + 1] -= one
        neighbours[bounds[2 * target + 1]] = source


@kernel
def _holds(neighbours: Array, first: int, last: int, person: int) -> bool:
    """Whether the sorted neighbours[first:last] include this person."""
    low = np.int64(first)
    high = np.int64(last)
    while low < high:
        middle = (low + high) // 2
        if neighbours[middle] < person:
            low = middle + 1
        else:
            high = middle
    return bool(low < np.int64(last) and neighbours[low] == person)


@kernel
def _count_triangles(bounds: Array, neighbours: Array, first: int, last: int, supported: Array) -> tuple[int, int]:
    """These people's returned links and closed paths. It also writes their `supported` links."""
    marks = np.zeros(len(supported), np.uint8)
    returned = closed = 0
    for person in range(first, last):
        start = bounds[2 * person]
        middle = bounds[2 * person + 1]
        end = bounds[2 * person + 2]
        for place in range(start, end):
            marks[neighbours[place]] |= _NAMED if place < middle else _NAMED_BY
        for link in range(start, middle):
            target = neighbours[link]
            low = bounds[2 * target]
            split = bounds[2 * target + 1]
            high = bounds[2 * target + 2]
            returned += marks[target] == _NAMED | _NAMED_BY
            shared = 0
            if high - low <= _HUB_RATIO * (end - start):
                for place in range(low, split):
                    closed += marks[neighbours[place]] & _NAMED
                    shared |= marks[neighbours[place]]
                if not shared:
                    for place in range(split, high):
                        shared |= marks[neighbours[place]]
            else:  # Walking a hub's list from each of its many links would take quadratic time.
                for place in range(start, end):
                    named = _holds(neighbours, low, split, neighbours[place])
                    closed += named and place < middle
                    shared |= named or _holds(neighbours, split, high, neighbours[place])
            supported[person] += shared > 0
        for place in range(start, end):
            marks[neighbours[place]] = 0
    return returned, closed
