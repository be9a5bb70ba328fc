"""A game, and the payoffs that its terms give to a person who holds some beliefs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array
from netgame.model.interaction import Interaction, apply, diagonals
from netgame.model.layers import Layers
from netgame.model.network import Network
from netgame.model.population import Population
from netgame.model.shocks import Shocks
from netgame.model.stacks import Stacked, combine
from netgame.model.terms.base import Spillover, Term
from netgame.model.terms.dependence import Dependence
from netgame.model.terms.nonseparable import is_plain_own_degree


def _stacked(statistics: list[Array], population: Population) -> Stacked:
    """[k, s, t]. Among individuals most statistics are views, and a copy of them all would not fit in memory."""
    return Layers(statistics) if population.individual else np.array(statistics)


@dataclass(frozen=True, eq=False)
class Game:
    """Everything but the coefficients. People choose proposals: a directed proposal is always accepted.

    `max_links` is a survey's cap. `stop` only keeps a draw from running away where there is none.
    In a fitted game, `null` has the coefficients of the covariate terms when those are fitted alone.
    """

    population: Population
    terms: tuple[Term, ...]
    shocks: Shocks
    directed: bool = True
    max_links: int | None = None
    stop: int | None = None
    circle_size: int = 5
    null: Mapping[str, float] | None = None

    @property
    def names(self) -> list[str]:
        return [term.name for term in self.terms]

    @cached_property
    def spillovers(self) -> dict[int, Spillover]:
        return {position: term for position, term in enumerate(self.terms) if isinstance(term, Spillover)}

    @property
    def dependence(self) -> list[str]:
        return list(dict.fromkeys(term.kind for term in self.terms if isinstance(term, Dependence)))

    @property
    def has_smooth_form(self) -> bool:
        """With joined shocks or a limit on links, link probabilities can only be simulated."""
        return not self.dependence and self.max_links is None and self.stop is None

    def stopped_for(self, network: Network) -> "Game":
        """Only a nonseparable term can make a portfolio run away."""
        if all(term.separable for term in self.terms):
            return replace(self, stop=self.population.size)
        return replace(self, stop=2 * max(int(np.diff(network.offsets).max()), 1))

    @property
    def most_links(self) -> int:
        """Of one drawn person."""
        everyone = self.population.size - 1
        return min(self.max_links or self.stop or everyone, everyone)

    def closeness(self, theta: Array) -> Array:
        """[s, t]: the expected links between two people by their covariates alone, which circles follow."""
        if self.null is not None:
            theta = np.array([self.null.get(name, 0.0) for name in self.names])
        proposals = self.shocks.cdf(self.dyadic_utility(theta))
        return proposals + proposals.T if self.directed else proposals * proposals.T

    @cached_property
    def dyadic_statistics(self) -> dict[int, Array]:
        """By position, the statistics [s, t] that no belief affects."""
        unused = np.zeros(0)
        return {
            position: term.statistic(self.population, unused)
            for position, term in enumerate(self.terms)
            if position not in self.spillovers
        }

    @cached_property
    def _dyadic_stack(self) -> Stacked:
        return _stacked(list(self.dyadic_statistics.values()), self.population)

    @cached_property
    def _dyadic_utilities(self) -> dict[bytes, Array]:
        return {}

    def dyadic_utility(self, theta: Array) -> Array:
        """[s, t]: the utility of the covariate terms. The last is kept, since solvers try many beliefs at one theta."""
        coefficients = np.asarray(theta, dtype=float)[list(self.dyadic_statistics)]
        key = coefficients.tobytes()
        kept = self._dyadic_utilities
        if (utility := kept.get(key)) is None:
            kept.clear()
            utility = combine(coefficients, self._dyadic_stack)
            kept[key] = utility
        return utility

    @cached_property
    def no_interaction(self) -> Interaction:
        return np.broadcast_to(0.0, (1, self.population.types, self.population.types))

    def in_the_limit(self) -> "Game":
        return self.among(replace(self.population, limiting=True))

    def among(self, population: Population) -> "Game":
        return replace(self, population=population)

    def links(self, proposals: Array) -> Array:
        """[s, t]: the probabilities of links, from those of proposals."""
        links = proposals if self.directed else proposals * proposals.T
        has_self_links = self.population.individual and links.diagonal().any()
        return links * self.population.partners if has_self_links else links

    def design(self, proposals: Array, joint: Array | None = None) -> "Design":
        """The statistics under the beliefs proposals[s, t]. Without `joint`, one person's proposals are independent."""
        population = self.population
        links = self.links(proposals)
        separable = dict(self.dyadic_statistics)
        nonseparable = {}
        for position, term in self.spillovers.items():
            if joint is None:
                statistic = term.statistic(population, links)
            else:
                statistic = term.given_acceptance(population, proposals, joint)
            if term.separable:
                separable[position] = np.ascontiguousarray(statistic)  # It is read by rows, many times.
            else:
                nonseparable[position] = statistic if term.counted else statistic / term.divisor(population)
        acceptance = np.broadcast_to(1.0, proposals.shape) if self.directed else proposals.T
        return Design(self, links, acceptance, separable, nonseparable)


