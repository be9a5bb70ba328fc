"""The people of the fit or of one scenario, whose networks are drawn with common random numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from netgame.common import limits
from netgame.common.arrays import Array, Seed
from netgame.model.game import Game, Payoffs
from netgame.model.network import Network
from netgame.model.population import Covariate, Population
from netgame.model.sample import Grouping, regrouped_people
from netgame.model.terms.covariates import Same
from netgame.model.terms.previous import LAST_LINK
from netgame.scenarios.changes.scenario import NEWCOMER
from netgame.simulation.dependence.base import Surroundings
from netgame.simulation.sampler import DrawnBatch, Sampler, is_within_the_margin


def making_groups(people: Population, game: Game) -> list[Covariate]:
    """The covariates that are categorical, and the numbers that a `same` term treats so, such as a school grade."""
    shared = {term.covariate.name for term in game.terms if isinstance(term, Same)}
    return [covariate for covariate in people.covariates if covariate.categories or covariate.name in shared]


@dataclass(frozen=True, eq=False)
class World:
    """People are *listed* as the run or the scenario has them, and *numbered* type by type in the game.

    `numbers` gives each listed person's number, and `origins` where the fit lists them, or NEWCOMER. `sources` gives
    each type's place among the fit's types, or NEWCOMER.
    """

    game: Game
    listed: Population
    numbers: Array
    origins: Array
    sources: Array
    fitted: "World | None" = None

    @classmethod
    def of_the_fit(cls, game: Game, listed: Population) -> "World":
        numbers = regrouped_people(listed, Grouping.of(game.population))[1]
        everyone = np.arange(listed.size)
        return cls(game, listed, everyone if numbers is None else numbers, everyone, np.arange(game.population.types))

    def with_people(self, listed: Population, origins: Array) -> "World":
        """The fit's game among other people."""
        old = self.game.population
        population, numbers = regrouped_people(listed, Grouping.of(old))
        population = replace(population, limiting=old.limiting)
        game = self.game.in_terms_of(population).among(population)
        if numbers is None:
            return World(game, listed, np.arange(listed.size), origins, origins, self)
        return World(game, listed, numbers, origins, self._sources(population, numbers, origins), self)

    def _sources(self, population: Population, numbers: Array, origins: Array) -> Array:
        """For each of a scenario's types, the fit's type whose beliefs it takes, or NEWCOMER.

        That is the type of the same name, unless none of its people is left in it, as when two levels swap names. The
        beliefs then follow the people, from the type that most of them come from.
        """
        old = self.game.population
        sources = population.match(old)
        stayers = origins != NEWCOMER
        flows = np.zeros((population.types, old.types))
        np.add.at(flows, (population.type_of[numbers[stayers]], old.type_of[self.numbers[origins[stayers]]]), 1)
        is_replaced = (sources != NEWCOMER) & (flows[np.arange(len(flows)), sources] == 0) & flows.any(axis=1)
        return np.where(is_replaced, flows.argmax(axis=1), sources)

    @property
    def size(self) -> int:
        return self.game.population.size

    @cached_property
    def is_new(self) -> Array:
        """[s, t]: the cells that had no pair in the fit, about which nobody held a belief."""
        pairs = self.game.population.pairs
        if self.fitted is None:
            return np.zeros(pairs.shape, dtype=bool)
        is_known = self.sources != NEWCOMER
        had_pairs = self.carried(self.fitted.game.population.pairs) > 0
        return ~np.outer(is_known, is_known) | ((pairs > 0) & ~had_pairs)

    def carried(self, cells: Array) -> Array:
        """An array [s, t] of the fit's, for these types. The values of new cells mean nothing."""
        return cells if self.fitted is None else cells[self.sources].take(self.sources, axis=1)

    @cached_property
    def identities(self) -> Array:
        """For each number: the person's number in the fit's game or, for newcomers, the numbers after those."""
        if self.fitted is None:
            return np.arange(self.size)
        is_newcomer = self.origins == NEWCOMER
        listed = np.where(is_newcomer, self.fitted.size + np.cumsum(is_newcomer) - 1, self.fitted.numbers[self.origins])
        return listed[np.argsort(self.numbers)]

    @cached_property
    def levels(self) -> Mapping[str, Array]:
        """For each covariate that makes groups, each person's level, by number."""
        listed = self.listed
        by_number = listed.type_of[np.argsort(self.numbers)]
        return {each.name: listed.codes_of(each)[by_number] for each in making_groups(listed, self.game)}

    @cached_property
    def last_links(self) -> tuple[Array, float] | None:
        """[person, person]: the links of the wave before, by number; and how many the fit's own people had."""
        if LAST_LINK not in self.listed.pair_values:
            return None
        order = np.argsort(self.numbers)
        in_the_fit = (self.fitted or self).listed.pair_values[LAST_LINK]
        return self.listed.pair_values[LAST_LINK][np.ix_(order, order)], float(in_the_fit.sum())

    @cached_property
    def pairs_within(self) -> Mapping[str, Array]:
        """For each covariate that makes groups, [s, t]: the cell's pairs who share a level."""
        from scipy import sparse

        population = self.game.population
        within = {}
        for name, levels in self.levels.items():
            people = sparse.csr_array((np.ones(self.size), (population.type_of, levels)))  # [type, level]
            within[name] = (people @ people.T - sparse.diags_array(population.counts)).toarray()
        return within

    def total(self, cells: Array) -> float:
        """The sum over all pairs of people."""
        return float(np.vdot(self.pairs, cells))

    @cached_property
    def pairs(self) -> Array:
        """[s, t]: of real people, also where the fit took the limiting game's probabilities."""
        return replace(self.game.population, limiting=False).pairs


