"""Equilibria of games that have no smooth form, found and compared by drawing networks."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from netgame.common.arrays import Array, Seed, generator
from netgame.game.condition import EquilibriumCondition
from netgame.game.counterfactual import Comparison, Counterfactual, measure
from netgame.game.equilibrium import Equilibria, Equilibrium, Solver, carried, distinct
from netgame.game.outcomes import stop_notices
from netgame.model.game import Game, Payoffs
from netgame.notices import Failure, Notice
from netgame.runtime.parallel import track
from netgame.runtime.resources import threaded
from netgame.simulation.copula import Copula
from netgame.simulation.sampler import CommonRandomNumbers, Sampler

ROUGH_DRAWS = 32
BATCHES = 8
_NETWORKS_FOR_AN_EQUILIBRIUM = 400
_ROUNDS = 80
_SCALING = 0.05  # Of all beliefs, to measure their feedback.
_NUDGE = 0.2  # The largest share by which a belief is moved along the fastest change.
_POWER_STEPS = 30
_STRONGEST_FEEDBACK = 0.95
# Beliefs have settled when the gap's mean, and its mean size, are within these shares of the density.
_LEVEL_GAP = 3e-4
_ABSOLUTE_GAP = 5e-3
# Beliefs have run away when this share of people is stopped in so many rounds in a row. One round may be an overshoot.
_MOSTLY_STOPPED = 0.5
_STOPPED_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Played:
    """By batch of draws: proposals' frequencies [batch, s, t] and each sender's mean payoff [batch, s]."""

    frequencies: Array
    values: Array
    stopped: float

    @cached_property
    def links(self) -> Array:
        return self.frequencies.mean(axis=0, dtype=float)

    @property
    def value(self) -> Array:
        return self.values.mean(axis=0)


class Round(NamedTuple):
    """The beliefs after one adjustment, and the share of people who were stopped in it."""

    beliefs: Array
    stopped: float
    is_settled: bool


class Stability(NamedTuple):
    """The largest real part and the largest modulus among the best response's eigenvalues."""

    growth: float
    radius: float


class Settled(NamedTuple):
    """An equilibrium with its warnings. `escape` is a change in beliefs [s, t] that would grow, if it is unstable."""

    equilibrium: Equilibrium
    notices: list[Notice]
    escape: Array | None


