"""A counterfactual in a game that has no smooth form. Its derivatives are differences with common normals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array
from netgame.game.counterfactual import Comparison, Counterfactual, measure
from netgame.game.equilibrium import Equilibrium
from netgame.game.selection import Solver, carried
from netgame.runtime.progress import track
from netgame.simulation.equilibrium import BATCHES, ROUGH_DRAWS, DrawingSolver, Played, Player
from netgame.simulation.weights import Copula

_STEP = 0.5  # In standard errors.


@dataclass(frozen=True, eq=False)
class SimulatedComparison(Comparison):
    covariance: Array
    solver: DrawingSolver

    @cached_property
    def _changes(self) -> list[Array]:
        """No change, then one along each axis of the estimates' uncertainty that stays within the bounds."""
        changes = [np.zeros(len(self.spread))]
        spread = np.where(self.spread > 0, self.spread, 1)
        values, vectors = np.linalg.eigh(self.covariance / spread / spread[:, None])
        for value, vector in zip(values, vectors.T, strict=True):
            axis = _STEP * np.sqrt(max(value, 0)) * vector * self.spread
            changes += [
                change for change in (axis, -axis, axis / 5, -axis / 5) if value > 1e-12 and self._allows(change)
            ][:1]
        return changes

    def _allows(self, change: Array) -> bool:
        before = Copula.exist(self.baseline.game, self.old_theta + change)
        return before and Copula.exist(self.game, self.theta + self._new_change(change))

    def _followed(self, equilibrium: Equilibrium, theta: Callable[[Array], Array]) -> list[Played]:
        """For each change, the play after as many rounds as take nearly all the way to the new equilibrium."""
        # Beliefs that would overshoot move only part of the way in a round.
        speed = 1 / (1 + equilibrium.radius) if equilibrium.radius > equilibrium.growth else 1.0
        rate = np.clip(1 - speed * (1 - max(equilibrium.growth, 0)), 1e-9, 0.9)
        rounds = 1 + int(np.ceil(np.log(0.03) / np.log(rate))) * bool(equilibrium.radius)
        player = self.solver.player(equilibrium.game)
        results = []
        changes = self._changes if len(self._changes) > 1 else []
        for change in track(changes, "Following the estimates' error", len(changes)):
            beliefs = equilibrium.proposals
            for _ in range(rounds):
                played = player.play(theta(change), beliefs, ROUGH_DRAWS)
                beliefs = beliefs + speed * (played.links - beliefs)
            results.append(played)
        return results

    @cached_property
    def _baselines(self) -> list[Played]:
        return self._followed(self.baseline, lambda change: self.old_theta + change)

    def _changed(self, change: Array) -> Array:
        return self.theta + self._new_change(change)

    def _simulated(
        self, player: Player, links: Array, value: Array, errors: tuple[Array, Array], moved: list[Played]
    ) -> Counterfactual:
        game = player.game
        values = measure(game, links, value)
        slopes = None
        if moved:
            outcomes = np.array([measure(game, played.links, played.value) for played in moved])
            steps = np.array(self._changes[1:]) / np.where(self.spread > 0, self.spread, 1)
            slopes = (
                np.linalg.pinv(steps)
                @ (outcomes[1:] - outcomes[0])
                / np.where(self.spread > 0, self.spread, 1)[:, None]
            )
        noise = np.array([measure(game, *batch) for batch in zip(*errors, strict=True)])  # The outcomes are linear.
        return Counterfactual(
            game.population,
            values,
            np.zeros((len(self.spread), len(values))) if slopes is None else slopes,
            noise=noise,
        )

    def _of(self, found: Equilibrium, moved: list[Played]) -> Counterfactual:
        assert found.value_errors is not None
        errors = (found.errors, found.value_errors)
        return self._simulated(self.solver.player(found.game), found.proposals, found.value, errors, moved)

    def before(self) -> Counterfactual:
        return self._of(self.baseline, self._baselines)

    def after(self, equilibrium: Equilibrium) -> Counterfactual:
        return self._of(equilibrium, self._followed(equilibrium, self._changed))

    def with_fixed_beliefs(self, solver: Solver) -> Counterfactual | None:
        old = self.baseline.game.population
        new = self.game.population
        player = self.solver.player(self.game)
        if (new.match(old) < 0).any():
            return None
        played = player.play(self.theta, carried(self.baseline.proposals, old, new), self.solver.draws, BATCHES)
        moved = [
            player.play(self._changed(change), carried(baseline.links, old, new), ROUGH_DRAWS)
            for change, baseline in zip(self._changes, self._baselines, strict=False)
        ]
        scale = np.sqrt(BATCHES * (BATCHES - 1))
        errors = ((played.frequencies - played.links) / scale, (played.values - played.value) / scale)
        return self._simulated(player, played.links, played.value, errors, moved)
