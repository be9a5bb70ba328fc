"""Scenarios' outcomes, their changes from the baseline, and the standard errors of those."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netgame.common import limits
from netgame.common.arrays import Array, Seed
from netgame.model.game import Game
from netgame.model.network import Network
from netgame.model.scenario import NEWCOMER, Scenario
from netgame.runtime.progress import track
from netgame.runtime.resources import threaded
from netgame.scenarios.anchoring import Solution, State
from netgame.scenarios.drawing import Drawer
from netgame.scenarios.outcomes import MEAN_DEGREE, STOPPED, SURPLUS, Degrees, Outcomes, degrees_of
from netgame.scenarios.paths import DIRECT, EQUILIBRIUM, Baseline, Move, Tipping
from netgame.scenarios.play import DrawnPlay, Play, SmoothPlay
from netgame.scenarios.world import World
from netgame.simulation.weights import Weights

# People in all the draws together: a larger network is its own average.
_DRAWN_PEOPLE = 80_000
_ROUGH_PEOPLE = 12_000
_STRONGEST_FEEDBACK = 0.95
_SHARES_OF_A_STEP = (1, -1, 0.3, -0.3, 0.1, -0.1)
_NO_VARIANCE = 1e-10  # As an eigenvalue of the estimates' correlations.


@dataclass(frozen=True, eq=False)
class FittedNetwork:
    """`covariance` is None if it is unknown. `observed` has all the run's covariates."""

    game: Game
    theta: Array
    covariance: Array | None
    beliefs: Array
    observed: Network


@dataclass(frozen=True)
class Change:
    """`std_error` is that of value less baseline, and includes `simulation_se`."""

    baseline: float
    value: float
    std_error: float
    simulation_se: float


@dataclass(frozen=True, eq=False)
class Result:
    """By response. `tipping` says why there is no equilibrium."""

    changes: Mapping[str, Mapping[str, Change]]
    degrees: Mapping[str, Degrees]
    tipping: Tipping | None = None
    stopped_share: float = 0.0


def changed_coefficients(scenario: Scenario, names: Sequence[str], theta: Array) -> Array:
    pairs = zip(names, theta, strict=True)
    return np.array([scenario.parameters.get(name, value + scenario.shift.get(name, 0.0)) for name, value in pairs])


@dataclass(frozen=True, eq=False)
class _Shaken:
    """The baseline at coefficients that are moved along one axis of the estimates' error, by this share of it."""

    baseline: Baseline
    share: float
    outcomes: Outcomes


