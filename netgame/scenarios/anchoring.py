"""The anchored equation, and following its solution from the baseline to a scenario."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import special

from netgame.common.arrays import Array, positive
from netgame.model.game import Design, Payoffs
from netgame.model.shocks import SHOCKS
from netgame.scenarios.world import Drawer, World
from netgame.simulation.links import Links
from netgame.simulation.sampler import DrawnBatch

# One round of best responses to given beliefs: by the smooth game's formula, or by drawing networks.

_LEVELLING_ROUNDS = 2
_LARGEST_LEVELLING = 3.0


@dataclass(frozen=True, eq=False)
class Reaction:
    """A link or proposal has probability F(`index`) [s, t]. `drawn` has the networks behind it, if there are any."""

    payoffs: Payoffs
    index: Array
    mean_degree: float
    drawn: list[DrawnBatch] = field(default_factory=list)

    @property
    def resolution(self) -> float:
        """The share by which one drawn link moves the mean degree. No search can be more exact than that."""
        return 1 / max(sum(len(batch.links.targets) for batch in self.drawn), 1) if self.drawn else 0.0


@dataclass(frozen=True, eq=False)
class Responder(ABC):
    world: World

    # Distances are root mean squares of the index, over links.
    tolerance: ClassVar[float]
    probe: ClassVar[float]  # The change by which the feedback is measured,
    probes: ClassVar[int]  # and in how many directions.
    needs_own_links: ClassVar[bool]  # Whether a round starts from the last round's index.

    @abstractmethod
    def react(self, payoffs: Payoffs, index: Array) -> Reaction: ...


@dataclass(frozen=True, eq=False)
class SmoothResponder(Responder):
    """One step toward the solution of equation (2)."""

    tolerance = 1e-8
    probe = 1e-5
    probes = 10
    needs_own_links = True

    def react(self, payoffs: Payoffs, index: Array) -> Reaction:
        game = self.world.game
        index = payoffs.base if payoffs.separable else payoffs.base + payoffs.auxiliary(game.shocks.cdf(index))
        links = game.links(game.shocks.cdf(index))
        return Reaction(payoffs, index, self.world.total(links) / self.world.size)


@dataclass(frozen=True, eq=False)
class DrawingResponder(Responder):
    """One round of best responses, found by drawing networks.

    Counting links is too noisy for one pair. So a pair's index is its utility plus its mean pull from the sender's
    drawn links. Each sender's is then levelled to give the drawn degree, which takes in a cap.
    """

    drawer: Drawer
    draws: int
    is_near: bool = False

    tolerance = 5e-4
    probe = 0.1
    probes = 3
    needs_own_links = False

    def react(self, payoffs: Payoffs, index: Array) -> Reaction:
        drawn = self.drawer.draw(payoffs, self.draws, is_near=self.is_near)
        links = sum(len(batch.links.targets) for batch in drawn)
        index = payoffs.utility.astype(np.float32)
        if self.world.game.spillovers:
            index = drawn_index(payoffs, [batch.links for batch in drawn])
        return Reaction(payoffs, index, links / self.draws / self.world.size, drawn)


def drawn_index(payoffs: Payoffs, drawn: Sequence[Links]) -> Array:
    """[s, t]: each link's utility plus its mean pull from the sender's drawn links, levelled to the drawn degrees."""
    from scipy import sparse

    population = payoffs.population
    index = payoffs.utility.astype(np.float32)
    draws = sum(len(links.out_degrees) for links in drawn)
    cells = np.concatenate([links.cells(population.types) for links in drawn])
    senders, receivers = np.divmod(cells, population.types)
    shares = (1 / (draws * population.counts)).astype(np.float32)
    if not payoffs.separable:
        links = sparse.csr_array((shares[senders], (senders, receivers)), index.shape)
        index = index + links @ payoffs.interaction[0].astype(np.float32)
    # Half a link keeps someone who never drew one from having an index of minus infinity.
    degrees = (np.bincount(senders, minlength=population.types) + 0.5) * shares
    partners = population.partners.astype(np.float32)
    shocks = payoffs.shocks
    for _ in range(_LEVELLING_ROUNDS):
        expected = np.vecdot(partners, shocks.cdf(index)) + np.finfo(np.float32).tiny
        elasticity = np.vecdot(partners, shocks.density(index)) / expected
        step = np.log(degrees / expected) / np.maximum(elasticity, 1 / _LARGEST_LEVELLING**2)
        index = index + np.clip(step, -_LARGEST_LEVELLING, _LARGEST_LEVELLING).astype(np.float32)[:, None]
    return index


# The anchored equation: people respond to beliefs that move, in log odds, as far as their own probabilities do.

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
    """A point in the search for a solution of the anchored equation.

    `reaction` is the response to `state`, and `gap` how far that still is from it, as a vector.
    """

    equation: "AnchoredEquation"
    state: State
    reaction: Reaction
    gap: Array

    @property
    def theta(self) -> Array:
        return self.equation.shifted(self.state)


@dataclass(frozen=True, eq=False)
class AnchoredEquation:
    """Equation (13): best responses to beliefs that move with people's own probabilities.

    In the cells that are `moving`, a belief's log odds are the probability's plus `gaps`. Elsewhere it is `held`.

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
        """The rough elasticity of the mean degree in the constant. An undirected link needs two proposals."""
        world = self.responder.world
        shocks = world.game.shocks
        of_one = world.total(shocks.density(index)) / max(world.total(shocks.cdf(index)), 1e-12)
        return max(of_one * (1 if world.game.directed else 2), _LEAST_ELASTICITY)

    def _weights(self, *indices: Array) -> Array:
        """The weights of the norm in which the fixed point's residual is measured.

        A cell counts in proportion to its expected links. The last entry, the constant's shift, counts as all cells
        together.
        """
        world = self.responder.world
        links = world.pairs * sum(world.game.shocks.density(index) for index in indices) + 1e-12
        return np.sqrt(np.append(links / links.sum(), 1)).astype(indices[0].dtype)

    def solve(self, start: State, *, near: FixedPoint | None = None, accuracy: float = 0.0) -> FixedPoint | None:
        """The solution by Anderson's method, or None if the gap grows, as it does past a tipping point.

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
        best = current
        goal = self.responder.tolerance
        if self.mean_degree is not None:
            goal = max(goal, current.reaction.resolution / self._elasticity(current.reaction.index))
        for turn in range(_ROUNDS):
            gap = current.gap - slack
            size = float(np.linalg.norm(weights * gap))
            goal = max(goal, accuracy * size) if turn == 0 else goal
            if size <= goal:
                return current
            if not size <= _GROWTH * max(least, 10 * goal) and turn > 2:
                break
            if size < least:
                least, best = size, current
            images = [*images[-_MEMORY:], current.state.vector + gap]
            gaps = [*gaps[-_MEMORY:], weights * gap]
            current = self.tried(State.of(_extrapolated(images, gaps, weights), start))
        return best if least <= 10 * goal else None  # Draws are step functions, and may not get closer.

    def come_to_rest(self, start: State) -> FixedPoint | None:
        """The point that gradual adjustment leads to, however far it is, or None if there is none."""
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
    """Each belief's log odds less the probability's. The gap is infinite where a belief is 0 or 1."""
    return (special.logit(beliefs) - log_odds).astype(log_odds.dtype)


# From the baseline to a scenario: the direct response, and the equilibrium that is followed from the fit.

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
        """The equation of this response. A new pair has no gap, so its belief is always its own probability."""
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
        found = equation.solve(self.start) or (equation.with_degree_held(self.start) if self.holds_degree else None)
        return found or equation.come_to_rest(self.start)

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
