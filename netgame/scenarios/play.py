"""How a fitted game's worlds are played and measured: by formulas with a few drawn outcomes, or by draws alone."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from netgame.common.arrays import Array
from netgame.fitted import FittedGame
from netgame.game.rule import climb
from netgame.game.smooth import respond
from netgame.scenarios.anchoring import AnchoredEquation, FixedPoint, State
from netgame.scenarios.drawing import Drawer
from netgame.scenarios.outcomes import Outcomes, Ratio, blurred_outcomes, drawn_outcomes, expected_outcomes
from netgame.scenarios.paths import Baseline
from netgame.scenarios.responses import DrawingResponder, Responder, SmoothResponder
from netgame.scenarios.world import World


@dataclass(frozen=True, eq=False)
class Play(ABC):
    """One world with so many draws. `drawer` is None where networks cannot be drawn."""

    world: World
    drawer: Drawer | None
    draws: int
    is_near: bool = False  # Whether it only tries small changes to what has been drawn.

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
        """Measured as those one error on are, so that the two can be subtracted."""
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
        """Formulas can take a short step, and draws need a long one to change many links."""

        def extended(start: Any, end: Any) -> Array:
            return start + (end - start) / self.step

        before = centre.reaction.payoffs
        after = moved.reaction.payoffs
        expected = expected_outcomes(centre)
        # The share itself is extended, since it is not linear in its two parts.
        outcomes = {
            name: Ratio.exact(extended(expected[name].value, ratio.value), 1.0)
            for name, ratio in expected_outcomes(moved).items()
        }
        if self.drawer is None:
            return outcomes
        utility = extended(before.utility, after.utility)
        payoffs = after.changed(utility=utility, interaction=extended(before.interaction, after.interaction))
        batches = self.drawer.draw(payoffs, self.draws, is_near=self.is_near)
        return blurred_outcomes(self.world, batches) | outcomes


@dataclass(frozen=True, eq=False)
class DrawnPlay(Play):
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
