"""One network, and the counts that estimation needs from it. Nothing is n x n unless people are individual."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from netgame.common.arrays import Array, generator
from netgame.model.arrays import Stacked, cellwise
from netgame.model.population import Population
from netgame.runtime.resources import jobs, threaded

BY_SOURCE = 1
BY_TARGET = 2

_BLOCK_ENTRIES = 1 << 22
_REFINEMENTS = 4
_FEW_LINKS = 1 << 17  # Up to here, one pass over all the links beats a pass for each type.


def link_keys(sources: Array, targets: Array) -> Array:
    """One integer for each link, ordered by source and then by target."""
    keys = sources.astype(np.int64)
    keys <<= 32
    keys |= targets
    return keys


def _sort(keys: Array) -> None:
    """Sort in place. A long array is first split at its quantiles, so that each thread can sort a part."""
    parts = min(jobs(), len(keys) // _BLOCK_ENTRIES)
    if parts < 2:
        keys.sort()
        return
    cuts = np.arange(1, parts) * (len(keys) // parts)
    keys.partition(cuts)
    list(threaded(np.ndarray.sort, np.split(keys, cuts)))


def distinct(keys: Array) -> Array:
    """The distinct keys, in order. Sorts in place."""
    _sort(keys)
    repeated = keys[1:] == keys[:-1]
    return keys[np.concatenate([[True], ~repeated])] if repeated.any() else keys


def _repeated(keys: Array) -> Array:
    """The sorted keys that occur twice."""
    return keys[1:][keys[1:] == keys[:-1]]


def link_ends(keys: Array) -> tuple[Array, Array]:
    """The sources and the targets of the links with these keys."""
    halves = keys.astype("<i8", copy=False).view("<i4")
    return halves[1::2].copy(), halves[::2].copy()


@cellwise
def residuals(links: Array, pairs: Array, probabilities: Array) -> Array:
    """[s, t]: each cell's links less those expected."""
    return links - pairs * probabilities


@cellwise
def _squared_residuals(links: Array, pairs: Array, probabilities: Array) -> Array:
    return links * (1 - 2 * probabilities) + pairs * probabilities**2


