"""Drawing a world's networks, so that each person and each pair has the same normals in every scenario."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array, Seed
from netgame.model.game import Payoffs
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
        """Circles follow the scenario's covariates, by the fit's tastes. Those who leave keep their place in them."""
        closeness = np.ones((self.everyone, self.everyone), dtype=np.float32)
        for world in dict.fromkeys([self.world.fitted or self.world, self.world]):
            types = world.game.population.type_of
            closeness[np.ix_(world.identities, world.identities)] = world.game.closeness(self.theta)[
                np.ix_(types, types)
            ]
        return closeness

    def draw(self, theta: Array, payoffs: Payoffs, draws: int, *, is_near: bool = False) -> list[Drawn]:
        """In batches. With `is_near`, the payoffs are close to some that were just drawn, and threads may call this."""
        utility = np.ascontiguousarray(payoffs.utility, dtype=np.float32)[..., None]
        shared = np.ascontiguousarray(payoffs.interaction[0], dtype=np.float32)
        trial = Trial(theta, utility, np.ones(1), shared, scale=float(not payoffs.separable))
        if self._sampler is None:
            game = self.world.game
            if game.has_smooth_form:
                game = game.stopped_for(self.observed)
            self._sampler = Sampler(game, self._lottery, self.seed, trial, kept=draws)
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

    def stopped_share(self, batches: list[Drawn]) -> float:
        assert self._sampler is not None
        game = self._sampler.game
        degrees = np.vstack([batch.links.out_degrees for batch in batches])
        return 0.0 if game.max_links else float(np.mean(degrees == game.stop))
