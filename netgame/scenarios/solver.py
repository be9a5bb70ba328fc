"""Scenarios' outcomes, their changes from the baseline, and the standard errors of those."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from netgame.common import limits
from netgame.common.arrays import Seed
from netgame.errors import InputError
from netgame.fitted import FittedGame
from netgame.model.network import Network
from netgame.runtime.resources import check_pairs
from netgame.scenarios.anchoring import DIRECT, EQUILIBRIUM, Baseline, FixedPoint, Move, Tipping
from netgame.scenarios.changes.scenario import NEWCOMER, Scenario
from netgame.scenarios.outcomes import STOPPED, Degrees, Outcomes, degrees_of
from netgame.scenarios.uncertainty import (
    DeltaMethod,
    DrawnPlay,
    Play,
    Slopes,
    SmoothPlay,
    carried_over,
    changed_coefficients,
    move_from,
    variance_from,
)
from netgame.scenarios.world import Drawer, World
from netgame.simulation.copula import Copula
from netgame.simulation.dependence import kinds

# People in all the draws together: a larger network is its own average.
_DRAWN_PEOPLE = 80_000
_PEOPLE_AT_LEAST = 32 * limits.INDIVIDUALS
_ROUGH_PEOPLE = 12_000
_FEWEST_POOLED_DRAWS = 8
_STRONGEST_FEEDBACK = 0.95
_NOISE_SHARE = 0.15  # Of a variance. Above it, the slopes are taken again with more draws,
_MORE_DRAWS = 4  # this many times as many.
_CLOSENESS_BYTES = 16  # For each pair of people among types.
_PAIR_BYTES = 600  # Measured at the peak, and rounded down.


@dataclass(frozen=True, eq=False)
class Answer:
    """One network's outcomes before and after one response to a scenario.

    `slopes` is None if the estimates' error is unknown. Feedback multiplies the draws' luck by `multiplier`.
    """

    before: Outcomes
    after: Outcomes
    slopes: Mapping[str, Slopes] | None
    degrees: Degrees
    multiplier: float = 1.0


@dataclass(frozen=True, eq=False)
class ScenarioResult:
    """One network's answers to a scenario, by response. `tipping` says why there is no equilibrium."""

    answers: Mapping[str, Answer]
    tipping: Tipping | None = None

    @property
    def stopped_share(self) -> float:
        return max((each.after[STOPPED].value for each in self.answers.values() if STOPPED in each.after), default=0.0)