@dataclass(frozen=True, eq=False)
class Network:
    """Distinct links in order of source and target. An undirected link is held in both directions.

    `respondents` marks, by person, those whose own links were observed. None stands for everyone.
    `rows` gives each person's row in the node table, for a network that was read from one.
    `reported_by` has, for each link, BY_SOURCE plus BY_TARGET as far as they reported it, if both ends were asked.
    `ids` are the user's own, by person. In a repeated survey, a network is one `group` in one `wave`, and `persons`
    gives each person a number that lasts through all the waves.
    """

    population: Population
    sources: Array
    targets: Array
    directed: bool = True
    name: str = ""
    respondents: Array | None = None
    rows: Array | None = None
    reported_by: Array | None = None
    ids: Any = None
    wave: str = ""
    group: str = ""
    persons: Array | None = None

    @classmethod
    def from_links(
        cls, population: Population, sources: Array, targets: Array, directed: bool = True, name: str = ""
    ) -> "Network":
        """The network of the links sources[link] to targets[link], which may be repeated and in any order."""
        keys = link_keys(sources, targets)
        if not directed:
            keys = np.concatenate([keys, link_keys(targets, sources)])
        return cls(population, *link_ends(distinct(keys)), directed=directed, name=name)

    @property
    def weight(self) -> float:
        """The share of an observation that one ordered pair is."""
        return 1.0 if self.directed else 0.5

    @property
    def link_count(self) -> int:
        return round(len(self.sources) * self.weight)

    @property
    def lasting(self) -> Array:
        """[person]: the lasting numbers of a network that is part of a wave."""
        assert self.persons is not None
        return self.persons

    @property
    def place(self) -> str:
        """The user's name for the network, which is the same in every wave."""
        return self.group if self.wave else self.name

    @cached_property
    def asked(self) -> Array:
        """[person]: whether their own links were observed."""
        return np.ones(self.population.size, dtype=bool) if self.respondents is None else self.respondents

    @cached_property
    def senders(self) -> Array:
        """By type, the people whose links were observed."""
        population = self.population
        if self.respondents is None:
            return population.counts
        return np.bincount(population.type_of, self.respondents, population.types)

    @cached_property
    def pairs(self) -> Array:
        """[s, t]: the ordered pairs for which it is known whether there is a link."""
        population = self.population
        return population.pairs if self.respondents is None else self.senders[:, None] * population.partners

    @cached_property
    def two_way_pairs(self) -> Array:
        """[s, t]: those for which the link back is known too."""
        return self.pairs if self.respondents is None else np.outer(self.senders, self.senders) - np.diag(self.senders)

    @property
    def pair_types(self) -> int:
        """The cells that hold a pair of people."""
        pairs = self.pairs
        return int(np.count_nonzero(pairs if self.directed else np.triu(pairs)))

    @cached_property
    def offsets(self) -> Array:
        """Where each person's links begin: person i's run from offsets[i] to offsets[i + 1]."""
        return np.searchsorted(self.sources, np.arange(self.population.size + 1, dtype=self.sources.dtype))

    def has_links(self, senders: Array, receivers: Array) -> Array:
        """Whether each of these links is in the network, by a binary search of each sender's own."""
        low = self.offsets[senders].astype(np.int64)
        end = high = self.offsets[senders + 1].astype(np.int64)
        if not len(self.targets):
            return np.zeros(len(low), dtype=bool)
        while (is_open := low < high).any():
            middle = (low + high) // 2
            is_below = self.targets.take(middle, mode="clip") < receivers
            low = np.where(is_open & is_below, middle + 1, low)
            high = np.where(is_open & ~is_below, middle, high)
        return (low < end) & (self.targets.take(low, mode="clip") == receivers)

    @cached_property
    def links(self) -> Array:
        """[s, t]: the links from type s to type t."""
        population = self.population
        blocks = np.split(self.targets, self.offsets[population.starts[1:-1]])
        links = np.empty((population.types, population.types))
        for sender, targets in enumerate(blocks):
            links[sender] = np.bincount(population.type_of[targets], minlength=population.types)
        return links

    def residuals(self, probabilities: Array) -> Array:
        """[s, t]: each cell's links, less those that probabilities[s, t] lead one to expect."""
        return residuals(self.links, self.pairs, probabilities)

    def squared_residuals(self, probabilities: Array) -> Array:
        """[s, t]: the sum over each cell's pairs of the squared gap between the link and probabilities[s, t]."""
        return _squared_residuals(self.links, self.pairs, probabilities)

    @cached_property
    def two_way_links(self) -> Array:
        """[s, t]: the links that could be seen to be returned."""
        if self.respondents is None:
            return self.links
        kept = self.respondents[self.targets]
        return Network(self.population, self.sources[kept], self.targets[kept]).links

    @cached_property
    def returned_links(self) -> Array:
        """[s, t]: the links that are returned."""
        if not self.directed:
            return self.links
        population = self.population
        if len(self.sources) <= _FEW_LINKS:
            return self.mutual().links

        def returned_to(sender: int) -> Array:
            keys = np.concatenate([side._keys_from(sender) for side in both_ways])
            keys.sort(kind="stable")  # Two sorted runs, which this merges in one pass.
            _, targets = link_ends(_repeated(keys))
            return np.bincount(population.type_of[targets], minlength=population.types)

        both_ways = (self, self.reversed)
        return np.array(list(threaded(returned_to, range(population.types))), dtype=float)

    def _keys_from(self, sender: int) -> Array:
        """The keys of the links that people of this type send."""
        first, last = self.offsets[self.population.starts[sender : sender + 2]]
        return link_keys(self.sources[first:last], self.targets[first:last])

    def as_surveyed(self, respondents: Array | None) -> "Network":
        """What a survey of these people would see of a directed network."""
        if respondents is None:
            return self
        kept = respondents[self.sources]
        return replace(self, sources=self.sources[kept], targets=self.targets[kept], respondents=respondents)

    @cached_property
    def structural_ranks(self) -> Array:
        """[person]: an order of the people by their places in the network, whatever their numbers and names are.

        It is Weisfeiler and Leman's refinement. People whom the links do not tell apart keep the node table's order.
        """
        size = self.population.size
        colours = np.zeros(size, dtype=np.int64)
        for _ in range(_REFINEMENTS):
            marks = generator((0,)).integers(1 << 30, size=size)[colours]
            sent = np.bincount(self.sources, marks[self.targets], size)
            received = np.bincount(self.targets, marks[self.sources], size)
            colours = np.unique(np.column_stack([colours, sent, received]), axis=0, return_inverse=True)[1].ravel()
        return np.argsort(np.lexsort([np.arange(size) if self.rows is None else self.rows, colours]))

    def as_reported(self, end: int) -> "Network":
        """The links that this end reported."""
        assert self.reported_by is not None
        kept = self.reported_by & end > 0
        return replace(self, sources=self.sources[kept], targets=self.targets[kept], reported_by=None)

    @cached_property
    def reversed(self) -> "Network":
        return Network.from_links(self.population, self.targets, self.sources) if self.directed else self

    def mutual(self) -> "Network":
        """The links that are returned, as an undirected network."""
        keys = np.concatenate([link_keys(self.sources, self.targets), link_keys(self.targets, self.sources)])
        _sort(keys)
        return Network(self.population, *link_ends(_repeated(keys)), directed=False, name=self.name)

    def listed_once(self) -> tuple[Array, Array]:
        """The sources and targets, with each undirected link in one direction only."""
        keep = slice(None) if self.directed else self.sources < self.targets
        return self.sources[keep], self.targets[keep]

    def count_blocks(self) -> Iterator[tuple[int, Array]]:
        """A sender type and [person, t], the links to type t, for everyone in order, a block at a time."""
        population = self.population
        types = population.types
        rows = _BLOCK_ENTRIES // types
        for sender in range(types):
            end = population.starts[sender + 1]
            for first in range(population.starts[sender], end, rows):
                last = min(first + rows, end)
                block = slice(self.offsets[first], self.offsets[last])
                cells = (self.sources[block] - first) * types + population.type_of[self.targets[block]]
                counts = np.bincount(cells, minlength=(last - first) * types)
                yield sender, counts.reshape(-1, types).astype(float)

    def weighted_links(self, weights: Stacked) -> Array:
        """[person, k]: the sum of `weights[k, s, t]` over the person's links."""
        population = self.population
        if len(self.sources) <= _FEW_LINKS:
            each = weights[:, population.type_of[self.sources], population.type_of[self.targets]]
            return np.array([np.bincount(self.sources, row, population.size) for row in each], dtype=float).T
        from scipy import sparse

        totals = np.empty((population.size, len(weights)))

        def fill(sender: int) -> None:
            first, last = population.starts[sender : sender + 2]
            offsets = self.offsets[first : last + 1]
            kinds = population.type_of[self.targets[offsets[0] : offsets[-1]]]
            links = sparse.csr_array(
                (np.ones(len(kinds)), kinds, offsets - offsets[0]), (last - first, population.types)
            )
            totals[first:last] = links @ weights[:, sender].T

        list(threaded(fill, range(population.types)))
        return totals

    @cached_property
    def count_products(self) -> Array:
        """[s, t, r]: over senders of type s, the sum of links to type t times links to type r."""
        products = np.zeros((self.population.types,) * 3)
        for sender, counts in self.count_blocks():
            products[sender] += counts.T @ counts
        return products
