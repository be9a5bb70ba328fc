"""A change of parameters or of population, with beliefs held fixed and in the new equilibrium."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from netgame.common.arrays import Array
from netgame.game import outcomes
from netgame.game.condition import EquilibriumCondition
from netgame.game.equilibrium import Equilibrium, Solver, carried
from netgame.game.smooth import Response, best_rule, climb
from netgame.model.game import Game, Payoffs
from netgame.model.population import Population

_STEP = 1e-4  # In standard errors.


@dataclass(frozen=True, eq=False)
class Counterfactual:
    """The outcomes of one side of a comparison.

    `values` holds the overall outcomes and then those by type. `slopes` are in the baseline's theta.
    """

    population: Population
    values: Array
    slopes: Array
    uncertified: int = 0
    noise: Array | None = None  # [batch, outcome], in the form of `Simulated.errors`.


def measure(game: Game, proposals: Array, value: Array) -> Array:
    """[outcome]: the overall outcomes and then those by type, from proposals[s, t] and each type's value[s]."""
    state = (game.population, game.links(proposals), value)
    return np.concatenate([outcomes.overall(*state), outcomes.by_type(*state).ravel()])


@dataclass(frozen=True, eq=False)
class Comparison:
    """A baseline equilibrium set against a changed game, with derivatives for the delta method.

    `sources[i]` is the baseline's coefficient whose value and error the new theta[i] shares, or -1.

    `units[i]` is their ratio, where the two were converted to another scale at different sizes.
    """

    baseline: Equilibrium
    old_theta: Array
    spread: Array
    game: Game
    theta: Array
    sources: Array
    units: Array

    def _new_change(self, change: Array) -> Array:
        """From a change[coefficient] in the baseline's theta to the change that it makes in the new one."""
        return np.append(change, 0)[self.sources] * self.units

    def _scenario(
        self, game: Game, proposals: Array, value: Array, rule: Callable[[Array], Response]
    ) -> Counterfactual:
        """The outcomes of the solved game, with their derivatives from the smooth one around it."""
        values = measure(game, proposals, value)
        slopes = np.zeros((len(self.spread), len(values)))
        for position in np.flatnonzero(self.spread):
            change = _STEP * self.spread[position] * np.eye(len(self.spread))[position]
            raised = rule(change)
            up = measure(game, raised.probabilities, raised.value)
            lowered = rule(-change)
            down = measure(game, lowered.probabilities, lowered.value)
            slopes[position] = (up - down) / (2 * change[position])
        return Counterfactual(game.population, values, slopes)

    def _at_equilibrium(
        self, equilibrium: Equilibrium, theta: Array, passed: Callable[[Array], Array]
    ) -> Counterfactual:
        """The outcomes of an equilibrium at theta. `passed` turns a change in the baseline's theta into one in this."""
        slopes = EquilibriumCondition(equilibrium.game, theta).slopes(equilibrium.index)

        def rule(change: Array) -> Response:
            index = equilibrium.index + np.tensordot(passed(change), slopes, 1)
            return EquilibriumCondition(equilibrium.game, theta + passed(change)).response(index)

        return self._scenario(equilibrium.game, equilibrium.proposals, equilibrium.value, rule)

    def before(self) -> Counterfactual:
        return self._at_equilibrium(self.baseline, self.old_theta, lambda change: change)

    def after(self, equilibrium: Equilibrium) -> Counterfactual:
        return self._at_equilibrium(equilibrium, self.theta, self._new_change)

    def with_fixed_beliefs(self, solver: Solver) -> Counterfactual | None:
        """The outcomes of best responses to the old beliefs, or None if the game has new types."""
        baseline = self.baseline
        game = self.game
        old = baseline.game.population
        positions = game.population.match(old)
        if (positions < 0).any():
            return None
        slopes = EquilibriumCondition(baseline.game, self.old_theta).slopes(baseline.index)

        def payoffs(change: Array, joint: Array | None = None) -> Payoffs:
            beliefs = game.shocks.cdf(baseline.index + np.tensordot(change, slopes, 1))
            design = game.design(carried(beliefs, old, game.population), joint)
            return design.payoffs(self.theta + self._new_change(change))

        unchanged = np.zeros(len(self.spread))
        centre = payoffs(unchanged)
        is_local = solver.response == "local" or baseline.local_only
        smooth = climb(centre, start=0.0) if is_local else best_rule(centre)

        def rule(change: Array) -> Response:
            moved = payoffs(change)
            direct = moved.base + moved.auxiliary(smooth.probabilities) - smooth.index
            return Response(moved, smooth.index + smooth.amplify(direct))

        if not solver.is_simulated(game, self.theta):
            return self._scenario(game, smooth.probabilities, smooth.value, rule)
        joint = None if baseline.joint is None else baseline.joint[np.ix_(positions, positions, positions)]
        exact = solver.simulator(game).simulate(payoffs(unchanged, joint), smooth.index)
        return replace(self._scenario(game, exact.probabilities, exact.value, rule), uncertified=exact.uncertified)
