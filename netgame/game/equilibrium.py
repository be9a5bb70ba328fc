"""Finding symmetric equilibria: many starts in the smooth game, then simulation for the finite one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from netgame.common.arrays import Array, Seed, generator
from netgame.common.floats import positive
from netgame.game.condition import EquilibriumCondition
from netgame.game.rule import climb
from netgame.model.game import Game, Payoffs
from netgame.runtime.progress import track

if TYPE_CHECKING:
    from netgame.game.finite import FiniteSimulator

# In probabilities.
_SAME_RULE = 1e-4
_SAME_SOLUTION = 1e-7
_ROUNDING = 1e-9
_EXACT_RESOLUTION = 1e-10

# Where searches begin.
_NO_LINKS = -50.0  # An index.
_WIDEST_LOG_ODDS = 6
_SPREAD_OF_TYPES = 1.5
_MIXTURES = (0.5, 0.1, 0.9)

_MOST_SIMULATIONS = 25
_PATIENCE = 12  # Simulations without a smaller gap. Searches that went on to converge have needed up to 7.
_UNRESOLVED_LINKS = 4  # Among all the draws.
_STEP_TOLERANCE = 1e-6
_ERROR_TOLERANCE = 5e-5
_OVERSHOOT = 0.5  # A step overshot if the gap reversed by more than this share.
_LENGTHENING = 1.5
_WIDEST_RATIO = 10  # By which one step may shrink a probability, or its complement.
_DISTINCT_ERRORS = 3


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """Probabilities proposals[s, t] that are a best response to themselves, with each type's expected value[s].

    `growth` and `radius` are the largest real part and modulus among the best response's eigenvalues. `local_only`
    says that some type would gain by a jump to a very different portfolio. The rest is as in `Simulated`.
    """

    game: Game
    payoffs: Payoffs
    proposals: Array
    value: Array
    growth: float
    radius: float
    local_only: bool = False
    errors: Array = field(default_factory=lambda: np.zeros((1, 1, 1)))
    joint: Array | None = None
    uncertified: int = 0
    value_errors: Array | None = None

    @property
    def stable(self) -> bool:
        return self.growth < 1

    @property
    def links(self) -> Array:
        return self.game.links(self.proposals)

    @property
    def index(self) -> Array:
        return self.game.shocks.index_of(self.proposals)

    @property
    def density(self) -> float:
        return self.game.population.density(self.links)

    @property
    def link_errors(self) -> Array:
        """The simulation error of `links`, in the form of `Simulated.errors`."""
        errors = self.errors * self.payoffs.acceptance
        return errors if self.game.directed else errors + errors.mT

    def distance(self, proposals: Array) -> float:
        """The mean absolute difference from other proposals[s, t]."""
        return self.game.population.density(np.abs(self.proposals - proposals))


def reached_from_empty(payoffs: Payoffs, proposals: Array) -> bool:
    """Whether proposals[s, t] are where people stop who add links one at a time."""
    return np.allclose(climb(payoffs, start=0.0).probabilities, proposals, atol=_SAME_RULE)


def smooth_equilibrium(game: Game, theta: Array, index: Array) -> Equilibrium | None:
    """The equilibrium at a solution index[s, t] of the condition, or None if people would not choose that solution."""
    condition = EquilibriumCondition(game, theta)
    response = condition.response(index)
    if not response.is_peak:
        return None
    local_only = bool(response.beaten().any())
    if local_only and not reached_from_empty(response.payoffs, response.probabilities):
        return None
    growth, radius = condition.reaction(response).extreme_eigenvalues()
    return Equilibrium(game, response.payoffs, response.probabilities, response.value, growth, radius, local_only)


def search(game: Game, theta: Array, starts: int, seed: Seed, hints: Sequence[Array] = ()) -> list[Equilibrium]:
    """The distinct smooth equilibria reached from `hints` and `starts` other beliefs, sparsest first."""
    condition = EquilibriumCondition(game, theta)
    cdf = game.shocks.cdf
    groups: list[list[Array]] = []  # The solutions that the search has found of each equilibrium.

    def attempt(index: Array) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            solution = condition.solve(index)
        if solution is None or any(np.abs(cdf(solution) - cdf(own[0])).max() <= _SAME_SOLUTION for own in groups):
            return
        same = next((own for own in groups if condition.holds_between(solution, own[0])), None)
        if same is None:
            groups.append([solution])
        else:
            same.append(solution)

    beginnings = [*map(game.shocks.index_of, hints), *_beginnings(condition, starts, seed)]
    for index in track(beginnings, "Searching for equilibria", len(beginnings)):
        attempt(index)
        attempt(condition.adjust(index))
    # Between two stable equilibria there is usually an unstable one.
    for first, second in list(combinations([own[0] for own in groups], 2))[:starts]:
        for share in _MIXTURES:
            attempt(game.shocks.index_of(share * cdf(first) + (1 - share) * cdf(second)))
    found = [min(own, key=condition.gap) for own in groups]
    equilibria = filter(None, (smooth_equilibrium(game, theta, index) for index in found))
    return sorted(equilibria, key=lambda equilibrium: equilibrium.density)


def _beginnings(condition: EquilibriumCondition, count: int, seed: Seed) -> list[Array]:
    """Indices [s, t] to start from: the game without spillovers, even beliefs from sparse to dense, and uneven ones."""
    shocks = condition.game.shocks
    types = condition.game.population.types
    random = generator(seed)
    isolated = condition.implied(np.full((types, types), _NO_LINKS))
    levels = 1 / (1 + np.exp(-np.linspace(-_WIDEST_LOG_ODDS, _WIDEST_LOG_ODDS, count // 2)))
    beginnings = [isolated, *(shocks.index_of(np.full((types, types), level)) for level in levels)]
    while len(beginnings) < count:
        by_type = random.normal(scale=_SPREAD_OF_TYPES, size=types)
        spread = by_type[:, None] + by_type + random.normal(size=(types, types))
        beginnings.append(spread + isolated * (len(beginnings) % 2))
    return beginnings


def finite_equilibrium(
    game: Game, theta: Array, proposals: Array, simulator: "FiniteSimulator", joint: Array | None = None
) -> Equilibrium | None:
    """The finite game's equilibrium near proposals[s, t], or None.

    This is Newton's method on simulated best responses, with the smooth game's derivative. It stops once beliefs
    and responses differ by less than the simulation can resolve, and gives up once they have long come no closer.
    """
    condition = EquilibriumCondition(game, theta)
    one_link = 1 / (simulator.draws * np.maximum(game.population.partners, 1))
    length = 1.0
    last_gap = np.zeros(proposals.shape)
    gap_sizes = []
    for _ in range(_MOST_SIMULATIONS):
        index = game.shocks.index_of(proposals)
        payoffs = game.design(proposals, joint).payoffs(theta)
        simulated = simulator.simulate(payoffs, index, with_joint=not game.directed)
        gap = simulated.probabilities - proposals
        noise = np.linalg.norm(simulated.errors, axis=0)
        resolution = _EXACT_RESOLUTION if payoffs.separable else noise / 2 + _UNRESOLVED_LINKS * one_link
        settled = (np.abs(gap) <= resolution).all() and (joint is None) == (simulated.joint is None)
        gap_sizes.append(game.population.density(np.abs(gap)))
        if not settled and np.argmin(gap_sizes) + _PATIENCE < len(gap_sizes):
            return None
        response = condition.response(index)
        reaction = condition.reaction(response.steadied())
        try:
            step = reaction.fixed_point(gap, tolerance=_STEP_TOLERANCE)
            errors = reaction.fixed_point(simulated.errors, tolerance=_ERROR_TOLERANCE) if settled else simulated.errors
        except np.linalg.LinAlgError:
            return None
        overshot = (gap * last_gap).sum() < -_OVERSHOOT * (last_gap * last_gap).sum()
        length = length / 2 if overshot else min(1.0, _LENGTHENING * length)
        last_gap = gap
        moved = np.clip(proposals + length * step, proposals / _WIDEST_RATIO, 1 - (1 - proposals) / _WIDEST_RATIO)
        if simulated.joint is not None:
            ratio = moved / positive(simulated.probabilities)
            joint = simulated.joint * ratio[:, :, None] * ratio[:, None, :]
        proposals = moved
        if settled:
            payoffs = game.design(proposals, joint).payoffs(theta)
            growth, radius = reaction.extreme_eigenvalues()
            return Equilibrium(
                game,
                payoffs,
                proposals,
                simulated.value,
                growth,
                radius,
                errors=errors,
                joint=joint,
                uncertified=simulated.uncertified,
            )
    return None


def distinct(equilibria: Sequence[Equilibrium]) -> list[Equilibrium]:
    """The equilibria, sparsest first, without those that agree within their simulation error."""
    kept: list[Equilibrium] = []
    for equilibrium in sorted(equilibria, key=lambda equilibrium: equilibrium.density):
        error = equilibrium.game.population.density(np.linalg.norm(equilibrium.errors, axis=0))
        margin = _DISTINCT_ERRORS * error + _ROUNDING
        if all(equilibrium.distance(other.proposals) > margin for other in kept):
            kept.append(equilibrium)
    return kept
