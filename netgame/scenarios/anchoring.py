"""The anchored equation: people respond to beliefs that move, in log odds, as far as their own probabilities do."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from netgame.common.arrays import Array
from netgame.model.game import Design, Payoffs
from netgame.model.shocks import SHOCKS
from netgame.scenarios.responses import Reaction, Responder

_MEMORY = 5
_ROUNDS = 40
_PATIENT_ROUNDS = 400
_LONGEST_STEP = 0.5  # Of Anderson's extrapolation.
_BRACKETS = (1, 2, 4, 8, 16)  # Shifts of the constant.
_GROWTH = 1.5  # A gap that grows by so much is running away.
_LEAST_ELASTICITY = 0.1
_EXHAUSTED = 0.02  # What is left of a direction in Arnoldi's method when it holds nothing new.


@dataclass(frozen=True, eq=False)
class State:
    """The index [s, t], and the shift in the constant that holds the mean degree."""

    index: Array
    shift: float = 0.0

    @classmethod
    def of(cls, vector: Array, like: "State") -> "State":
        return cls(vector[:-1].reshape(like.index.shape), float(vector[-1]))

    @property
    def vector(self) -> Array:
        return np.append(self.index, self.index.dtype.type(self.shift))


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """`reaction` is the response to `state`, and `gap` how far that still is from it, as a vector."""

    equation: "AnchoredEquation"
    state: State
    reaction: Reaction
    gap: Array

    @property
    def theta(self) -> Array:
        return self.equation.shifted(self.state)


@dataclass(frozen=True, eq=False)
class AnchoredEquation:
    """In the cells that are `moving`, a belief's log odds are the probability's plus `gaps`. Elsewhere it is `held`.

    `mean_degree` is the one that the constant is to hold, if any. `offset` is added to utility, to make a change by
    degrees.
    """

    responder: Responder
    theta: Array
    held: Array
    gaps: Array
    moving: Array
    mean_degree: float | None = None
    offset: Array | None = None

    @cached_property
    def _has_moving_beliefs(self) -> bool:
        game = self.responder.world.game
        return bool(self.moving.any()) and (bool(game.spillovers) or not game.directed)

    @cached_property
    def _held_design(self) -> Design:
        return self.responder.world.game.design(self.held)

    def beliefs(self, index: Array) -> Array:
        log_odds = self.responder.world.game.shocks.log_odds(index)[0]
        moved = SHOCKS["logistic"].cdf(self.gaps + log_odds)
        return np.where(self.moving & np.isfinite(self.gaps), moved, self.held)  # A belief of 0 or 1 stays.

    def shifted(self, state: State) -> Array:
        return self.theta + state.shift * (np.arange(len(self.theta)) == 0)

    def payoffs(self, state: State) -> Payoffs:
        game = self.responder.world.game
        design = game.design(self.beliefs(state.index)) if self._has_moving_beliefs else self._held_design
        payoffs = design.payoffs(self.shifted(state))
        return payoffs if self.offset is None else payoffs.changed(utility=payoffs.utility + self.offset)

    def tried(self, state: State) -> FixedPoint:
        reaction = self.responder.react(self.payoffs(state), state.index)
        step = 0.0
        if self.mean_degree is not None:
            step = np.log(self.mean_degree / max(reaction.mean_degree, 1e-12)) / self._elasticity(reaction.index)
            step = float(np.clip(step, -2, 2))
        return FixedPoint(self, state, reaction, State(reaction.index + step, state.shift + step).vector - state.vector)

    def _elasticity(self, index: Array) -> float:
        """Of the mean degree in the constant, roughly. An undirected link needs two proposals."""
        world = self.responder.world
        shocks = world.game.shocks
        of_one = world.total(shocks.density(index)) / max(world.total(shocks.cdf(index)), 1e-12)
        return max(of_one * (1 if world.game.directed else 2), _LEAST_ELASTICITY)

    def _weights(self, *indices: Array) -> Array:
        """Their square measures a vector: by the links that each cell has, and the shift as all of them."""
        world = self.responder.world
        links = world.pairs * sum(world.game.shocks.density(index) for index in indices) + 1e-12
        return np.sqrt(np.append(links / links.sum(), 1)).astype(indices[0].dtype)

    def solve(self, start: State, *, near: FixedPoint | None = None, accuracy: float = 0.0) -> FixedPoint | None:
        """By Anderson's method, or None if the gap grows, as it does past a tipping point.

        Beside the solution `near` of a like equation, its own last gap is allowed for, and the first gap need only
        shrink to the share `accuracy`.
        """
        current = self.tried(start)
        is_explicit = not (self.responder.needs_own_links or self._has_moving_beliefs or self.mean_degree)
        if is_explicit:
            return replace(current, state=State(current.reaction.index), gap=0 * current.gap)
        slack = 0.0 if near is None else near.gap
        weights = self._weights(start.index, current.reaction.index)
        images: list[Array] = []
        gaps: list[Array] = []
        least = np.inf
        goal = self.responder.tolerance
        for turn in range(_ROUNDS):
            gap = current.gap - slack
            size = float(np.linalg.norm(weights * gap))
            goal = max(goal, accuracy * size) if turn == 0 else goal
            if size <= goal:
                return current
            if not size <= _GROWTH * max(least, 10 * goal) and turn > 2:
                return None
            least = min(least, size)
            images = [*images[-_MEMORY:], current.state.vector + gap]
            gaps = [*gaps[-_MEMORY:], weights * gap]
            current = self.tried(State.of(_extrapolated(images, gaps, weights), start))
        return current if least <= 10 * goal else None  # Draws are step functions, and may not get closer.

    def come_to_rest(self, start: State) -> FixedPoint | None:
        """Wherever gradual adjustment leads, however far that is."""
        state = start
        for _ in range(_PATIENT_ROUNDS):
            current = self.tried(state)
            if np.linalg.norm(self._weights(state.index) * current.gap) <= 100 * self.responder.tolerance:
                return current
            state = State.of(state.vector + current.gap / 2, start)
        return None

    def with_degree_held(self, start: State) -> FixedPoint | None:
        """The solution by a bracketed search for the constant, for when moving it with the beliefs fails."""
        from scipy import optimize

        free = replace(self, mean_degree=None)
        solutions: list[FixedPoint] = []

        def excess(shift: float) -> float:
            state = State(start.index + (shift - start.shift), shift)
            if (found := free.solve(state) or free.come_to_rest(state)) is None:
                raise ValueError("People's choices do not settle at this constant.")
            solutions.append(replace(found, equation=self, state=replace(found.state, shift=shift)))
            return found.reaction.mean_degree - (self.mean_degree or 0)

        with suppress(ValueError):
            way = -np.sign(excess(start.shift))
            far = next(
                shift
                for step in _BRACKETS
                if way * excess(shift := start.shift + way * step) >= 0 or step == _BRACKETS[-1]
            )
            optimize.brentq(excess, start.shift, far, xtol=self.responder.tolerance)
            return solutions[-1]
        return None

    def feedback(self, solution: FixedPoint) -> float:
        """The largest real eigenvalue of a round of responses, at a fixed constant, by Arnoldi's method."""
        state = solution.state
        probe = self.responder.probe
        weights = self._weights(state.index)[:-1].reshape(state.index.shape)
        basis = [np.ones_like(state.index)]
        hessenberg = np.zeros((self.responder.probes + 1, self.responder.probes))
        for step in range(self.responder.probes):
            moved = replace(state, index=state.index + probe * basis[-1])
            image = (self.tried(moved).reaction.index - solution.reaction.index) / probe
            for place, earlier in enumerate(basis):
                hessenberg[place, step] = np.vdot(weights * earlier, weights * image)
                image = image - float(hessenberg[place, step]) * earlier
            left = hessenberg[step + 1, step] = float(np.linalg.norm(weights * image))
            if left < _EXHAUSTED:
                break
            basis.append(image / left)
        return float(np.linalg.eigvals(hessenberg[: step + 1, : step + 1]).real.max())


def _extrapolated(images: list[Array], gaps: list[Array], weights: Array) -> Array:
    """The mix of the last images whose gaps cancel best."""
    if len(gaps) == 1:
        return images[-1]
    changes = np.diff(gaps, axis=0)
    mix = np.linalg.lstsq((changes @ changes.T).astype(float), changes @ gaps[-1], rcond=1e-10)[0]
    step = mix.astype(changes.dtype) @ np.diff(images, axis=0)
    return images[-1] - step / max(1.0, float(np.linalg.norm(weights * step)) / _LONGEST_STEP)


def gaps_between(beliefs: Array, log_odds: Array) -> Array:
    """Infinite where a belief is 0 or 1."""
    return (special.logit(beliefs) - log_odds).astype(log_odds.dtype)
