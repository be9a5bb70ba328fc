"""The terms of utility. Each is defined here and nowhere else; docs/method.md gives the formulas.

`links[s, t]` is the believed probability of a link from type s to type t. A statistic must be a
polynomial in `links` written with plain arithmetic: the equilibrium solver passes complex numbers
through it to differentiate it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from netgame.arrays import Array
from netgame.model.population import Covariate, Population


@dataclass(frozen=True)
class Term(ABC):
    """One coefficient's statistic: [s, t] if separable, else [s or 1, t, r] for links from s to t and r."""

    keyword: ClassVar[str]
    title: ClassVar[str]
    group: ClassVar[str]
    change: ClassVar[str] = ""  # What the marginal effect measures.
    binary: ClassVar[bool] = False  # Whether that change is from 0 to 1, and not one more unit.
    separable: ClassVar[bool] = True

    @property
    def argument(self) -> str:
        return ""

    @property
    def name(self) -> str:
        return f"{self.keyword}({self.argument})" if self.argument else self.keyword

    @property
    def label(self) -> str:
        return self.title

    @abstractmethod
    def statistic(self, population: Population, links: Array) -> Array: ...

    def unit(self, population: Population) -> Array | float:
        """How far the change moves a link's utility, for a coefficient of 1."""
        return 1.0


class Constant(Term):
    keyword, title, group = "constant", "Constant", "Constant"

    def statistic(self, population: Population, links: Array) -> Array:
        return np.ones((population.types,) * 2)


@dataclass(frozen=True)
class CovariateTerm(Term):
    covariate: Covariate

    @property
    def argument(self) -> str:
        return self.covariate.name

    @property
    def label(self) -> str:
        return f"{self.title} {self.argument}"


class Same(CovariateTerm):
    keyword, title, group, change, binary = "same", "Same", "Homophily", "shared against not", True

    def statistic(self, population: Population, links: Array) -> Array:
        return _shared(population, self.covariate)


class Distance(CovariateTerm):
    keyword, title, group, change = "absdiff", "Distance in", "Homophily", "one unit further apart"

    def statistic(self, population: Population, links: Array) -> Array:
        values = population.values_of(self.covariate)
        return np.abs(values[:, None] - values[None, :])


@dataclass(frozen=True)
class Trait(CovariateTerm):
    """One end's dummy for a level, or its value of a numeric covariate."""

    level: str | None = None
    change = "one unit more"

    @property
    def argument(self) -> str:
        return self.covariate.name + ("" if self.level is None else f"={self.level}")

    @property
    def label(self) -> str:
        return f"{self.title} {self.covariate.name}" + ("" if self.level is None else f": {self.level}")

    def by_type(self, population: Population) -> Array:
        if self.level is None:
            return population.values_of(self.covariate)
        return (population.codes_of(self.covariate) == self.covariate.levels.index(self.level)).astype(float)


class Sender(Trait):
    keyword, title, group = "sender", "Sender's", "Sender's characteristics"

    def statistic(self, population: Population, links: Array) -> Array:
        return np.outer(self.by_type(population), np.ones(population.types))


class Receiver(Trait):
    keyword, title, group = "receiver", "Receiver's", "Receiver's characteristics"

    def statistic(self, population: Population, links: Array) -> Array:
        return np.outer(np.ones(population.types), self.by_type(population))


class Spillover(Term):
    """A term that depends on other people's links."""

    group = "Spillovers"

    @abstractmethod
    def pullback(self, population: Population, links: Array, weights: Array) -> Array:
        """The derivative of sum(weights * statistic) in `links`."""

    def given_acceptance(self, population: Population, proposals: Array, joint: Array) -> Array:
        """For undirected terms: the exact statistic, given that the sender's proposals are accepted.

        `joint[r, s, t]` is the probability that one person of type r makes both of two given proposals.
        """
        raise TypeError(f"{self.name} is a directed term")

    def unit(self, population: Population) -> Array | float:
        return 1 / population.others(2)


