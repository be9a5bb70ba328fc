"""Measuring a scenario's outcomes, and the standard errors that the estimates give them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from netgame.common.arrays import Array
from netgame.fitted import FittedGame
from netgame.game.smooth import climb, respond
from netgame.runtime.parallel import track
from netgame.runtime.resources import threaded
from netgame.scenarios.anchoring import (
    AnchoredEquation,
    Baseline,
    DrawingResponder,
    FixedPoint,
    Move,
    Responder,
    SmoothResponder,
    State,
)
from netgame.scenarios.changes.scenario import Scenario
from netgame.scenarios.outcomes import Outcomes, Ratio, blurred_outcomes, drawn_outcomes, expected_outcomes
from netgame.scenarios.world import Drawer, World
from netgame.simulation.copula import Copula

# How a fitted game's worlds are played and measured: by formulas with a few drawn outcomes, or by draws alone.


@dataclass(frozen=True, eq=False)
class Play(ABC):
    """One world with so many draws. `drawer` is None where networks cannot be drawn."""

    world: World
    drawer: Drawer | None
    draws: int
    is_near: bool = False  # Whether it only tries small changes to what has been drawn.

    is_exact: ClassVar[bool]  # Whether its solutions come from formulas, and not from the draws.
    step: ClassVar[float]  # Of the differences that give standard errors, as a share of one.
    accuracy: ClassVar[float]  # Of the solutions that they compare.

    @property
    @abstractmethod
    def responder(self) -> Responder: ...

    @abstractmethod
    def outcomes(self, solution: FixedPoint) -> Outcomes: ...

    @abstractmethod
    def outcomes_one_error_on(self, centre: FixedPoint, moved: FixedPoint) -> Outcomes:
        """The outcomes a whole standard error from `centre`, in the direction in which `moved` lies one `step`."""

    def outcomes_at_the_centre(self, centre: FixedPoint) -> Outcomes:
        """The outcomes at `centre`, measured as those one error on are, so that the two can be subtracted."""
        return self.outcomes_one_error_on(centre, centre)

    @abstractmethod
    def _first_index(self, equation: AnchoredEquation) -> Array: ...

    def baseline(self, fit: FittedGame) -> Baseline:
        """The fit's people responding to its beliefs."""
        beliefs = np.asarray(fit.beliefs)
        still = np.zeros(beliefs.shape, dtype=bool)
        equation = AnchoredEquation(self.responder, fit.theta, held=beliefs, gaps=np.zeros(beliefs.shape), moving=still)
        start = State(self._first_index(equation))
        return Baseline(equation.solve(start) or equation.tried(start), beliefs)

    def moved_baseline(self, centre: Baseline, theta: Array, *, with_beliefs: bool) -> Baseline | None:
        """The baseline at nearby coefficients, or None if it is not found.

        Beliefs are fitted to the same links as the coefficients, so an error in those comes with one in the beliefs.
        `with_beliefs` they move as far as the fitted probabilities do, which is what the first step does too.
        """
        equation = replace(centre.solution.equation, responder=self.responder, theta=theta)
        if with_beliefs:
            equation = replace(equation, gaps=centre.gaps, moving=~equation.moving)
        found = equation.solve(centre.solution.state, near=centre.solution, accuracy=self.accuracy)
        return None if found is None else Baseline(found, equation.beliefs(found.state.index))


