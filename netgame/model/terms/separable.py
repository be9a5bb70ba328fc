"""Spillovers that add to one link's value, whatever the sender's other links are."""

import numpy as np

from netgame.common.arrays import Array
from netgame.model.population import Population
from netgame.model.stacks import matrix_product, symmetric_product
from netgame.model.terms.base import Spillover, given_proposal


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
    title = "Inward support"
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


DIRECTED: tuple[type[Spillover], ...] = (Reciprocity, InDegree, OutDegree, InwardSupport)
UNDIRECTED: tuple[type[Spillover], ...] = (Degree,)
