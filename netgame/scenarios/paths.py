"""From the baseline to a scenario: the direct response, and the equilibrium that is followed from the fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array
from netgame.common.floats import positive
from netgame.scenarios.anchoring import AnchoredEquation, FixedPoint, State, gaps_between
from netgame.scenarios.responses import Responder

DIRECT = "direct"
EQUILIBRIUM = "equilibrium"

_SHORTEST_STRIDE = 1 / 40
_STRONG_FEEDBACK = 0.4
_FURTHEST = 2.0  # In the index. A stride that moves it further may have leapt to another equilibrium.


@dataclass(frozen=True, eq=False)
class Baseline:
    """The fit's people responding to its beliefs."""

    solution: FixedPoint
    beliefs: Array

    @cached_property
    def gaps(self) -> Array:
        shocks = self.solution.equation.responder.world.game.shocks
        return gaps_between(self.beliefs, shocks.log_odds(self.solution.state.index)[0])


@dataclass(frozen=True, eq=False)
class Tipping:
    """The share of a change at which the equilibrium that starts from the baseline was lost.

    It `is_certain` if the feedback was near 1 there. Otherwise it may be the solver that failed.
    """

    share: float
    is_certain: bool = True


@dataclass(frozen=True, eq=False)
class Move:
    """One scenario's world and coefficients, set against a baseline."""

    baseline: Baseline
    responder: Responder
    theta: Array
    holds_degree: bool

    def equation(self, response: str) -> AnchoredEquation:
        """A new pair has no gap, and even in the direct response its belief is its own probability."""
        world = self.responder.world
        return AnchoredEquation(
            self.responder,
            self.theta,
            held=world.carried(self.baseline.beliefs),
            gaps=np.where(world.is_new, 0, world.carried(self.baseline.gaps)),
            moving=world.is_new | (response == EQUILIBRIUM),
            mean_degree=self.baseline.solution.reaction.mean_degree if self.holds_degree else None,
        )

    @cached_property
    def start(self) -> State:
        world = self.responder.world
        index = world.carried(self.baseline.solution.state.index)
        return State(np.where(world.is_new, world.game.dyadic_utility(self._old_theta), index).astype(index.dtype))

    @property
    def _old_theta(self) -> Array:
        return self.baseline.solution.theta

    def direct(self) -> FixedPoint | None:
        equation = self.equation(DIRECT)
        found = equation.solve(self.start) or equation.come_to_rest(self.start)
        return found or (equation.with_degree_held(self.start) if self.holds_degree else None)

    def equilibrium(self) -> tuple[FixedPoint, float] | Tipping:
        """The solution and its feedback. The change is made by degrees, in strides that shrink where they fail."""
        equation = self.equation(EQUILIBRIUM)
        offset = self._undoing(equation)
        state = self.start
        reached = 0.0
        stride = 1.0
        last = None
        while stride >= _SHORTEST_STRIDE:
            share = min(1.0, reached + stride)
            partly = equation
            if share < 1:
                theta = self._old_theta + share * (self.theta - self._old_theta)
                partly = replace(equation, theta=theta, offset=None if offset is None else (1 - share) * offset)
            found = partly.solve(state) or (partly.with_degree_held(state) if self.holds_degree else None)
            if (
                found is None
                or self._has_leapt(found, state, share - reached)
                or (feedback := partly.feedback(found)) >= 1
            ):
                stride = (share - reached) / 2
            elif share == 1:
                return found, feedback
            else:
                state = found.state
                reached = share
                last = found
        # Where the search stopped, links must feed on themselves for this to be the model's doing.
        nearest = found or last or partly.tried(state)
        is_certain = nearest.equation.feedback(nearest) > _STRONG_FEEDBACK
        return Tipping(reached + stride if reached else 0.0, is_certain)  # Halfway to the nearest share that failed.

    def _has_leapt(self, found: FixedPoint, start: State, stride: float) -> bool:
        """Whether a stride has moved so far that it may have reached another equilibrium."""
        if stride / 2 < _SHORTEST_STRIDE:
            # The change itself may be that large, as where some links are ruled out. Only its feedback then counts.
            start = replace(start, index=found.equation.tried(start).reaction.index)
        if self.holds_degree:  # The constant may have far to go, and that is no leap.
            start = State(start.index + (found.state.shift - start.shift))
        return not self._distance(found.state, start) < _FURTHEST

    def _distance(self, one: State, other: State) -> float:
        world = self.responder.world
        links = world.pairs * positive(world.game.shocks.cdf(other.index).astype(float))
        return float(np.sqrt(np.vdot(links, np.square(one.index - other.index)) / links.sum()))

    def _undoing(self, equation: AnchoredEquation) -> Array | None:
        """The addition to utility that would undo what the changes in the people do to the index."""
        if self.responder.world.fitted is None:
            return None
        unchanged = replace(equation, theta=self._old_theta, mean_degree=None)
        return self.start.index - unchanged.tried(self.start).reaction.index
