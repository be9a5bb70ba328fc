"""A game, and the payoffs that its terms give to a person who holds some beliefs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from netgame.common.arrays import Array
from netgame.model.arrays import Stacked, combine, single, table
from netgame.model.formula import parse_terms, present_levels, present_terms
from netgame.model.interaction import Interaction, apply, diagonals
from netgame.model.network import Network
from netgame.model.population import Population
from netgame.model.shocks import Shocks
from netgame.model.terms.base import Dependence, Spillover, Term, is_linear
from netgame.model.terms.spillovers import is_plain_own_degree
from netgame.notices import Notice


@dataclass(frozen=True, eq=False)
class Model:
    """Utility's terms and the shocks: everything but the people and the coefficients.

    People choose proposals, and a directed proposal is always accepted. `max_links` is a survey's cap.
    """

    terms: tuple[Term, ...]
    shocks: Shocks
    directed: bool = True
    max_links: int | None = None
    circle_size: int = 5

    @property
    def names(self) -> list[str]:
        return [term.name for term in self.terms]

    @cached_property
    def spillovers(self) -> dict[int, Spillover]:
        return {position: term for position, term in enumerate(self.terms) if isinstance(term, Spillover)}

    @property
    def separable(self) -> bool:
        """Whether each link's value is the same whatever the sender's other links are."""
        return all(term.separable for term in self.terms)

    @cached_property
    def linear_positions(self) -> list[int]:
        return [position for position, term in enumerate(self.terms) if is_linear(term)]

    @property
    def dependence(self) -> list[str]:
        return list(dict.fromkeys(term.kind for term in self.terms if isinstance(term, Dependence)))

    @property
    def scale(self) -> str:
        return "count" if any(term.counted for term in self.spillovers.values()) else "share"

    def bind(self, *populations: Population) -> tuple["Model", list[Notice]]:
        """The model with the terms that these people's levels identify, and a warning for each changed base."""
        terms, notices = present_terms(self.terms, present_levels(*populations))
        return replace(self, terms=terms), notices

    def in_terms_of(self, population: Population) -> Self:
        """The model with its terms read again for these people, whose covariates may have gained levels."""
        joining = tuple(term for term in self.terms if isinstance(term, Dependence))
        names = [term.name for term in self.terms if term not in joining]
        return replace(self, terms=parse_terms(names, population.all_covariates, self.directed, self.scale) + joining)

    def among(self, population: Population) -> "Game":
        """The game that these people play."""
        return Game(self.terms, self.shocks, self.directed, self.max_links, self.circle_size, population=population)