# Drawing a world's networks, so that each person and each pair has the same normals in every scenario.


@dataclass(eq=False)
class Drawer:
    """The sampler of one world, in which each person and pair has the same random numbers in every scenario.

    `everyone` counts the fit's people and the most newcomers of any scenario. `theta` is the fit's.
    """

    world: World
    observed: Network
    theta: Array
    everyone: int
    seed: Seed
    _sampler: Sampler | None = None
    _kept: int = 0

    @cached_property
    def _surroundings(self) -> Surroundings:
        game = self.world.game
        if self.everyone > limits.INDIVIDUALS:  # Other people then get other random numbers, and so many average out.
            return Surroundings.of(game, partial(game.closeness, self.theta))
        fitted = self.world.fitted or self.world
        types = np.arange(self.everyone)
        present = None if np.array_equal(self.world.identities, types) else self.world.identities
        return Surroundings(types, self._closeness, game.directed, game.circle_size, fitted.size, present)

    def _closeness(self) -> Array:
        """[person, person]. Circles follow the scenario's covariates, by the fit's tastes.

        Those who leave keep their place in them, and newcomers may join their circles.
        """
        fitted = self.world.fitted or self.world
        present = self.world.identities
        of_the_fit = self._closeness_in(fitted)
        closeness = np.zeros((self.everyone, self.everyone), dtype=np.float32)
        closeness[: fitted.size, : fitted.size] = of_the_fit
        if self.world is fitted:
            return closeness
        closeness[np.ix_(present, present)] = self._closeness_in(self.world)
        newcomers = present[present >= fitted.size]
        stayers = present[present < fitted.size]
        leavers = np.setdiff1d(np.arange(fitted.size), stayers)
        if len(newcomers) and len(leavers) and len(stayers):
            # No covariate says how near a newcomer is to a leaver, so the stayer who is most alike stands in.
            stand_ins = stayers[_most_alike(of_the_fit[leavers], of_the_fit[stayers])]
            closeness[np.ix_(leavers, newcomers)] = closeness[np.ix_(stand_ins, newcomers)]
        return closeness

    def _closeness_in(self, world: World) -> Array:
        """[person, person], as that world numbers its people."""
        types = world.game.population.type_of
        return world.game.closeness(self.theta).astype(np.float32)[np.ix_(types, types)]

    def draw(self, payoffs: Payoffs, draws: int, *, is_near: bool = False) -> list[DrawnBatch]:
        """The networks, in batches.

        With `is_near`, the payoffs are close to the last ones, and threads may call this.
        """
        payoffs = replace(payoffs.changed(), design=replace(payoffs.design, game=self.game))
        if self._sampler is None or not is_near:
            self._kept = max(self._kept, draws)
        self._sampler = self._sampler or Sampler(payoffs, surroundings=self._surroundings)
        batches = self._batches(payoffs, draws)
        from_the_edge = sum(batch.from_the_edge for batch in batches)
        if is_near or is_within_the_margin(from_the_edge, sum(len(batch.links.targets) for batch in batches)):
            return batches
        self._sampler = self._sampler.at(payoffs)
        return self._batches(payoffs, draws)

    def _batches(self, payoffs: Payoffs, draws: int) -> list[DrawnBatch]:
        assert self._sampler is not None
        return [own for (own,) in self._sampler.near(lambda drawn: drawn, [payoffs], self.seed, draws, self._kept)]

    @cached_property
    def game(self) -> Game:
        """The world's game, in which a portfolio that runs away is stopped."""
        return self.world.game.drawn_like(self.observed)


def _most_alike(rows: Array, candidates: Array) -> Array:
    """For each of the rows [row, k], the place of the nearest of the candidates [candidate, k]."""
    return (np.vecdot(candidates, candidates) - 2 * rows @ candidates.T).argmin(axis=1)