@dataclass(frozen=True, eq=False)
class SmoothPlay(Play):
    is_exact = True
    step = 0.02
    accuracy = 1e-3

    @property
    def responder(self) -> Responder:
        return SmoothResponder(self.world)

    def _first_index(self, equation: AnchoredEquation) -> Array:
        payoffs = self.world.game.design(equation.held).payoffs(equation.theta)
        if not self.world.game.directed:
            return self.world.game.shocks.index_of(equation.held)
        return (respond(payoffs) or climb(payoffs, 0.0)).index

    def _drawn(self, solution: FixedPoint) -> Outcomes:
        if self.drawer is None:
            return {}
        batches = self.drawer.draw(solution.reaction.payoffs, self.draws, is_near=self.is_near)
        return drawn_outcomes(self.world, batches, self.drawer.game)

    def outcomes(self, solution: FixedPoint) -> Outcomes:
        return {**self._drawn(solution), **expected_outcomes(solution)}

    def outcomes_one_error_on(self, centre: FixedPoint, moved: FixedPoint) -> Outcomes:
        """The outcomes one standard error on. Formulas take a short step there, and draws a long one."""

        def extended(start: Any, end: Any) -> Array:
            return start + (end - start) / self.step

        before = centre.reaction.payoffs
        after = moved.reaction.payoffs
        expected = expected_outcomes(centre)
        # The share itself is extended, since it is not linear in its two parts.
        outcomes = {}
        for name, ratio in expected_outcomes(moved).items():
            below = extended(expected[name].below, ratio.below)
            outcomes[name] = Ratio(extended(expected[name].value, ratio.value) * below, below)
        if self.drawer is None:
            return outcomes
        utility = extended(before.utility, after.utility)
        payoffs = after.changed(utility=utility, interaction=extended(before.interaction, after.interaction))
        batches = self.drawer.draw(payoffs, self.draws, is_near=self.is_near)
        return blurred_outcomes(self.world, batches) | outcomes


@dataclass(frozen=True, eq=False)
class DrawnPlay(Play):
    is_exact = False
    step = 1.0
    accuracy = 0.1

    @property
    def responder(self) -> Responder:
        assert self.drawer is not None
        return DrawingResponder(self.world, self.drawer, self.draws, self.is_near)

    def _first_index(self, equation: AnchoredEquation) -> Array:
        return np.zeros(equation.held.shape, dtype=np.float32)

    def outcomes(self, solution: FixedPoint) -> Outcomes:
        assert self.drawer is not None
        return drawn_outcomes(self.world, solution.reaction.drawn, self.drawer.game)

    def outcomes_one_error_on(self, centre: FixedPoint, moved: FixedPoint) -> Outcomes:
        return blurred_outcomes(self.world, moved.reaction.drawn)


# The standard errors that the estimates' error gives to a scenario's changes.

_SHARES_OF_A_STEP = (1, -1, 0.3, -0.3, 0.1, -0.1)
_KEPT_CELLS = 10_000_000  # Over all the moved baselines. Larger ones are found again for each scenario.


class Slopes(NamedTuple):
    """How an outcome moves along each independent error of the estimates, after a change and before it.

    Both are [error, value or denominator, half of the draws].
    """

    after: Array
    before: Array

    @property
    def of_the_change(self) -> Array:
        """[error, half of the draws]."""
        return self.after[:, 0] - self.before[:, 0]


def variance_from(slopes: Array) -> float:
    """The variance that slopes[error, half of the draws] give to a change."""
    return float(np.square(slopes.mean(axis=1)).sum())


@dataclass(frozen=True, eq=False)
class _Perturbed:
    """The baseline at coefficients that are moved along one axis of the estimates' error, by this share of it."""

    baseline: Baseline
    share: float
    outcomes: Outcomes


def changed_coefficients(scenario: Scenario, names: Sequence[str], theta: Array) -> Array:
    pairs = zip(names, theta, strict=True)
    return np.array([scenario.parameters.get(name, value + scenario.shift.get(name, 0.0)) for name, value in pairs])


def move_from(baseline: Baseline, scenario: Scenario, play: Play) -> Move:
    """The scenario in the world of `play`, set against this baseline."""
    theta = changed_coefficients(scenario, play.world.game.names, baseline.solution.theta)
    return Move(baseline, play.responder, theta, scenario.holds_degree)


def carried_over(solution: FixedPoint, its: Baseline, other: Baseline, world: World) -> State:
    """A start that lies as far from the other baseline as the solution does from its own."""
    difference = world.carried(other.solution.state.index - its.solution.state.index)
    return replace(solution.state, index=solution.state.index + np.where(world.is_new, 0, difference))


