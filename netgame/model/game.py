"""A game, and the payoffs that its terms give to a person who holds some beliefs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array
from netgame.model.population import Population
from netgame.model.shocks import Shocks
from netgame.model.terms.base import Spillover, Term


def apply(matrices: Array, rows: Array) -> Array:
    """Each sender's symmetric matrix times that sender's row. One matrix may stand for all senders."""
    return rows @ matrices[0] if len(matrices) == 1 else (matrices @ rows[:, :, None])[:, :, 0]


def diagonals(matrices: Array) -> Array:
    return np.einsum("stt->st", matrices)


@dataclass(frozen=True, eq=False)
class Game:
    """Everything but the coefficients. People choose proposals: a directed proposal is always accepted."""

    population: Population
    terms: tuple[Term, ...]
    shocks: Shocks
    directed: bool = True

    @property
    def names(self) -> list[str]:
        return [term.name for term in self.terms]

    @cached_property
    def spillovers(self) -> dict[int, Spillover]:
        return {position: term for position, term in enumerate(self.terms) if isinstance(term, Spillover)}

    @cached_property
    def _dyadic_statistics(self) -> dict[int, Array]:
        unused = np.zeros(0)
        return {
            position: term.statistic(self.population, unused)
            for position, term in enumerate(self.terms)
            if position not in self.spillovers
        }

    def in_the_limit(self) -> "Game":
        return self.among(replace(self.population, limiting=True))

    def among(self, population: Population) -> "Game":
        return replace(self, population=population)

    def links(self, proposals: Array) -> Array:
        return proposals if self.directed else proposals * proposals.T

    def design(self, proposals: Array, joint: Array | None = None) -> "Design":
        """The statistics under these beliefs. Without `joint`, one person's proposals are independent."""
        population, links = self.population, self.links(proposals)
        separable, nonseparable = dict(self._dyadic_statistics), {}
        for position, term in self.spillovers.items():
            if joint is None:
                statistic = term.statistic(population, links)
            else:
                statistic = term.given_acceptance(population, proposals, joint)
            if term.separable:
                separable[position] = statistic
            else:
                nonseparable[position] = statistic / population.others(2)
        acceptance = np.ones(proposals.shape) if self.directed else proposals.T
        return Design(self, links, acceptance, separable, nonseparable)


@dataclass(frozen=True, eq=False)
class Payoffs:
    """Equation (1) of docs/method.md. `interaction` is [s or 1, t, r]; the others are [s, t]."""

    population: Population
    shocks: Shocks
    utility: Array
    interaction: Array
    acceptance: Array

    @cached_property
    def separable(self) -> bool:
        return not self.interaction.any()

    @cached_property
    def reach(self) -> Array:
        """The partners who would accept."""
        return self.population.partners * self.acceptance

    @cached_property
    def base(self) -> Array:
        """The utility less a link's interaction with itself, which the quadratic form adds back."""
        return self.utility - self.population.own * self.acceptance * diagonals(self.interaction) / 2

    def auxiliary(self, probabilities: Array) -> Array:
        """What a person's other links add to the value of one link."""
        return apply(self.interaction, self.reach * probabilities)


@dataclass(frozen=True, eq=False)
class Design:
    """The terms' statistics under given beliefs, by their position among the coefficients."""

    game: Game
    links: Array
    acceptance: Array
    separable: dict[int, Array]
    nonseparable: dict[int, Array]

    def payoffs(self, theta: Array) -> Payoffs:
        population = self.game.population
        utility, interaction = np.zeros(self.links.shape), np.zeros((1, *self.links.shape))
        for position, statistic in self.separable.items():
            utility = utility + theta[position] * statistic
        for position, statistic in self.nonseparable.items():
            interaction = interaction + theta[position] * statistic
        return Payoffs(population, self.game.shocks, utility, interaction, self.acceptance)

    def regressors(self, probabilities: Array) -> Array:
        """[coefficient, s, t]: the index's derivative while the sender's other links keep these rates."""
        population = self.game.population
        accepted = population.partners * self.acceptance * probabilities
        columns = dict(self.separable)
        for position, statistic in self.nonseparable.items():
            own_link = population.own * self.acceptance * diagonals(statistic) / 2
            columns[position] = apply(statistic, accepted) - own_link
        return np.array([columns[position] for position in range(len(columns))])

    @property
    def varies_by_sender(self) -> bool:
        return any(len(statistic) > 1 for statistic in self.nonseparable.values())

    def pullback(self, theta: Array, on_utility: Array, on_interaction: Array) -> Array:
        """The derivative in `links` of a weighted sum of the payoffs' utility and interaction."""
        population = self.game.population
        total = np.zeros(self.links.shape)
        for position, term in self.game.spillovers.items():
            weights = on_utility if term.separable else on_interaction / population.others(2)
            total += theta[position] * term.pullback(population, self.links, weights)
        return total
