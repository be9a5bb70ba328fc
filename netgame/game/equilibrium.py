"""Finding symmetric equilibria: many starts in the smooth game, then simulation for the finite one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from netgame.common.arrays import Array, Seed, generator
from netgame.game.condition import Condition
from netgame.game.smooth import climb
from netgame.model.game import Game, Payoffs
from netgame.runtime.progress import track

if TYPE_CHECKING:
    from netgame.game.finite import Simulator

_MOST_SIMULATIONS = 25


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """`growth` and `radius` are the largest real part and modulus among the best response's eigenvalues."""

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
        return self.game.population.density(np.abs(self.proposals - proposals))


def reached_from_empty(payoffs: Payoffs, proposals: Array) -> bool:
    """Whether this is where people stop who add links one at a time."""
    return np.allclose(climb(payoffs, 0.0).probabilities, proposals, atol=1e-4)


def smooth_equilibrium(game: Game, theta: Array, index: Array) -> Equilibrium | None:
    """The equilibrium at a solution of the condition, or None if people would not choose that solution."""
    condition = Condition(game, theta)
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
    condition, cdf = Condition(game, theta), game.shocks.cdf
    found: list[Array] = []

    def attempt(index: Array) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            solution = condition.solve(index)
        if solution is not None and all(np.abs(cdf(solution) - cdf(other)).max() > 1e-7 for other in found):
            found.append(solution)

    beginnings = [*map(game.shocks.index_of, hints), *_beginnings(condition, starts, seed)]
    for index in track(beginnings, "Searching for equilibria", len(beginnings)):
        attempt(index)
        attempt(condition.adjust(index))
    # Between two stable equilibria there is usually an unstable one.
    for first, second in list(combinations(found, 2))[:starts]:
        for share in (0.5, 0.1, 0.9):
            attempt(game.shocks.index_of(share * cdf(first) + (1 - share) * cdf(second)))
    equilibria = filter(None, (smooth_equilibrium(game, theta, index) for index in found))
    return sorted(equilibria, key=lambda equilibrium: equilibrium.density)


def _beginnings(condition: Condition, count: int, seed: Seed) -> list[Array]:
    """The game without spillovers, then even beliefs from sparse to dense, then uneven ones."""
    shocks, types, random = condition.game.shocks, condition.game.population.types, generator(seed)
    isolated = condition.implied(np.full((types, types), -50.0))
    levels = 1 / (1 + np.exp(-np.linspace(-6, 6, count // 2)))
    beginnings = [isolated, *(shocks.index_of(np.full((types, types), level)) for level in levels)]
    while len(beginnings) < count:
        by_type = random.normal(scale=1.5, size=types)
        spread = by_type[:, None] + by_type + random.normal(size=(types, types))
        beginnings.append(spread + isolated * (len(beginnings) % 2))
    return beginnings


def finite_equilibrium(
    game: Game, theta: Array, proposals: Array, simulator: "Simulator", joint: Array | None = None
) -> Equilibrium | None:
    """Newton's method on simulated best responses, with the smooth game's derivative, from `proposals`.

    It stops once beliefs and responses differ by less than the simulation can resolve.
    """
    condition, partners = Condition(game, theta), game.population.partners
    one_link = 1 / (simulator.draws * np.maximum(partners, 1))
    length, last = 1.0, np.zeros(proposals.shape)
    for _ in range(_MOST_SIMULATIONS):
        index = game.shocks.index_of(proposals)
        payoffs = game.design(proposals, joint).payoffs(theta)
        simulated = simulator.simulate(payoffs, index, with_joint=not game.directed)
        gap = simulated.probabilities - proposals
        resolution = 1e-10 if payoffs.separable else np.linalg.norm(simulated.errors, axis=0) / 2 + 4 * one_link
        settled = (np.abs(gap) <= resolution).all() and (joint is None) == (simulated.joint is None)
        response = condition.response(index)
        reaction = condition.reaction(response.steadied())
        try:
            step = reaction.fixed_point(gap, tolerance=1e-6)
            errors = reaction.fixed_point(simulated.errors, tolerance=5e-5) if settled else simulated.errors
        except np.linalg.LinAlgError:
            return None
        overshot = (gap * last).sum() < -0.5 * (last * last).sum()
        length, last = (length / 2 if overshot else min(1.0, 1.5 * length)), gap
        moved = np.clip(proposals + length * step, proposals / 10, 1 - (1 - proposals) / 10)
        if simulated.joint is not None:
            ratio = moved / np.maximum(simulated.probabilities, 1e-300)
            joint = simulated.joint * ratio[:, :, None] * ratio[:, None, :]
        proposals = moved
        if settled:
            payoffs = game.design(proposals, joint).payoffs(theta)
            growth, radius = reaction.extreme_eigenvalues()
            return Equilibrium(
                game, payoffs, proposals, simulated.value, growth, radius, False, errors, joint, simulated.uncertified
            )
    return None


def distinct(equilibria: Sequence[Equilibrium]) -> list[Equilibrium]:
    """Sparsest first, without those that agree within their simulation error."""
    kept: list[Equilibrium] = []
    for equilibrium in sorted(equilibria, key=lambda equilibrium: equilibrium.density):
        margin = 3 * equilibrium.game.population.density(np.linalg.norm(equilibrium.errors, axis=0)) + 1e-9
        if all(equilibrium.distance(other.proposals) > margin for other in kept):
            kept.append(equilibrium)
    return kept
