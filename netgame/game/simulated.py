"""Equilibria of games that have no smooth form: beliefs are replaced by link frequencies until they agree."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array
from netgame.errors import Failure, Notice
from netgame.game.choices import Choices, CommonNormals, stop_notices
from netgame.game.condition import Condition
from netgame.game.equilibrium import Equilibrium
from netgame.model.game import Game
from netgame.runtime.progress import track
from netgame.runtime.resources import threaded

ROUGH_DRAWS = 32
_BATCHES = 8
_ROUNDS = 80


@dataclass(frozen=True, eq=False)
class Played:
    """By batch of draws: link frequencies [batch, s, t] and each sender's mean payoff [batch, s]."""

    frequencies: Array
    values: Array
    stopped: float

    @cached_property
    def links(self) -> Array:
        return self.frequencies.mean(axis=0, dtype=float)

    @property
    def value(self) -> Array:
        return self.values.mean(axis=0)


@dataclass(frozen=True, eq=False)
class Player:
    """Plays a game with the same normals for all coefficients and beliefs."""

    game: Game
    normals: CommonNormals

    def play(self, theta: Array, beliefs: Array, draws: int, batches: int = 2) -> Played:
        game, population = self.game, self.game.population
        payoffs, kinds = game.design(beliefs).payoffs(theta), population.type_of.astype(np.int64)
        choices, each = Choices.of(game, theta, payoffs.utility, payoffs.interaction), -(-draws // batches)

        def batch(number: int) -> tuple[Array, Array, float]:
            cells, values, stopped = [], np.zeros(population.size), 0.0
            for draw in range(number, each * batches, batches):
                chosen = choices.respond(self.normals[draw])
                sources, targets = chosen.ends()
                cells.append(kinds[sources] * population.types + kinds[targets])
                values += chosen.values
                stopped += np.mean(chosen.degrees == game.stop) if game.max_links is None else 0
            links = np.bincount(np.concatenate(cells), minlength=population.types**2).reshape(population.types, -1)
            frequencies = (links / np.maximum(each * population.pairs, 1)).astype(np.float32)
            return frequencies, np.bincount(kinds, values) / population.counts / each, stopped / each

        frequencies, values, stopped = zip(*threaded(batch, range(batches)), strict=True)
        return Played(np.array(frequencies), np.array(values), float(np.mean(stopped)))

    def feedback(self, theta: Array, beliefs: Array) -> float:
        """How far the density responds when all beliefs are scaled together."""
        population = self.game.population
        up, down = (population.density(self.play(theta, beliefs * scale, ROUGH_DRAWS).links) for scale in (1.05, 0.95))
        return (up - down) / max(0.1 * population.density(beliefs), 1e-300)

    def _eigenvalues(self, theta: Array, beliefs: Array, of_density: float) -> tuple[float, float]:
        """The best response's largest real part and modulus. Changes other than the density's are the smooth game's."""
        index = self.game.shocks.index_of(np.clip(beliefs, 1e-9, 1 - 1e-9))
        condition = Condition(self.game, theta)
        growth, radius = condition.reaction(condition.response(index).steadied()).extreme_eigenvalues()
        # That game has no cap, and so overstates. Beliefs that have settled by themselves are stable.
        growth = max(of_density, growth if growth < 1 else of_density)
        return growth, max(radius if radius > 1.001 * growth else growth, abs(of_density))

    def settle(self, theta: Array, beliefs: Array, draws: int) -> Array:
        population, speed, last = self.game.population, 1.0, np.zeros(beliefs.shape)
        one_link = 1 / (draws * population.pairs.sum())
        for _ in track(range(_ROUNDS), "Adjusting beliefs", _ROUNDS):
            gap = self.play(theta, beliefs, draws).links - beliefs
            speed = speed / 2 if np.vdot(gap, last) < -0.5 * np.vdot(last, last) else min(1.0, 1.3 * speed)
            beliefs, last = beliefs + speed * gap, gap
            density = population.density(beliefs)
            is_level = abs(population.density(gap)) < 3e-4 * density + 10 * one_link
            if is_level and population.density(np.abs(gap)) < 5e-3 * density + 50 * one_link:
                return beliefs
        raise Failure(
            "not_converged",
            "No equilibrium was found: beliefs keep moving as links are drawn again. Weaken the spillovers, or "
            "raise 'equilibrium.draws'.",
        )

    def equilibrium(self, theta: Array, near: Array | None, draws: int) -> tuple[Equilibrium, list[Notice]]:
        """The one that beliefs reach from `near`, or from the empty network."""
        beliefs = np.zeros(self.game.population.pairs.shape) if near is None else near
        feedback = growth = radius = 0.0
        if theta[list(self.game.spillovers)].any():
            beliefs = self.settle(theta, self.settle(theta, beliefs, min(draws, ROUGH_DRAWS)), draws)
            feedback = self.feedback(theta, beliefs)
            growth, radius = self._eigenvalues(theta, beliefs, feedback)
        played = self.play(theta, beliefs, draws, _BATCHES)
        # One batch's luck moves the beliefs too, and so comes back multiplied.
        scale = 1 / (np.sqrt(_BATCHES * (_BATCHES - 1)) * (1 - np.clip(feedback, 0, 0.95)))
        errors = (played.frequencies - played.links.astype(np.float32)) * np.float32(scale)
        payoffs, value_errors = self.game.design(played.links).payoffs(theta), (played.values - played.value) * scale
        found = Equilibrium(
            self.game,
            payoffs,
            played.links,
            played.value,
            growth,
            radius,
            errors=errors,
            value_errors=value_errors,
        )
        return found, stop_notices(played.stopped)