@dataclass(frozen=True, eq=False)
class DeltaMethod:
    """The delta method by differences, with the draws of `play`, which plays the fit.

    The columns of `root` are independent errors of the estimates. Beliefs move with them if `with_beliefs`.
    """

    play: Play
    baseline: Baseline
    root: Array
    scenarios: Sequence[Scenario]
    with_beliefs: bool
    _kept: dict[bytes, _Perturbed | None] = field(default_factory=dict)

    @cached_property
    def _outcomes(self) -> Outcomes:
        return self.play.outcomes_at_the_centre(self.baseline.solution)

    def _is_in_range(self, error: Array) -> bool:
        """Whether the coefficients of dependence stay in their range, a step along this error and in every scenario."""
        game = self.play.world.game
        theta = self.baseline.solution.theta + self.play.step * error
        tried = [theta, *(changed_coefficients(scenario, game.names, theta) for scenario in self.scenarios)]
        return all(Copula.exist(game, each) for each in tried)

    def _parts(self, axis: Array) -> list[Array]:
        """Parts that add up to the axis, each of which has room for a whole step one way or the other.

        Two variances near 0 can block both ways, and a short step's drawn slope would be mostly noise.
        """
        if self._is_in_range(axis) or self._is_in_range(-axis):
            return [axis]
        is_blocked = np.array([not self._is_in_range(alone) for alone in np.diag(axis)])
        return [part for part in (axis * ~is_blocked, axis * is_blocked) if part.any()]

    def _perturbed(self, error: Array) -> _Perturbed | None:
        """The baseline one step along this error. It goes the other way, or is shorter, where a whole step fails."""
        if error.tobytes() in self._kept:
            return self._kept[error.tobytes()]
        play = replace(self.play, is_near=True)
        perturbed = None
        for share in (share for share in _SHARES_OF_A_STEP if self._is_in_range(share * error)):
            theta = self.baseline.solution.theta + share * play.step * error
            if baseline := play.moved_baseline(self.baseline, theta, with_beliefs=self.with_beliefs):
                outcomes = play.outcomes_one_error_on(self.baseline.solution, baseline.solution)
                lean = replace(baseline.solution, reaction=replace(baseline.solution.reaction, drawn=[]))
                perturbed = _Perturbed(replace(baseline, solution=lean), share, outcomes)
                break
        if self.baseline.beliefs.size * len(self.root) <= _KEPT_CELLS:
            self._kept[error.tobytes()] = perturbed
        return perturbed

    def slopes(self, scenario: Scenario, response: str, play: Play, centre: FixedPoint) -> dict[str, Slopes]:
        """Each outcome's slopes, where `centre` solves the scenario at the estimates. They are NaN if a step fails."""
        after = play.outcomes_at_the_centre(centre)
        play = replace(play, is_near=True)

        def in_the_scenario(perturbed: _Perturbed) -> Outcomes | None:
            equation = move_from(perturbed.baseline, scenario, play).equation(response)
            start = carried_over(centre, self.baseline, perturbed.baseline, play.world)
            moved = equation.solve(start, near=centre, accuracy=play.accuracy)
            return None if moved is None else play.outcomes_one_error_on(centre, moved)

        return self._slopes(after, in_the_scenario, f"Standard errors of {scenario.name}")

    @cached_property
    def slopes_of_no_change(self) -> dict[str, Slopes]:
        """The slopes in a network that a scenario leaves as it is."""
        return self._slopes(self._outcomes, lambda perturbed: perturbed.outcomes, "Standard errors of the baseline")

    def _slopes(self, after: Outcomes, moved: Callable[[_Perturbed], Outcomes | None], title: str) -> dict[str, Slopes]:
        """The slopes of the outcomes `after` a change, which `moved` finds again from a perturbed baseline."""
        before = self._outcomes
        shape = (len(after), 2, 2, 2)

        def along(error: Array) -> Array:
            """[outcome, after or before, value or denominator, half]."""
            if not error.any():
                return np.zeros(shape)
            if (perturbed := self._perturbed(error)) is None or (outcomes := moved(perturbed)) is None:
                return np.full(shape, np.nan)
            differences = [
                [outcomes[name].halves - after[name].halves, perturbed.outcomes[name].halves - before[name].halves]
                for name in after
            ]
            return np.array(differences) / perturbed.share

        along_each = threaded(lambda axis: sum(map(along, self._parts(axis))), list(self.root.T))
        found = np.array(list(track(along_each, title, len(self.root))))
        return {name: Slopes(*found[:, place].swapaxes(0, 1)) for place, name in enumerate(after)}