@dataclass(frozen=True, eq=False)
class Payoffs:
    """Equation (1) of docs/method.md. `interaction` is [s or 1, t, r]; the others are [s, t]."""

    population: Population
    shocks: Shocks
    utility: Array
    interaction: Interaction
    acceptance: Array

    @cached_property
    def separable(self) -> bool:
        return not self.interaction.any()

    @cached_property
    def reach(self) -> Array:
        """[s, t]: the partners who would accept."""
        partners = self.population.partners
        return partners if (self.acceptance == 1).all() else partners * self.acceptance

    @cached_property
    def base(self) -> Array:
        """The utility less a link's interaction with itself, which the quadratic form adds back."""
        if self.population.individual:
            return self.utility
        return self.utility - self.population.own * self.acceptance * diagonals(self.interaction) / 2

    @cached_property
    def rivalry(self) -> Array:
        """[s, 1]: the most that all of a person's other links could take from the value of one link."""
        crowding = (abs(self.interaction) - self.interaction) / 2
        if not crowding.any():
            return np.zeros((len(self.utility), 1))
        return apply(crowding, self.reach, rough=True).max(axis=1, keepdims=True)

    def auxiliary(self, probabilities: Array, *, rough: bool = False) -> Array:
        """[s, t]: what a person's other links, proposed with probabilities[s, t], add to the value of one link."""
        if self.separable:
            return np.zeros(probabilities.shape)
        return apply(self.interaction, self.reach * probabilities, rough=rough)


@dataclass(frozen=True, eq=False)
class Design:
    """The terms' statistics under given beliefs, by their position among the coefficients."""

    game: Game
    links: Array
    acceptance: Array
    separable: dict[int, Array]
    nonseparable: dict[int, Interaction]

    def payoffs(self, theta: Array) -> Payoffs:
        """The statistics, added up with these coefficients."""
        game = self.game
        utility = game.dyadic_utility(theta)
        interaction = game.no_interaction
        for position in game.spillovers:
            if theta[position] == 0:
                continue
            if position in self.separable:
                utility = utility + theta[position] * self.separable[position]
            else:
                interaction = interaction + self.nonseparable[position] * theta[position]
        return Payoffs(game.population, game.shocks, utility, interaction, self.acceptance)

    def regressor(self, position: int, probabilities: Array, *, rough: bool = False) -> Array:
        """[s, t]: the index's derivative in one coefficient, while the sender's other links keep these rates."""
        if position in self.separable:
            return self.separable[position]
        population = self.game.population
        statistic = self.nonseparable[position]
        accepted = population.partners * self.acceptance * probabilities
        if population.individual and is_plain_own_degree(self.game.terms[position]):
            # Any two links have the same value, which spares a product of n x n matrices.
            return (accepted.sum(axis=1, keepdims=True) - accepted) * statistic[0, 0, 1]
        regressor = apply(statistic, accepted, rough=rough)
        if population.individual:
            return regressor
        own_link = population.own * self.acceptance * diagonals(statistic) / 2
        return regressor - own_link

    def regressors(self, probabilities: Array) -> Array:
        """[coefficient, s, t], as a new array."""
        return np.array(self.shared_regressors(probabilities))

    def shared_regressors(self, probabilities: Array, *, rough: bool = False) -> Stacked:
        """[coefficient, s, t], to be read only: among individuals the statistics are not copied."""
        positions = range(len(self.game.terms))
        regressors = [self.regressor(position, probabilities, rough=rough) for position in positions]
        return _stacked(regressors, self.game.population)

    @cached_property
    def separable_regressors(self) -> Stacked:
        """The regressors of a game without nonseparable terms, which are the same at every theta."""
        return self.shared_regressors(self.links)

    @property
    def varies_by_sender(self) -> bool:
        return any(len(statistic) > 1 for statistic in self.nonseparable.values())

    def pullback(self, theta: Array, on_utility: Array, on_interaction: Interaction) -> Array:
        """[s, t]: the derivative in `links` of the payoffs' sum, weighted by on_utility[s, t] and `on_interaction`."""
        population = self.game.population
        total = np.zeros(self.links.shape)
        for position, term in self.game.spillovers.items():
            if theta[position]:
                weights = on_utility if term.separable else on_interaction / term.divisor(population)
                total += theta[position] * term.pullback(population, self.links, weights)
        return total