@dataclass(frozen=True, eq=False, kw_only=True)
class Game(Model):
    """A model among one network's people.

    `is_drawn` asks for link probabilities from drawn networks even where formulas exist. `stop` keeps a drawn portfolio
    from running away where there is no cap. In a fitted game, `null` has the coefficients of the covariate terms when
    those are fitted alone.
    """

    population: Population
    is_drawn: bool = False
    stop: int | None = None
    null: Mapping[str, float] | None = None

    @property
    def has_smooth_form(self) -> bool:
        """Whether equation (2) gives the link probabilities. With dependence or a cap they can only be simulated."""
        return not (self.dependence or self.max_links or self.is_drawn)

    @property
    def rules(self) -> list[object]:
        """What decides the draws besides the terms and the people, in a form that JSON can hold."""
        return [self.max_links, self.is_drawn, self.stop, self.circle_size, self.null]

    def drawn_like(self, network: Network) -> "Game":
        """The game by draws, in which a portfolio is stopped at twice this network's largest degree."""
        if self.is_drawn:
            return self
        stop = None if self.separable else 2 * max(int(np.diff(network.offsets).max()), 1)
        return replace(self, is_drawn=True, stop=stop)

    @property
    def most_links(self) -> int:
        """The most links that one drawn person can make."""
        everyone = self.population.size - 1
        return min(self.max_links or self.stop or everyone, everyone)

    def stopped(self, degrees: Array) -> Array:
        """Whether each drawn person with these degrees was stopped, and not held by the survey's own cap."""
        return degrees == (None if self.max_links else self.stop)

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
        return self.population.stacked(list(self.dyadic_statistics.values()))

    @cached_property
    def dyadic_table(self) -> Array:
        """[s, t, k]: the covariate terms' statistics in the form that draws take."""
        statistics = self.dyadic_statistics
        return table([statistics[position] for position in statistics if is_linear(self.terms[position])])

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
        return self.population.between_different_people(links) if links.diagonal().any() else links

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
    """What links are worth, equation (1), at a design's beliefs and these coefficients.

    The arrays are added up only when they are asked for, since draws can work from the design alone. `given` has those
    that are set outright instead.
    """

    design: "Design"
    theta: Array
    given: Mapping[str, Interaction] = field(default_factory=dict)

    @property
    def game(self) -> Game:
        return self.design.game

    @property
    def population(self) -> Population:
        return self.game.population

    @property
    def shocks(self) -> Shocks:
        return self.game.shocks

    @property
    def acceptance(self) -> Array:
        """[s, t]: the probability that a proposal is accepted."""
        return self.design.acceptance

    @cached_property
    def utility(self) -> Array:
        """[s, t]: the value of one link by itself."""
        if "utility" in self.given:
            return self.given["utility"]
        return self._added_up(self.game.dyadic_utility(self.theta), self.design.separable)

    @cached_property
    def interaction(self) -> Interaction:
        """[s or 1, t, r]: what two links are worth together."""
        if "interaction" in self.given:
            return self.given["interaction"]
        return self._added_up(self.game.no_interaction, self.design.nonseparable)

    def _added_up(self, total: Interaction, statistics: Mapping[int, Interaction]) -> Interaction:
        """The total, plus each spillover among these statistics times its coefficient."""
        for position in self.game.spillovers:
            if position in statistics and self.theta[position] != 0:
                total = total + statistics[position] * self.theta[position]
        return total

    def changed(self, **arrays: Interaction) -> "Payoffs":
        """The same payoffs written out, with another `utility` or `interaction`."""
        return replace(self, given={"utility": self.utility, "interaction": self.interaction} | arrays)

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
        return self.population.less_own_link(self.utility, self.acceptance, self.interaction)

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
        return Payoffs(self, theta)

    @cached_property
    def linear_table(self) -> Array:
        """[s, t, k]: the statistics of the terms that only shift single links' utility, in the form that draws take."""
        if not any(term.separable for term in self.game.spillovers.values()):
            return self.game.dyadic_table
        return table([self.separable[position] for position in self.game.linear_positions])

    @cached_property
    def couple_tables(self) -> dict[int, Array]:
        """By position, the [t, r] of each nonseparable term in that form. Plain `own_degree` needs none."""
        return {
            position: single(statistic[0])
            for position, statistic in self.nonseparable.items()
            if not is_plain_own_degree(self.game.terms[position])
        }

    def regressor(self, position: int, probabilities: Array, *, rough: bool = False) -> Array:
        """[s, t]: the index's derivative in one coefficient, while the sender's other links keep these rates."""
        if position in self.separable:
            return self.separable[position]
        population = self.game.population
        statistic = self.nonseparable[position]
        accepted = population.partners * self.acceptance * probabilities
        if is_plain_own_degree(self.game.terms[position]):  # Its sum needs no product of matrices.
            any_two = statistic[0, 0, -1]
            regressor = any_two * accepted.sum(axis=1, keepdims=True) + (diagonals(statistic) - any_two) * accepted
        else:
            regressor = apply(statistic, accepted, rough=rough)
        return population.less_own_link(regressor, self.acceptance, statistic)

    def regressors(self, probabilities: Array) -> Array:
        """[coefficient, s, t], as a new array."""
        return np.array(self.shared_regressors(probabilities))

    def shared_regressors(self, probabilities: Array, *, rough: bool = False) -> Stacked:
        """[coefficient, s, t], to be read only: among individuals the statistics are not copied."""
        positions = range(len(self.game.terms))
        regressors = [self.regressor(position, probabilities, rough=rough) for position in positions]
        return self.game.population.stacked(regressors)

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
