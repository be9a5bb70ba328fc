"""Drawing a world's networks, so that each person and each pair has the same normals in every scenario."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array, Seed
from netgame.model.game import Game, Payoffs
from netgame.model.network import Network
from netgame.scenarios.world import World
from netgame.simulation.candidates import DrawnBatch, is_within_the_margin
from netgame.simulation.dependence.base import Surroundings
from netgame.simulation.sampler import Sampler


@dataclass(eq=False)
class Drawer:
    """`everyone` counts the fit's people and the most newcomers of any scenario. `theta` is the fit's."""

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
        game = self.world.game
        return game if game.is_drawn else game.drawn_like(self.observed)


def _most_alike(rows: Array, candidates: Array) -> Array:
    """For each of the rows [row, k], the place of the nearest of the candidates [candidate, k]."""
    return (np.vecdot(candidates, candidates) - 2 * rows @ candidates.T).argmin(axis=1)