@dataclass(frozen=True, eq=False)
class Player:
    """A game that is played with common random numbers, whatever the coefficients and beliefs."""

    game: Game
    seed: Seed
    common: CommonRandomNumbers

    def play(self, theta: Array, beliefs: Array, draws: int, batches: int = 2) -> Played:
        game = self.game
        population = game.population
        types = population.type_of.astype(np.int64)
        sampler = Sampler(game.design(beliefs).payoffs(theta))
        each = -(-draws // batches)

        def batch(number: int) -> tuple[Array, Array, float]:
            cells = []
            values = np.zeros(population.size)
            stopped = 0.0
            for draw in range(number, each * batches, batches):
                chosen = sampler.proposals((*self.seed, draw), self.common)
                cells.append(types[chosen.sources] * population.types + types[chosen.targets])
                values += chosen.values
                stopped += np.mean(game.stopped(chosen.degrees))
            links = np.bincount(np.concatenate(cells), minlength=population.types**2).reshape(population.types, -1)
            frequencies = (links / np.maximum(each * population.pairs, 1)).astype(np.float32)
            return frequencies, np.bincount(types, values) / population.counts / each, stopped / each

        frequencies, values, stopped = zip(*threaded(batch, range(batches)), strict=True)
        return Played(np.array(frequencies), np.array(values), float(np.mean(stopped)))

    def feedback(self, theta: Array, beliefs: Array) -> float:
        """How far the density responds when all beliefs are scaled together."""
        density = self.game.population.density
        up, down = (
            density(self.play(theta, beliefs * (1 + change), ROUGH_DRAWS).links) for change in (_SCALING, -_SCALING)
        )
        return (up - down) / max(2 * _SCALING * density(beliefs), np.finfo(float).tiny)

    def _stability(self, theta: Array, beliefs: Array, of_density: float) -> tuple[Stability, Array | None]:
        """The stability, and a change in beliefs that would grow. The smooth game says which change is fastest."""
        index = self.game.shocks.index_of(np.clip(beliefs, 1e-9, 1 - 1e-9))
        condition = EquilibriumCondition(self.game, theta)
        reaction = condition.reaction(condition.response(index).steadied())
        growth, radius = reaction.extreme_eigenvalues()
        escape = None
        if growth >= 1:  # That game has no cap, and may overstate, so its fastest change is tried in this one.
            room = np.minimum(beliefs, 1 - beliefs)
            direction = generator((0,)).standard_normal(beliefs.shape) * room
            for _ in range(_POWER_STEPS):
                direction = reaction.apply(direction) + radius * direction
                direction /= np.abs(direction).max()
            # Each belief moves by at most a share of its room, and the typical one by about that much.
            typical = np.sqrt(self.game.population.density(direction**2) / self.game.population.density(room**2))
            change = _NUDGE * np.clip(direction / typical, -2 * room, 2 * room)
            up, down = (self.play(theta, beliefs + sign * change, ROUGH_DRAWS).links for sign in (1, -1))
            weighted = self.game.population.pairs * change
            growth = float(np.vdot(weighted, up - down) / (2 * np.vdot(weighted, change)))
            escape = change if growth >= 1 else None
        growth = max(of_density, growth)
        is_oscillating = radius > 1.001 * growth
        return Stability(growth, max(radius if is_oscillating else growth, abs(of_density))), escape

    def _rounds(self, theta: Array, beliefs: Array, draws: int) -> Iterator[Round]:
        """Beliefs [s, t] move toward the links that they bring about, more slowly where they overshoot."""
        density = self.game.population.density
        one_link = 1 / (draws * self.game.population.pairs.sum())
        speed = 1.0
        last = np.zeros(beliefs.shape)
        for _ in track(range(_ROUNDS), "Adjusting beliefs", _ROUNDS):
            played = self.play(theta, beliefs, draws)
            gap = played.links - beliefs
            has_overshot = np.vdot(gap, last) < -0.5 * np.vdot(last, last)
            speed = speed / 2 if has_overshot else min(1.0, 1.3 * speed)
            beliefs = beliefs + speed * gap
            last = gap
            is_level = abs(density(gap)) < _LEVEL_GAP * density(beliefs) + 10 * one_link
            is_close = density(np.abs(gap)) < _ABSOLUTE_GAP * density(beliefs) + 50 * one_link
            yield Round(beliefs, played.stopped, is_settled=is_level and is_close)

    def runaway_density(self, theta: Array, beliefs: Array) -> float | None:
        """The density at which only the stop holds most people back, if beliefs get there from these."""
        in_a_row = 0
        for latest in self._rounds(theta, beliefs, ROUGH_DRAWS):
            in_a_row = in_a_row + 1 if latest.stopped > _MOSTLY_STOPPED else 0
            if in_a_row == _STOPPED_ROUNDS:
                return self.game.population.density(latest.beliefs)
            if latest.is_settled and not in_a_row:
                break
        return None

    def settle(self, theta: Array, beliefs: Array, draws: int) -> Array:
        """The beliefs [s, t] at which the adjustment from these comes to rest."""
        for latest in self._rounds(theta, beliefs, draws):
            if latest.is_settled:
                return latest.beliefs
        raise Failure(
            "not_converged",
            "No equilibrium was found: beliefs keep moving as links are drawn again. Weaken the spillovers or, for a "
            "fitted game, use 'scenarios'.",
        )

    def equilibrium(self, theta: Array, near: Array | None, draws: int) -> Settled:
        """The one that beliefs reach from `near`, or from the empty network."""
        beliefs = np.zeros(self.game.population.pairs.shape) if near is None else near
        feedback = 0.0
        stability = Stability(0.0, 0.0)
        escape = None
        if theta[list(self.game.spillovers)].any():
            beliefs = self.settle(theta, beliefs, min(draws, ROUGH_DRAWS))
            beliefs = self.settle(theta, beliefs, draws)
            feedback = self.feedback(theta, beliefs)
            stability, escape = self._stability(theta, beliefs, feedback)
        played = self.play(theta, beliefs, draws, BATCHES)
        # One batch's luck moves the beliefs too, and so comes back multiplied.
        scale = 1 / (np.sqrt(BATCHES * (BATCHES - 1)) * (1 - np.clip(feedback, 0, _STRONGEST_FEEDBACK)))
        found = Equilibrium(
            self.game,
            self.game.design(played.links).payoffs(theta),
            played.links,
            played.value,
            *stability,
            errors=(played.frequencies - played.links.astype(np.float32)) * np.float32(scale),
            value_errors=(played.values - played.value) * scale,
        )
        return Settled(found, stop_notices(played.stopped), escape)


@dataclass(frozen=True, eq=False)
class DrawingSolver(Solver):
    """The search for the equilibrium that beliefs reach in drawn networks, and for those beside it if it is unstable.

    Games of one size share their random numbers, so that a comparison of two is precise.
    """

    rough_draws: ClassVar[int] = ROUGH_DRAWS
    has_cheap_intervals: ClassVar[bool] = False

    def expected_response(self, payoffs: Payoffs) -> None:
        return None

    @property
    def draws(self) -> int:
        """The number of whole networks to draw."""
        return self.settings.draws or _NETWORKS_FOR_AN_EQUILIBRIUM

    @cached_property
    def _common(self) -> CommonRandomNumbers:
        return CommonRandomNumbers()

    def player(self, game: Game) -> Player:
        return Player(game, (*self.seed, 2), self._common)

    def is_simulated(self, game: Game, theta: Array) -> bool:
        return True

    def smooth(self, game: Game, theta: Array, near: Array | None = None) -> list[Equilibrium]:
        return []

    def runaway_density(self, game: Game, theta: Array, near: Array, smooth: Sequence[Equilibrium]) -> float | None:
        can_run_away = game.max_links is None and theta[list(game.spillovers)].any()
        return self.player(game).runaway_density(theta, near) if can_run_away else None

    def solve(
        self,
        game: Game,
        theta: Array,
        near: Array | None = None,
        smooth: Sequence[Equilibrium] | None = None,
        prefer_stable: bool = False,
    ) -> Equilibria:
        player = self.player(game)
        settled = [player.equilibrium(theta, near, self.draws)]
        if (
            escape := settled[0].escape
        ) is not None:  # Beliefs that start even can rest on a ridge. Both sides are tried.
            for sign in (1, -1):
                with suppress(Failure):
                    settled.append(
                        player.equilibrium(theta, settled[0].equilibrium.proposals + sign * escape, self.draws)
                    )
        found = distinct([each.equilibrium for each in settled])
        position = self._select(found, near, prefer_stable)
        notices = next(each.notices for each in settled if each.equilibrium is found[position])
        return Equilibria(found, position, notices + self._notices(found, position))

    def feedback(self, game: Game, theta: Array, beliefs: Array) -> float:
        return self.player(game).feedback(theta, beliefs)

    def follow(self, game: Game, theta: Array, reference: Equilibrium) -> Equilibrium:
        return self.solve(
            game, theta, carried(reference.proposals, reference.game.population, game.population)
        ).selected


# A counterfactual in a game that has no smooth form. Its derivatives are differences with common normals.

_STEP = 0.5  # In standard errors.


@dataclass(frozen=True, eq=False)
class SimulatedComparison(Comparison):
    covariance: Array
    solver: DrawingSolver

    @cached_property
    def _changes(self) -> list[Array]:
        """The changes in theta to try: none, and then one along each axis of the estimates' uncertainty."""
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
