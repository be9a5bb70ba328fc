"""The links of several networks among the same people, laid out so that a statistic takes them all at once."""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np

from netgame.common.arrays import Array
from netgame.model.network import Network

PERSON = np.uint32  # The type of a person's number, and of a type's.


def _kernels() -> ModuleType:
    """The compiled loops. They are imported on first use, so that naming a kind of dependence loads no compiler."""
    from netgame.simulation import tallies

    return tallies


@dataclass(frozen=True, eq=False)
class Links:
    """A row is one person in one network. Row r's targets run from offsets[r] to offsets[r + 1].

    `types` gives each person's type, by which the arrays [s, t] that the methods take are read.
    """

    types: Array
    offsets: Array
    targets: Array

    @classmethod
    def of(cls, network: Network) -> "Links":
        types = network.population.type_of.astype(PERSON)
        return cls(types, network.offsets.astype(np.int64), network.targets.astype(PERSON))

    @property
    def size(self) -> int:
        return len(self.types)

    @cached_property
    def out_degrees(self) -> Array:
        """[network, person]."""
        return np.diff(self.offsets).reshape(-1, self.size)

    @property
    def in_degrees(self) -> Array:
        """[network, person]."""
        return self.reversed.out_degrees

    @cached_property
    def senders(self) -> Array:
        """For each link, the person who sends it."""
        people = np.tile(np.arange(self.size, dtype=PERSON), len(self.out_degrees))
        return np.repeat(people, self.out_degrees.ravel())

    @cached_property
    def reversed(self) -> "Links":
        return Links(self.types, *_kernels().reverse(self.offsets, self.targets, self.size))

    @cached_property
    def is_returned(self) -> Array:
        """For each link, whether there is one back."""
        back = self.reversed
        return _kernels().mark_returned(self.offsets, self.targets, back.offsets, back.targets, self.size)

    def places_of_the_links_back(self) -> Array:
        """For each link i -> j, the place of j -> i. Every link must be returned, and each row's targets in order."""
        networks = np.repeat(np.arange(len(self.out_degrees)), self.out_degrees.sum(axis=1))
        return np.argsort(networks * self.size + self.targets, kind="stable")

    def where(self, keep: Array) -> "Links":
        """Only the links that `keep` marks."""
        return Links(self.types, *_kernels().select(self.offsets, self.targets, keep))

    def sent_by(self, people: Array) -> "Links":
        """Only the links of the people whom this mask marks."""
        return self.where(people[self.senders])

    def cells(self, types: int) -> Array:
        """Each link's place in a flattened array [s, t]."""
        return self.types[self.senders].astype(np.int64) * types + self.types[self.targets]

    def count(self, marked: Array) -> Array:
        """[network]: how many of its links are marked, or the sum of their values."""
        return np.array([own.sum(dtype=float) for own in np.split(marked, self.offsets[self.size : -1 : self.size])])

    def paths(self, shares: Array) -> Array:
        """[2, network]: the returned links, and the paths i -> j -> k with i -> k too, weighted by shares[link]."""
        return _kernels().weigh_paths(self.offsets, self.targets, shares.astype(np.float32), self.size)

    @cached_property
    def tie_paths(self) -> Array:
        """[2, network]: the closed two-step paths and all of them, with directions ignored."""
        back = self.reversed
        return _kernels().tie_triangles(self.offsets, self.targets, back.offsets, back.targets, self.size)

    def by_person(self, values: Array) -> tuple[Array, Array]:
        """[network, person]: the sum of values[link] over each person's links out, and over those in."""
        rows = np.repeat(np.arange(self.out_degrees.size), self.out_degrees.ravel())
        ends = (rows, rows - self.senders + self.targets)
        sent, received = (np.bincount(end, values, self.out_degrees.size).reshape(-1, self.size) for end in ends)
        return sent, received

    def totals(self, weights: Array) -> Array:
        """[network, k]: the sum of weights[s, t, k] over its links."""
        return _kernels().sum_over_links(self.offsets, self.targets, self.types, weights)

    def sums(self, weights: Array) -> Array:
        """[network, person]: the sum of weights[s, t] over the person's links."""
        return _kernels().sum_by_sender(self.offsets, self.targets, self.types, weights).reshape(-1, self.size)

    def couples(self, weights: Array) -> Array:
        """[network, person]: the sum of the symmetric weights[t, r] over each two of the person's links, both ways."""
        return _kernels().sum_over_couples(self.offsets, self.targets, self.types, weights).reshape(-1, self.size)

    def nearness(self, pairs: "Links", closeness: Array) -> Array:
        """For each link i -> j of `pairs`: how near i's ties are to j, less how near j's are to i. It is anti(YS)."""
        back = self.reversed
        ties = (self.offsets, self.targets, back.offsets, back.targets)
        return _kernels().nearness_gaps(pairs.offsets, pairs.targets, *ties, self.types, closeness)

    def network(self, position: int, like: Network) -> Network:
        """One of the networks, with the people and the respondents of `like`."""
        sources = np.repeat(np.arange(self.size, dtype=np.int32), self.out_degrees[position])
        first, last = self.offsets[[position * self.size, (position + 1) * self.size]]
        targets = self.targets[first:last].astype(np.int32)
        return Network(like.population, sources, targets, like.directed, like.name, like.respondents)
