"""Finding a game's symmetric equilibria, and selecting one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from netgame.common.arrays import Array, Seed, generator, positive
from netgame.config.schema import EquilibriumSearch
from netgame.errors import InputError, counted
from netgame.game.condition import EquilibriumCondition
from netgame.game.smooth import Response, best_rule, climb
from netgame.model.game import Game, Payoffs
from netgame.model.population import Population
from netgame.notices import Advice, Failure, Notice, uncertified_notices
from netgame.runtime.parallel import track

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


# From a game and its settings to its equilibria and the selected one.

_SHOCKS_FOR_AN_EQUILIBRIUM = 20_000_000
_CLIMBING_STEPS = 200
_COMPLETE = 0.99  # As a density.

_SMOOTH_AND_LOCAL = Advice(
    "To study it, set 'equilibrium.response: local' and 'equilibrium.probabilities: population'.",
    {"equilibrium.response": "local", "simulate.response": None, "equilibrium.probabilities": "population"},
)
_SMOOTH = Advice(
    "To study it, set 'equilibrium.probabilities: population'.", {"equilibrium.probabilities": "population"}
)
_LOCAL = Advice("Set 'equilibrium.response: local'.", {"equilibrium.response": "local", "simulate.response": None})


@dataclass(frozen=True, eq=False)
class Equilibria:
    found: list[Equilibrium]
    position: int
    notices: list[Notice] = field(default_factory=list)

    @property
    def selected(self) -> Equilibrium:
        return self.found[self.position]


def carried(beliefs: Array, source: Population, target: Population) -> Array:
    """Beliefs for another set of types. Cells of a new type get the mean."""
    positions = target.match(source)
    known = np.outer(positions >= 0, positions >= 0)
    return np.where(known, beliefs[np.ix_(positions, positions)], source.density(beliefs))


@dataclass(frozen=True, eq=False)
class Solver:
    """The search for equilibria of games that have a smooth form."""

    settings: EquilibriumSearch
    response: str
    seed: Seed

    rough_draws: ClassVar[int] = 256  # Of people of each type.
    has_cheap_intervals: ClassVar[bool] = True  # Whether they need no search for each coefficient.

    def expected_response(self, payoffs: Payoffs) -> tuple[Response, bool] | None:
        """The rough rule by which people propose, and whether some leave a sparse portfolio for a dense one.

        It is None where only drawn networks can tell.
        """
        sparse = climb(payoffs, 0.0, steps=_CLIMBING_STEPS)
        if self.response == "local":
            return sparse, False
        return best_rule(payoffs, steps=_CLIMBING_STEPS), bool(sparse.beaten().any())

    def rough(self) -> Self:
        """The same solver with few draws."""
        return replace(self, settings=self.settings.model_copy(update={"draws": self.rough_draws}))

    def runaway_density(self, game: Game, theta: Array, near: Array, smooth: Sequence[Equilibrium]) -> float | None:
        """The density that beliefs run away to from `near`, if links feed on themselves until none is left to add.

        `smooth` has the smooth game's equilibria.
        """
        sparsest = min((equilibrium.density for equilibrium in self._seeds(smooth)), default=0.0)
        return sparsest if sparsest > _COMPLETE else None

    def is_simulated(self, game: Game, theta: Array) -> bool:
        """Whether the finite game must be simulated. Without friends in common the smooth one is exact."""
        interacting = any(not term.separable and value for term, value in zip(game.terms, theta, strict=True))
        return interacting and self.settings.probabilities == "finite" and not game.population.limiting

    def simulator(self, game: Game) -> "FiniteSimulator":
        from netgame.game.finite import FiniteSimulator

        draws = self.settings.draws or FiniteSimulator.affordable_draws(game.population, _SHOCKS_FOR_AN_EQUILIBRIUM)
        return FiniteSimulator(game.population, game.shocks, draws, (*self.seed, 1), self.response)

    def smooth(self, game: Game, theta: Array, near: Array | None = None) -> list[Equilibrium]:
        hints = [] if near is None else [near]
        found = search(game, theta, self.settings.starts, (*self.seed, 0), hints)
        if not found and self.is_simulated(game, theta):
            return search(game.in_the_limit(), theta, self.settings.starts, (*self.seed, 0), hints)
        return found

    def solve(
        self,
        game: Game,
        theta: Array,
        near: Array | None = None,
        smooth: Sequence[Equilibrium] | None = None,
        prefer_stable: bool = False,
    ) -> Equilibria:
        """All the equilibria found. Unless the settings select one, it is the nearest to `near`."""
        found = list(self.smooth(game, theta, near) if smooth is None else smooth)
        notices: list[Notice] = []
        if self.response == "local":
            found = [
                equilibrium for equilibrium in found if reached_from_empty(equilibrium.payoffs, equilibrium.proposals)
            ]
        if self.is_simulated(game, theta):
            found, notices = self._simulated(game, theta, found)
        if not found:
            raise Failure(
                "not_converged",
                f"No equilibrium was found from {counted(self.settings.starts, 'start')}. Where best responses jump "
                "between a sparse and a dense portfolio there may be none that converges.",
                _LOCAL,
                _SMOOTH,
            )
        position = self._select(found, near, prefer_stable)
        return Equilibria(found, position, notices + self._notices(found, position))

    def feedback(self, game: Game, theta: Array, beliefs: Array) -> float:
        """How far best responses move when these beliefs do. It is infinite where people would not keep to them."""
        condition = EquilibriumCondition(game, theta)
        response = condition.response(game.shocks.index_of(beliefs))
        return condition.reaction(response).extreme_eigenvalues()[0] if response.is_peak else np.inf

    def follow(self, game: Game, theta: Array, reference: Equilibrium) -> Equilibrium:
        """The equilibrium that continues `reference` in a slightly different population."""
        start = carried(reference.proposals, reference.game.population, game.population)
        index = EquilibriumCondition(game, theta).solve(game.shocks.index_of(start))
        found = None if index is None else smooth_equilibrium(game, theta, index)
        if self.is_simulated(game, theta):
            found = finite_equilibrium(game, theta, found.proposals if found else start, self.simulator(game))
        if found is None:
            raise Failure(
                "not_converged",
                f"The selected equilibrium has no counterpart among {game.population.size:,} people of these types.",
            )
        return found

    def _seeds(self, smooth: Sequence[Equilibrium]) -> Sequence[Equilibrium]:
        """Where the finite game's searches start. People who optimise globally would leave a merely local solution."""
        return [found for found in smooth if self.response == "local" or not found.local_only] or smooth

    def _simulated(self, game: Game, theta: Array, smooth: list[Equilibrium]) -> tuple[list[Equilibrium], list[Notice]]:
        seeds = self._seeds(smooth)
        simulator = self.simulator(game)
        refined = [finite_equilibrium(game, theta, seed.proposals, simulator) for seed in seeds]
        found, notices = distinct(list(filter(None, refined))), []
        if skipped := [e for e in smooth if e.local_only and self.response == "global"]:
            densities = ", ".join(f"{equilibrium.density:.4g}" for equilibrium in skipped)
            message = (
                f"The smooth game also rests at density {densities}, but only if people improve one link at a time: "
                "some would gain by a jump to a much denser portfolio."
            )
            notices.append(Notice("local_solution", message, advice=(_SMOOTH_AND_LOCAL,)))
        if found and None in refined:
            lost = ", ".join(f"{seed.density:.4g}" for seed, new in zip(seeds, refined, strict=True) if new is None)
            message = (
                f"The smooth game also rests at density {lost}, but no equilibrium of the finite game was found "
                "near there."
            )
            notices.append(Notice("lost_equilibrium", message, advice=(_SMOOTH,)))
        return found, notices

    def _select(self, found: list[Equilibrium], near: Array | None, prefer_stable: bool) -> int:
        choice, positions = self.settings.select, range(len(found))
        if isinstance(choice, int):
            if choice > len(found):
                raise InputError(
                    f"equilibrium.select is {choice}, but the search found only {len(found)}. They are numbered from 1."
                )
            return choice - 1
        if choice is None and near is not None:
            return min(positions, key=lambda p: (prefer_stable and not found[p].stable, found[p].distance(near)))
        eligible = [p for p in positions if found[p].stable and (self.response == "local" or not found[p].local_only)]
        eligible = eligible or [p for p in positions if found[p].stable] or list(positions)
        return eligible[-1 if choice == "densest" else 0]

    def _notices(self, found: list[Equilibrium], position: int) -> list[Notice]:
        selected = found[position]
        notices = uncertified_notices(sum(equilibrium.uncertified for equilibrium in found))
        if len(found) > 1:
            message = (
                f"{len(found)} equilibria were found, {sum(e.stable for e in found)} of them stable. Number "
                f"{position + 1}, with density {selected.density:.4g}, is selected; 'equilibrium.select' picks another."
            )
            notices.append(Notice("multiple_equilibria", message))
        if not selected.stable:
            message = (
                "The selected equilibrium is unstable: adjusting beliefs would lead away from it, "
                "and it responds to changes in the opposite way."
            )
            notices.append(Notice("unstable_equilibrium", message))
        if selected.local_only and self.response == "global":
            message = (
                "The selected equilibrium is a local solution: some types would gain by a jump to a much denser "
                "portfolio."
            )
            notices.append(Notice("local_solution", message, advice=(_LOCAL,)))
        return notices
