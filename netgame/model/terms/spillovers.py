"""Spillovers: the terms that depend on other links."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from netgame.common.arrays import Array
from netgame.model.arrays import matrix_product, symmetric_product
from netgame.model.interaction import Interaction, apply
from netgame.model.population import Covariate, Population
from netgame.model.terms.base import Labeller, Spillover, Term, given_proposal, shared

# Spillovers that add to one link's value, whatever the sender's other links are.


class Reciprocity(Spillover):
    keyword = "reciprocity"
    title = "Reciprocity"
    change = "a link back against none"
    binary = True

    def statistic(self, population: Population, links: Array) -> Array:
        return links.T

    def pullback(self, population: Population, links: Array, weights: Array) -> Array:
        return weights.T

    def unit(self, population: Population) -> float:
        return 1.0


class InDegree(Spillover):
    keyword = "in_degree"
    title = "Receiver's in-degree"
    change = "one more link to the receiver"

    def statistic(self, population: Population, links: Array) -> Array:
        from_the_pair = population.own * (links + np.diag(links))
        return (population.counts @ links - from_the_pair) / self.divisor(population)

    def pullback(self, population: Population, links: Array, weights: Array) -> Array:
        totals = weights.sum(axis=0)
        derivative = np.outer(population.counts, totals)
        if population.own:  # The pair's own links are left out.
            derivative -= weights
            derivative[np.diag_indices_from(derivative)] -= totals
        derivative /= self.divisor(population)
        return derivative


class OutDegree(InDegree):
    keyword = "out_degree"
    title = "Receiver's out-degree"
    change = "one more link from the receiver"

    def statistic(self, population: Population, links: Array) -> Array:
        return super().statistic(population, links.T)

    def pullback(self, population: Population, links: Array, weights: Array) -> Array:
        return super().pullback(population, links.T, weights).T


class Degree(OutDegree):
    keyword = "degree"
    title = "Partner's degree"
    change = "one more link of each partner"

    def given_acceptance(self, population: Population, proposals: Array, joint: Array) -> Array:
        onward = given_proposal(proposals, joint) * proposals.T  # [s, t, l]: t is linked to l.
        left_out = np.einsum("sts->st", onward) + np.einsum("stt->st", onward)
        return (onward @ population.counts - left_out) / self.divisor(population)


class InwardSupport(Spillover):
    keyword = "inward_support"
    title = "People who name both"
    change = "one more person who links to both"

    def statistic(self, population: Population, links: Array) -> Array:
        total = symmetric_product(links.T, population.counts[:, None] * links)
        if np.diag(links).any():  # Neither end counts as a third person who links to both.
            by_sender = np.diag(links)[:, None] * links
            total -= population.own * (by_sender + by_sender.T)
        return total / self.divisor(population)

    def pullback(self, population: Population, links: Array, weights: Array) -> Array:
        both = weights + weights.T
        derivative = matrix_product(links, both, rough=True)
        derivative *= population.counts[:, None]
        if population.own:  # Neither end counts as a third person who links to both.
            derivative -= np.diag(links)[:, None] * both
            derivative[np.diag_indices_from(derivative)] -= np.vecdot(both, links)
        derivative /= self.divisor(population)
        return derivative


# Spillovers that give a value to two of the sender's links together.


@dataclass(frozen=True)
class Nonseparable(Spillover):
    """The value of linking to two people who are connected, optionally only if they share a trait."""

    same: Covariate | None = None
    separable = False
    form: ClassVar[str] = ""

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        return (self.same,) if self.same else ()

    @property
    def argument(self) -> str:
        return ", ".join(filter(None, [self.form, f"same={self.same.name}" if self.same else ""]))

    def wording(self, label_of: Labeller) -> list[str]:
        details = [self.form] if self.form else []
        if self.same:
            details += [", " * bool(details) + "same ", label_of(self.same.name, self.same.name)]
        return [f"{self.title} (", *details, ")"] if details else [self.title]

    @abstractmethod
    def connection(self, population: Population, links: Array) -> Interaction:
        """The statistic before the restriction to a shared trait."""

    @abstractmethod
    def connection_pullback(self, population: Population, links: Array, weights: Interaction) -> Array:
        """Its derivative, for weights that are symmetric in t and r."""

    def restrict(self, population: Population, values: Interaction) -> Interaction:
        """The values[s or 1, t, r], with zeros for the two links that this term does not count."""
        values = population.between_different_people(values)
        return values if self.same is None else values * shared(population, self.same)

    def statistic(self, population: Population, links: Array) -> Interaction:
        return self.restrict(population, self.connection(population, links))

    def pullback(self, population: Population, links: Array, weights: Interaction) -> Array:
        symmetric = self.restrict(population, (weights + weights.mT) / 2)
        return self.connection_pullback(population, links, symmetric)


class OutwardSupport(Nonseparable):
    keyword = "outward_support"
    title = "Friends in common"
    change = "one more friend in common"

    def connection(self, population: Population, links: Array) -> Interaction:
        return (links + links.T)[None]

    def connection_pullback(self, population: Population, links: Array, weights: Interaction) -> Array:
        return 2 * weights.sum(axis=0)


class OutwardSupportBoth(OutwardSupport):
    form = "both"

    def connection(self, population: Population, links: Array) -> Interaction:
        return (links * links.T)[None]

    def connection_pullback(self, population: Population, links: Array, weights: Interaction) -> Array:
        return 2 * weights.sum(axis=0) * links.T


class OutwardSupportEither(OutwardSupport):
    form = "either"

    def connection(self, population: Population, links: Array) -> Interaction:
        return (links + links.T - links * links.T)[None]

    def connection_pullback(self, population: Population, links: Array, weights: Interaction) -> Array:
        return 2 * weights.sum(axis=0) * (1 - links.T)


class Support(Nonseparable):
    keyword = "support"
    title = "Friends in common"
    change = "one more friend in common"

    def connection(self, population: Population, links: Array) -> Interaction:
        return (links + links.T)[None] / 2

    def connection_pullback(self, population: Population, links: Array, weights: Interaction) -> Array:
        return weights.sum(axis=0)

    def given_acceptance(self, population: Population, proposals: Array, joint: Array) -> Array:
        conditional = given_proposal(proposals, joint)
        return self.restrict(population, conditional * conditional.mT)


class CyclicSupport(Nonseparable):
    keyword = "cyclic_support"
    title = "Cycles of four people"
    change = "one more cycle of four people"
    directions: ClassVar[int] = 2

    def connection(self, population: Population, links: Array) -> Interaction:
        paths: Interaction = matrix_product(links * population.counts, links)[None]
        if population.own:  # A path passes through neither of its own ends, nor through the sender.
            loops = np.diag(links)
            paths = paths - (loops[:, None] + loops) * links - population.outer(links.T, links)
        return (paths + paths.mT) * (self.directions / 2 / self.divisor(population, left_out=3))

    def connection_pullback(self, population: Population, links: Array, weights: Interaction) -> Array:
        total = weights.sum(axis=0)
        counts = population.counts
        result = matrix_product(total, links.T) * counts + counts[:, None] * matrix_product(links.T, total)
        if population.own:
            loops = np.diag(links)
            weighted = total * links
            result -= (loops[:, None] + loops) * total + np.diag(weighted.sum(axis=0) + weighted.sum(axis=1))
            result -= apply(weights, links).T + apply(weights, links.T)
        return result * (self.directions / self.divisor(population, left_out=3))

    def unit(self, population: Population) -> float:
        return 1 / (self.divisor(population) * self.divisor(population, left_out=3))


class UndirectedCyclicSupport(CyclicSupport):
    directions = 1

    def given_acceptance(self, population: Population, proposals: Array, joint: Array) -> Array:
        conditional = given_proposal(proposals, joint)
        third = population.counts - np.eye(population.types)  # [s, l]: people of type l other than the sender.
        total = np.einsum("sl,stl,srl,ltr->str", third, conditional, conditional, joint)
        through_end = np.einsum("stt,srt,ttr->str", conditional, conditional, joint)
        return self.restrict(population, total - through_end - through_end.mT) / self.divisor(population, left_out=3)


class OwnDegree(Nonseparable):
    """The value of any two links together. It takes up differences in how many links people make."""

    keyword = "own_degree"
    title = "Sender's own degree"
    change = "one more link of the sender"

    def connection(self, population: Population, links: Array) -> Array:
        return np.ones((1, *links.shape))

    def statistic(self, population: Population, links: Array) -> Interaction:
        return population.any_two if self.same is None else super().statistic(population, links)

    def connection_pullback(self, population: Population, links: Array, weights: Interaction) -> Array:
        return np.zeros(links.shape)

    def given_acceptance(self, population: Population, proposals: Array, joint: Array) -> Array:
        return self.statistic(population, proposals)


def is_friends_in_common(term: Term) -> bool:
    return isinstance(term, Nonseparable) and not isinstance(term, OwnDegree)


# The spillovers that a config can name.
DIRECTED: tuple[type[Spillover], ...] = (
    Reciprocity,
    InDegree,
    OutDegree,
    InwardSupport,
    OutwardSupport,
    OutwardSupportBoth,
    OutwardSupportEither,
    CyclicSupport,
    OwnDegree,
)
UNDIRECTED: tuple[type[Spillover], ...] = (Degree, Support, UndirectedCyclicSupport, OwnDegree)


def is_plain_own_degree(term: Term) -> bool:
    """Whether the term is `own_degree` without a shared trait, and so a matter of out-degrees alone."""
    return isinstance(term, OwnDegree) and term.same is None