@dataclass(frozen=True, eq=False)
class Forecaster:
    """The baseline that all of one fit's scenarios share.

    Solutions and standard errors are found with few draws, and the outcomes are then read from many.
    """

    fit: FittedNetwork
    scenarios: Sequence[Scenario]
    seed: Seed
    asked_draws: int | None = None

    @cached_property
    def _everyone(self) -> int:
        arrivals = [int((each.origins == NEWCOMER).sum()) for each in self.scenarios if each.origins is not None]
        return self.fit.observed.population.size + max(arrivals, default=0)

    @cached_property
    def can_draw(self) -> bool:
        game = self.fit.game
        is_small = self._everyone <= limits.INDIVIDUALS or not game.has_smooth_form
        if all(term.separable for term in game.terms):
            return is_small
        # Draws give two links the same value together for every sender. Under mutual consent, that value also
        # depends on who would accept this sender.
        return is_small and game.directed and not game.design(self.fit.beliefs).varies_by_sender

    @cached_property
    def draws(self) -> int:
        return max(2, self.asked_draws or int(np.clip(_DRAWN_PEOPLE / self._everyone, 32, 400)))

    @cached_property
    def _rough_draws(self) -> int:
        return min(self.draws, 2 * int(np.clip(_ROUGH_PEOPLE / 2 / self._everyone, 2, 32)))

    def _play(self, world: World) -> Play:
        drawer = Drawer(world, self.fit.observed, self.fit.theta, self._everyone, self.seed) if self.can_draw else None
        return (SmoothPlay if world.game.has_smooth_form else DrawnPlay)(world, drawer, self._rough_draws)

    @cached_property
    def _fitted(self) -> Play:
        return self._play(World.of_the_fit(self.fit.game, self.fit.observed.population))

    @cached_property
    def _rough(self) -> Baseline:
        return self._fitted.baseline(self.fit.theta, self.fit.beliefs)

    @cached_property
    def _rough_outcomes(self) -> Outcomes:
        return self._fitted.outcomes_at_the_centre(self._rough.solution)

    @cached_property
    def _precise(self) -> Baseline:
        if self.fit.game.has_smooth_form:
            return self._rough
        return replace(self._fitted, draws=self.draws).baseline(self.fit.theta, self.fit.beliefs)

    @cached_property
    def outcomes(self) -> Outcomes:
        return replace(self._fitted, draws=self.draws).outcomes(self._precise.solution)

    @cached_property
    def degrees(self) -> Degrees:
        return degrees_of(self._precise.solution)

    @cached_property
    def _is_stable(self) -> bool:
        equation = Move(self._rough, self._fitted.responder, self.fit.theta, False).equation(EQUILIBRIUM)
        return equation.feedback(self._rough.solution) < 1

    def result(self, scenario: Scenario) -> Result:
        world = self._fitted.world
        if scenario.people is not None and scenario.origins is not None:
            world = world.with_people(scenario.people, scenario.origins)
        elif not (scenario.parameters or scenario.shift):
            unchanged = {name: Change(each.value, each.value, 0.0, 0.0) for name, each in self.outcomes.items()}
            both = (DIRECT, EQUILIBRIUM)
            return Result(dict.fromkeys(both, unchanged), dict.fromkeys(both, self.degrees))

        play = self._play(world)
        move = self._move(scenario, self._rough, play)
        direct = move.direct()
        responses = {DIRECT: self._response(scenario, DIRECT, play, direct, 0.0)} if direct else {}
        tipping = None
        positions = list(world.game.spillovers)
        has_spillovers = self.fit.theta[positions].any() or move.theta[positions].any()
        surplus_needs_beliefs = world.game.has_smooth_form and not world.game.directed  # About who would accept.
        if not (has_spillovers or surplus_needs_beliefs):
            responses |= {EQUILIBRIUM: responses[DIRECT]} if direct else {}
        elif isinstance(found := move.equilibrium() if self._is_stable else Tipping(0.0), Tipping):
            tipping = found if direct else None
        else:
            responses[EQUILIBRIUM] = self._response(scenario, EQUILIBRIUM, play, *found)
        stopped = [changes[STOPPED].value for changes, _ in responses.values() if STOPPED in changes]
        return Result(
            {name: changes for name, (changes, _) in responses.items()},
            {name: degrees_of(solution) for name, (_, solution) in responses.items()},
            tipping,
            max(stopped, default=0.0),
        )

    def _move(self, scenario: Scenario, baseline: Baseline, play: Play) -> Move:
        theta = changed_coefficients(scenario, self.fit.game.names, baseline.solution.theta)
        return Move(baseline, play.responder, theta, scenario.holds_degree)

    def _response(
        self, scenario: Scenario, response: str, play: Play, rough: Solution, feedback: float
    ) -> tuple[dict[str, Change], Solution]:
        variances = self._variances(scenario, response, play, rough)
        precise = replace(play, draws=self.draws)
        solution = rough
        if self._precise is not self._rough:
            move = self._move(scenario, self._precise, precise)
            start = self._carried_over(rough, self._rough, self._precise, play.world)
            equation = move.equation(response)
            solution = equation.solve(start) or equation.tried(start)

        # One draw's luck moves the beliefs too, and so comes back multiplied.
        multiplier = 1 / (1 - np.clip(feedback, 0, _STRONGEST_FEEDBACK)) if solution.reaction.drawn else 1
        changes = {}
        for name, after in precise.outcomes(solution).items():
            before = self.outcomes[name]
            luck = multiplier * np.std(after.deviations - before.deviations) / np.sqrt(max(len(after.above) - 1, 1))
            changes[name] = Change(before.value, after.value, float(np.sqrt(variances[name] + luck**2)), float(luck))
        if scenario.holds_degree:  # The solution holds it to within its tolerance.
            changes[MEAN_DEGREE] = Change(self.outcomes[MEAN_DEGREE].value, self.outcomes[MEAN_DEGREE].value, 0.0, 0.0)
        if scenario.parameters or scenario.shift or scenario.holds_degree:  # Other tastes are another yardstick.
            changes[SURPLUS] = Change(self.outcomes[SURPLUS].value, np.nan, np.nan, np.nan)
        return changes, solution

    @staticmethod
    def _carried_over(solution: Solution, its: Baseline, other: Baseline, world: World) -> State:
        """A start that lies as far from the other baseline as the solution does from its own."""
        difference = world.carried(other.solution.state.index - its.solution.state.index)
        return replace(solution.state, index=solution.state.index + np.where(world.is_new, 0, difference))

    def _axes(self) -> Iterator[Array]:
        """Independent errors of one standard deviation, whose outer products add up to the covariance."""
        assert self.fit.covariance is not None
        spread = np.sqrt(self.fit.covariance.diagonal())
        units = np.where(spread > 0, spread, 1)
        values, vectors = np.linalg.eigh(self.fit.covariance / units / units[:, None])
        for value, vector in zip(values, vectors.T, strict=True):
            if value > _NO_VARIANCE:
                yield np.sqrt(value) * vector * spread

    def _is_in_range(self, error: Array) -> bool:
        """Whether the coefficients of dependence stay in their range, a step along this error and in every scenario."""
        game = self.fit.game
        theta = self.fit.theta + self._fitted.step * error
        tried = [theta, *(changed_coefficients(scenario, game.names, theta) for scenario in self.scenarios)]
        return all(Weights.exist(game, each) for each in tried)

    def _legs(self, axis: Array) -> list[Array]:
        """Parts that add up to the axis, each of which has room for a whole step one way or the other.

        Two variances near 0 can block both ways, and a short step's drawn slope would be mostly noise.
        """
        if self._is_in_range(axis) or self._is_in_range(-axis):
            return [axis]
        is_blocked = np.array([not self._is_in_range(alone) for alone in np.diag(axis)])
        return [leg for leg in (axis * ~is_blocked, axis * is_blocked) if leg.any()]

    def _shaken(self, leg: Array) -> _Shaken | None:
        """Where a coefficient of dependence would leave its range, the step goes the other way, or is shorter."""
        play = replace(self._fitted, is_near=True)
        share = next((share for share in _SHARES_OF_A_STEP if self._is_in_range(share * leg)), None)
        if share is None:
            return None
        baseline = play.moved_baseline(self._rough, self.fit.theta + share * play.step * leg)
        if baseline is None:
            return None
        return _Shaken(baseline, share, play.outcomes_one_error_on(self._rough.solution, baseline.solution))

    def _variances(self, scenario: Scenario, response: str, play: Play, centre: Solution) -> dict[str, float]:
        """Of each change, from the estimates' error. Squaring a drawn slope would count its noise as variance, so the
        slopes from two halves of the draws are multiplied.
        """
        after = play.outcomes_at_the_centre(centre)
        before = self._rough_outcomes
        if self.fit.covariance is None:
            return dict.fromkeys(after, np.nan)
        play = replace(play, is_near=True)

        def slopes(leg: Array) -> Array:
            """[outcome, half of the draws]."""
            if (shaken := self._shaken(leg)) is None:
                return np.full((len(after), 2), np.nan)
            equation = self._move(scenario, shaken.baseline, play).equation(response)
            start = self._carried_over(centre, self._rough, shaken.baseline, play.world)
            if (moved := equation.solve(start, near=centre, accuracy=play.accuracy)) is None:
                return np.full((len(after), 2), np.nan)
            outcomes = play.outcomes_one_error_on(centre, moved)
            differences = [
                outcomes[name].halves - after[name].halves - (shaken.outcomes[name].halves - before[name].halves)
                for name in after
            ]
            return np.array(differences) / shaken.share

        def products(axis: Array) -> Array:
            return np.sum([slopes(leg) for leg in self._legs(axis)], axis=0).prod(axis=1)

        axes = list(self._axes())
        by_axis = track(threaded(products, axes), f"Standard errors of {scenario.name}", len(axes))
        return dict(zip(after, np.maximum(sum(by_axis, np.zeros(len(after))), 0).tolist(), strict=True))