class Reciprocity(Spillover):
    keyword, title, change, binary = "reciprocity", "Reciprocity", "a link back against none", True

    def statistic(self, population: Population, links: Array) -> Array:
        return links.T

    def pullback(self, population: Population, links: Array, weights: Array) -> Array:
        return weights.T

    def unit(self, population: Population) -> float:
        return 1.0


class InDegree(Spillover):
    keyword, title, change = "in_degree", "Receiver's in-degree", "one more link to the receiver"

    def statistic(self, population: Population, links: Array) -> Array:
        return (population.counts @ links - population.own * (links + np.diag(links))) / population.others(2)

    def pullback(self, population: Population, links: Array, weights: Array) -> Array:
        totals = weights.sum(axis=0)
        left_out = population.own * (weights + np.diag(totals))
        return (np.outer(population.counts, totals) - left_out) / population.others(2)


class OutDegree(InDegree):
    keyword, title, change = "out_degree", "Receiver's out-degree", "one more link from the receiver"

    def statistic(self, population: Population, links: Array) -> Array:
        return super().statistic(population, links.T)

    def pullback(self, population: Population, links: Array, weights: Array) -> Array:
        return super().pullback(population, links.T, weights).T


class Degree(OutDegree):
    keyword, title, change = "degree", "Partner's degree", "one more link of each partner"

    def given_acceptance(self, population: Population, proposals: Array, joint: Array) -> Array:
        onward = _conditional(proposals, joint) * proposals.T  # [s, t, l]: t is linked to l.
        left_out = np.einsum("sts->st", onward) + np.einsum("stt->st", onward)
        return (onward @ population.counts - left_out) / population.others(2)


class InwardSupport(Spillover):
    keyword, title, change = "inward_support", "Inward support", "one more person who links to both"

    def statistic(self, population: Population, links: Array) -> Array:
        by_sender = np.diag(links)[:, None] * links
        total = links.T @ (population.counts[:, None] * links)
        return (total - population.own * (by_sender + by_sender.T)) / population.others(2)

    def pullback(self, population: Population, links: Array, weights: Array) -> Array:
        both = weights + weights.T
        left_out = np.diag(links)[:, None] * both + np.diag((both * links).sum(axis=1))
        total = population.counts[:, None] * (links @ both)
        return (total - population.own * left_out) / population.others(2)


@dataclass(frozen=True)
class Nonseparable(Spillover):
    """The value of linking to two people who are connected, optionally only if they share a trait."""

    same: Covariate | None = None
    separable = False
    form: ClassVar[str] = ""

    @property
    def argument(self) -> str:
        return ", ".join(filter(None, [self.form, f"same={self.same.name}" if self.same else ""]))

    @property
    def label(self) -> str:
        details = ", ".join(filter(None, [self.form, f"same {self.same.name}" if self.same else ""]))
        return f"{self.title} ({details})" if details else self.title

    @abstractmethod
    def connection(self, population: Population, links: Array) -> Array:
        """The statistic before the restriction to a shared trait."""

    @abstractmethod
    def connection_pullback(self, population: Population, links: Array, weights: Array) -> Array:
        """Its derivative, for weights that are symmetric in t and r."""

    def restrict(self, population: Population, values: Array) -> Array:
        return values if self.same is None else values * _shared(population, self.same)

    def statistic(self, population: Population, links: Array) -> Array:
        return self.restrict(population, self.connection(population, links))

    def pullback(self, population: Population, links: Array, weights: Array) -> Array:
        symmetric = self.restrict(population, (weights + weights.mT) / 2)
        return self.connection_pullback(population, links, symmetric)


class OutwardSupport(Nonseparable):
    keyword, title, change = "outward_support", "Outward support", "one more friend in common"

    def connection(self, population: Population, links: Array) -> Array:
        return (links + links.T)[None]

    def connection_pullback(self, population: Population, links: Array, weights: Array) -> Array:
        return 2 * weights.sum(axis=0)


