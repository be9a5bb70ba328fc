"""Spillovers that give a value to two of the sender's links together."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from netgame.common.arrays import Array
from netgame.model.population import Covariate, Population
from netgame.model.terms.base import Spillover, given_proposal, shared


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
        return values if self.same is None else values * shared(population, self.same)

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
        conditional = given_proposal(proposals, joint)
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
        conditional, identity = given_proposal(proposals, joint), np.eye(population.types)
        third = population.counts - identity  # [s, l]: people of type l other than the sender.
        total = np.einsum("sl,stl,srl,ltr->str", third, conditional, conditional, joint)
        through_end = np.einsum("stt,srt,ttr->str", conditional, conditional, joint)
        return self.restrict(population, total - through_end - through_end.mT) / population.others(3)


DIRECTED: tuple[type[Spillover], ...] = (OutwardSupport, OutwardSupportBoth, OutwardSupportEither, CyclicSupport)
UNDIRECTED: tuple[type[Spillover], ...] = (Support, UndirectedCyclicSupport)