@dataclass(frozen=True, eq=False)
class ScenarioSolver:
    """The baseline that all of one fit's scenarios share.

    `observed` is the fit's network with all the run's covariates. Solutions and standard errors are found with few
    draws, and the outcomes are then read from many.
    """

    fit: FittedGame
    observed: Network
    scenarios: Sequence[Scenario]
    seed: Seed
    asked_draws: int | None = None
    pooled_people: int = 0  # Those of all the networks, if this is one of several that are added up.
    _propagations: dict[int, DeltaMethod] = field(default_factory=dict)

    @cached_property
    def _everyone(self) -> int:
        arrivals = [int((each.origins == NEWCOMER).sum()) for each in self.scenarios if each.origins is not None]
        return self.observed.population.size + max(arrivals, default=0)

    @cached_property
    def can_draw(self) -> bool:
        game = self.fit.as_fitted
        is_small = self._everyone <= limits.INDIVIDUALS or not game.has_smooth_form
        if game.separable:
            return is_small
        # Draws give two links the same value together for every sender. Under mutual consent, that value also
        # depends on who would accept this sender.
        return is_small and game.directed and not self.fit.design.varies_by_sender

    @cached_property
    def draws(self) -> int:
        fewest = _FEWEST_POOLED_DRAWS if self.pooled_people else int(np.clip(_PEOPLE_AT_LEAST / self._everyone, 4, 32))
        return max(
            2, self.asked_draws or int(np.clip(_DRAWN_PEOPLE / (self.pooled_people or self._everyone), fewest, 400))
        )

    @cached_property
    def _rough_draws(self) -> int:
        fewest = 1 if self._everyone > limits.INDIVIDUALS else 2  # In each half.
        return min(self.draws, 2 * int(np.clip(_ROUGH_PEOPLE / 2 / (self.pooled_people or self._everyone), fewest, 32)))

    def _play(self, world: World) -> Play:
        drawer = Drawer(world, self.observed, self.fit.theta, self._everyone, self.seed) if self.can_draw else None
        return (SmoothPlay if world.game.has_smooth_form else DrawnPlay)(world, drawer, self._rough_draws)

    @cached_property
    def _fitted(self) -> Play:
        return self._play(World.of_the_fit(self.fit.as_fitted, self.observed.population))

    @cached_property
    def _rough(self) -> Baseline:
        return self._fitted.baseline(self.fit)

    @cached_property
    def _precise(self) -> Baseline:
        """The baseline with all the draws. Formulas find the same one whatever the draws."""
        return self._rough if self._fitted.is_exact else replace(self._fitted, draws=self.draws).baseline(self.fit)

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

    def result(self, scenario: Scenario, *, changes_others: bool = False) -> ScenarioResult:
        """The network's answers to the scenario, which `changes_others` among the networks that are added up."""
        world = self._fitted.world
        if scenario.people is not None and scenario.origins is not None:
            world = world.with_people(scenario.people, scenario.origins)
        elif not scenario.changes_something:
            return ScenarioResult(dict.fromkeys((DIRECT, EQUILIBRIUM), self._unchanged(with_slopes=changes_others)))

        play = self._play(world)
        move = move_from(self._rough, scenario, play)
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
        return ScenarioResult(responses, tipping)

    def _unchanged(self, *, with_slopes: bool) -> Answer:
        """The baseline as an answer. Its slopes cancel, unless other networks change its weight among them all."""
        still = np.zeros((len(self.fit.theta), 2, 2))
        slopes: Mapping[str, Slopes] | None = dict.fromkeys(self.outcomes, Slopes(still, still))
        if with_slopes:
            slopes = None if self.fit.root is None else self._propagation(self._rough_draws).slopes_of_no_change
        return Answer(self.outcomes, self.outcomes, slopes, self.degrees)

    def _propagation(self, draws: int) -> DeltaMethod:
        """The delta method with so many draws. Beliefs that are past tipping cannot follow the coefficients."""
        assert self.fit.root is not None
        if draws not in self._propagations:
            play = replace(self._fitted, draws=draws)
            baseline = self._rough if play.is_exact or draws == self._rough_draws else play.baseline(self.fit)
            with_beliefs = not self.fit.as_fitted.directed or (bool(self.fit.as_fitted.spillovers) and self._is_stable)
            self._propagations[draws] = DeltaMethod(play, baseline, self.fit.root, self.scenarios, with_beliefs)
        return self._propagations[draws]

    def _solved_again(
        self, scenario: Scenario, response: str, play: Play, rough: FixedPoint, baseline: Baseline
    ) -> FixedPoint:
        """The rough solution with the draws of `play`, against the baseline that those give."""
        if baseline is self._rough:
            return rough
        start = carried_over(rough, self._rough, baseline, play.world)
        equation = move_from(baseline, scenario, play).equation(response)
        return equation.solve(start) or equation.tried(start)

    def _slopes(
        self, scenario: Scenario, response: str, play: Play, rough: FixedPoint, luck: Mapping[str, float]
    ) -> dict[str, Slopes] | None:
        """Each outcome's slopes in the estimates' error. They are taken again with more draws if their noise shows.

        Among many networks that noise averages out.
        """
        if self.fit.root is None:
            return None
        for draws in (self._rough_draws, _MORE_DRAWS * self._rough_draws):
            propagation = self._propagation(draws)
            own = replace(play, draws=draws)
            centre = self._solved_again(scenario, response, own, rough, propagation.baseline)
            found = propagation.slopes(scenario, response, own, centre)
            changes = {name: each.of_the_change for name, each in found.items()}
            is_noisy = any(
                each.var(axis=1).sum() > _NOISE_SHARE * (variance_from(each) + luck[name] ** 2)
                for name, each in changes.items()
            )
            if not is_noisy or draws >= self.draws or self.pooled_people:
                break
        return found

    def _response(self, scenario: Scenario, response: str, play: Play, rough: FixedPoint, feedback: float) -> Answer:
        precise = replace(play, draws=self.draws)
        solution = self._solved_again(scenario, response, precise, rough, self._precise)
        after = precise.outcomes(solution)
        before = self.outcomes
        # One draw's luck moves the beliefs too, and so comes back multiplied.
        multiplier = 1 / (1 - np.clip(feedback, 0, _STRONGEST_FEEDBACK)) if solution.reaction.drawn else 1
        luck = {name: float(multiplier * after[name].error_of_change(before[name])) for name in after}
        slopes = self._slopes(scenario, response, play, rough, luck)
        return Answer(before, after, slopes, degrees_of(solution), float(multiplier))


def check_scenario(scenario: Scenario, fit: FittedGame) -> None:
    """Raise InputError for a scenario that cannot be played."""
    assert fit.observed is not None
    game = fit.game
    try:
        Copula.of(game, changed_coefficients(scenario, game.names, fit.theta))
    except ValueError as error:
        raise InputError(f"scenarios.{scenario.name}: {error}.") from None
    size = fit.observed.population.size if scenario.people is None else scenario.people.size
    has_groups = any(kinds()[name].joins_groups for name in game.dependence)
    is_by_pair = game.population.individual or has_groups or (not game.has_smooth_form and size <= limits.INDIVIDUALS)
    limit = limits.INDIVIDUALS if is_by_pair else limits.DRAWN_PEOPLE
    if size > limit and (is_by_pair or not game.has_smooth_form):
        raise InputError(
            f"scenarios.{scenario.name}: it has {size:,} people, and this game's limit is {limit:,}. Add fewer."
        )
    if is_by_pair:
        check_pairs(
            size,
            _PAIR_BYTES if game.population.individual else _CLOSENESS_BYTES,
            f"scenarios.{scenario.name}",
            "Add fewer people",
        )

    most = min(size - 1, game.max_links or size)
    degree = len(fit.observed.sources) / fit.observed.senders.sum()
    if scenario.holds_degree and degree >= most:
        raise InputError(
            f"scenarios.{scenario.name}: 'hold' asks for a mean degree of {degree:.1f}, and nobody there can have more "
            f"than {most} links. Leave 'hold' out, or remove fewer people."
        )
