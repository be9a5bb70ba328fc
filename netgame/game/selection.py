"""From a game and its settings to its equilibria and the selected one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from netgame.common.arrays import Array, Seed
from netgame.config.schema import EquilibriumSearch
from netgame.errors import InputError, counted
from netgame.game.condition import EquilibriumCondition
from netgame.game.equilibrium import (
    Equilibrium,
    distinct,
    finite_equilibrium,
    reached_from_empty,
    search,
    smooth_equilibrium,
)
from netgame.model.game import Game
from netgame.model.population import Population
from netgame.notices import Advice, Failure, Notice, uncertified_notices

if TYPE_CHECKING:
    from netgame.game.finite import FiniteSimulator

_SHOCKS_FOR_AN_EQUILIBRIUM = 20_000_000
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
    """For games that have a smooth form."""

    settings: EquilibriumSearch
    response: str
    seed: Seed

    rough_draws: ClassVar[int] = 256  # Of people of each type.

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
        """Without friends in common the smooth game is already exact."""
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
