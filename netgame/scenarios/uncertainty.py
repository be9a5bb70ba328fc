"""The standard errors that the estimates' error gives to a scenario's changes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netgame.common.arrays import Array
from netgame.model.scenario import Scenario
from netgame.runtime.progress import track
from netgame.runtime.resources import threaded
from netgame.scenarios.anchoring import FixedPoint, State
from netgame.scenarios.outcomes import Outcomes
from netgame.scenarios.paths import Baseline, Move
from netgame.scenarios.play import Play
from netgame.scenarios.world import World
from netgame.simulation.weights import Copula

_SHARES_OF_A_STEP = (1, -1, 0.3, -0.3, 0.1, -0.1)
_KEPT_CELLS = 10_000_000  # Over all the moved baselines. Larger ones are found again for each scenario.


class Variance(NamedTuple):
    """Of one change. `noise` is the part of `total` that is only the noise of drawn slopes."""

    total: float
    noise: float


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

    def variances(self, scenario: Scenario, response: str, play: Play, centre: FixedPoint) -> dict[str, Variance]:
        """Each change's variance, where `centre` solves the scenario at the estimates. It is NaN if a step fails."""
        after = play.outcomes_at_the_centre(centre)
        before = self._outcomes
        play = replace(play, is_near=True)

        def slopes(error: Array) -> Array:
            """[outcome, half of the draws]."""
            if (perturbed := self._perturbed(error)) is None:
                return np.full((len(after), 2), np.nan)
            equation = move_from(perturbed.baseline, scenario, play).equation(response)
            start = carried_over(centre, self.baseline, perturbed.baseline, play.world)
            if (moved := equation.solve(start, near=centre, accuracy=play.accuracy)) is None:
                return np.full((len(after), 2), np.nan)
            outcomes = play.outcomes_one_error_on(centre, moved)
            differences = [
                outcomes[name].halves - after[name].halves - (perturbed.outcomes[name].halves - before[name].halves)
                for name in after
            ]
            return np.array(differences) / perturbed.share

        axes = [axis for axis in self.root.T if axis.any()]
        along_each = threaded(lambda axis: sum(map(slopes, self._parts(axis))), axes)
        halves = np.reshape(
            list(track(along_each, f"Standard errors of {scenario.name}", len(axes))), (-1, len(after), 2)
        )
        totals = np.square(halves.mean(axis=2)).sum(axis=0)
        noises = halves.var(axis=2).sum(axis=0)
        return {name: Variance(total, noise) for name, total, noise in zip(after, totals, noises, strict=True)}
