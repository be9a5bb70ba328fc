"""Spillovers that add to one link's value, whatever the sender's other links are."""

import numpy as np

from netgame.common.arrays import Array
from netgame.model.population import Population
from netgame.model.stacks import matrix_product
from netgame.model.terms.base import Spillover, given_proposal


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
        return (population.counts @ links - population.own * (links + np.diag(links))) / self.divisor(population)

    def pullback(self, population: Population, links: Array, weights: Array) -> Array:
        totals = weights.sum(axis=0)
        left_out = population.own * (weights + np.diag(totals))
        return (np.outer(population.counts, totals) - left_out) / self.divisor(population)


class OutDegree(InDegree):
    keyword, title, change = "out_degree", "Receiver's out-degree", "one more link from the receiver"

    def statistic(self, population: Population, links: Array) -> Array:
        return super().statistic(population, links.T)

    def pullback(self, population: Population, links: Array, weights: Array) -> Array:
        return super().pullback(population, links.T, weights).T


class Degree(OutDegree):
    keyword, title, change = "degree", "Partner's degree", "one more link of each partner"

    def given_acceptance(self, population: Population, proposals: Array, joint: Array) -> Array:
        onward = given_proposal(proposals, joint) * proposals.T  # [s, t, l]: t is linked to l.
        left_out = np.einsum("sts->st", onward) + np.einsum("stt->st", onward)
        return (onward @ population.counts - left_out) / self.divisor(population)


class InwardSupport(Spillover):
    keyword, title, change = "inward_support", "Inward support", "one more person who links to both"

    def statistic(self, population: Population, links: Array) -> Array:
        by_sender = np.diag(links)[:, None] * links
        total = matrix_product(links.T, population.counts[:, None] * links)
        return (total - population.own * (by_sender + by_sender.T)) / self.divisor(population)

    def pullback(self, population: Population, links: Array, weights: Array) -> Array:
        both = weights + weights.T
        left_out = np.diag(links)[:, None] * both + np.diag((both * links).sum(axis=1))
        total = population.counts[:, None] * matrix_product(links, both)
        return (total - population.own * left_out) / self.divisor(population)


DIRECTED: tuple[type[Spillover], ...] = (Reciprocity, InDegree, OutDegree, InwardSupport)
UNDIRECTED: tuple[type[Spillover], ...] = (Degree,)