class OutwardSupportBoth(OutwardSupport):
    form = "both"

    def connection(self, population: Population, links: Array) -> Array:
        return (links * links.T)[None]

    def connection_pullback(self, population: Population, links: Array, weights: Array) -> Array:
        return 2 * weights.sum(axis=0) * links.T


class OutwardSupportEither(OutwardSupport):
    form = "either"

    def connection(self, population: Population, links: Array) -> Array:
        return (links + links.T - links * links.T)[None]

    def connection_pullback(self, population: Population, links: Array, weights: Array) -> Array:
        return 2 * weights.sum(axis=0) * (1 - links.T)


class Support(Nonseparable):
    keyword, title, change = "support", "Support", "one more friend in common"

    def connection(self, population: Population, links: Array) -> Array:
        return (links + links.T)[None] / 2

    def connection_pullback(self, population: Population, links: Array, weights: Array) -> Array:
        return weights.sum(axis=0)

    def given_acceptance(self, population: Population, proposals: Array, joint: Array) -> Array:
        conditional = _conditional(proposals, joint)
        return self.restrict(population, conditional * conditional.mT)


class CyclicSupport(Nonseparable):
    keyword, title, change = "cyclic_support", "Cyclic support", "one more cycle of four people"
    directions: ClassVar[int] = 2

    def connection(self, population: Population, links: Array) -> Array:
        paths = ((links * population.counts) @ links)[None]
        if population.own:
            loops = np.diag(links)
            paths = paths - (loops[:, None] + loops) * links - links.T[:, :, None] * links[:, None, :]
        return (paths + paths.mT) * (self.directions / 2 / population.others(3))

    def connection_pullback(self, population: Population, links: Array, weights: Array) -> Array:
        total, counts = weights.sum(axis=0), population.counts
        result = total @ links.T * counts + counts[:, None] * (links.T @ total)
        if population.own:
            loops, weighted = np.diag(links), total * links
            result -= (loops[:, None] + loops) * total + np.diag(weighted.sum(axis=0) + weighted.sum(axis=1))
            result -= np.einsum("str,sr->ts", weights, links) + np.einsum("str,ts->sr", weights, links)
        return result * (self.directions / population.others(3))

    def unit(self, population: Population) -> float:
        return 1 / (population.others(2) * population.others(3))


class UndirectedCyclicSupport(CyclicSupport):
    directions = 1

    def given_acceptance(self, population: Population, proposals: Array, joint: Array) -> Array:
        conditional, identity = _conditional(proposals, joint), np.eye(population.types)
        third = population.counts - identity  # [s, l]: people of type l other than the sender.
        total = np.einsum("sl,stl,srl,ltr->str", third, conditional, conditional, joint)
        through_end = np.einsum("stt,srt,ttr->str", conditional, conditional, joint)
        return self.restrict(population, total - through_end - through_end.mT) / population.others(3)


COVARIATE_TERMS: tuple[type[CovariateTerm], ...] = (Same, Distance, Sender, Receiver)
DIRECTED_TERMS: tuple[type[Spillover], ...] = (
    Reciprocity,
    InDegree,
    OutDegree,
    InwardSupport,
    OutwardSupport,
    OutwardSupportBoth,
    OutwardSupportEither,
    CyclicSupport,
)
UNDIRECTED_TERMS: tuple[type[Spillover], ...] = (Degree, Support, UndirectedCyclicSupport)


def _shared(population: Population, covariate: Covariate) -> Array:
    codes = population.codes_of(covariate)
    return (codes[:, None] == codes[None, :]).astype(float)


def _conditional(proposals: Array, joint: Array) -> Array:
    """[s, t, l]: the probability that t proposes to l, given that t proposes to s."""
    return (joint / np.maximum(proposals, 1e-300)[:, :, None]).transpose(1, 0, 2)
