"""Drawing a world's networks, so that each person and each pair has the same normals in every scenario."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array, Seed
from netgame.model.game import Game, Payoffs
from netgame.model.network import Network
from netgame.scenarios.world import World
from netgame.simulation.candidates import Drawn, Sampler, Trial, is_within_the_margin
from netgame.simulation.dependence.base import Surroundings
from netgame.simulation.shocks import Lottery


@dataclass(eq=False)
class Drawer:
    """`everyone` counts the fit's people and the most newcomers of any scenario. `theta` is the fit's."""

    world: World
    observed: Network
    theta: Array
    everyone: int
    seed: Seed
    _sampler: Sampler | None = None

    @cached_property
    def _lottery(self) -> Lottery:
        game = self.world.game
        fitted = self.world.fitted or self.world
        types = np.arange(self.everyone)
        surroundings = Surroundings(types, self._closeness, game.directed, game.circle_size, fitted.size)
        is_everyone = np.array_equal(self.world.identities, types)
        return Lottery(tuple(game.dependence), surroundings, None if is_everyone else self.world.identities)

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

    def draw(self, theta: Array, payoffs: Payoffs, draws: int, *, is_near: bool = False) -> list[Drawn]:
        """In batches. With `is_near`, the payoffs are close to some that were just drawn, and threads may call this."""
        utility = np.ascontiguousarray(payoffs.utility, dtype=np.float32)[..., None]
        shared = np.ascontiguousarray(payoffs.interaction[0], dtype=np.float32)
        trial = Trial(theta, utility, np.ones(1), shared, scale=float(not payoffs.separable))
        if self._sampler is None:
            self._sampler = Sampler(self._game, self._lottery, self.seed, trial, kept=draws)
        if not is_near:
            self._sampler.kept = max(self._sampler.kept, draws)
        batches = self._batches(trial, draws)
        from_the_edge = sum(batch.from_the_edge for batch in batches)
        if is_near or is_within_the_margin(from_the_edge, sum(len(batch.links.targets) for batch in batches)):
            return batches
        self._sampler.move_anchor(trial)
        return self._batches(trial, draws)

    def _batches(self, trial: Trial, draws: int) -> list[Drawn]:
        assert self._sampler is not None
        return [own[0] for own in self._sampler.map(lambda drawn: drawn, [trial], draws)]

    @cached_property
    def _game(self) -> Game:
        """The world's game, in which a portfolio that runs away is stopped."""
        game = self.world.game
        return game.stopped_for(self.observed) if game.has_smooth_form else game

    @property
    def stop(self) -> int | None:
        """The degree at which people are stopped, unless the survey's own cap does that."""
        return None if self._game.max_links else self._game.stop


def _most_alike(rows: Array, candidates: Array) -> Array:
    """For each of the rows [row, k], the place of the nearest of the candidates [candidate, k]."""
    return (np.vecdot(candidates, candidates) - 2 * rows @ candidates.T).argmin(axis=1)
