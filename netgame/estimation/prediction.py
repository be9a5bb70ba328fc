"""Link probabilities as functions of theta. The estimator sees every kind of game through this interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from netgame.common.arrays import Array
from netgame.game.condition import Condition
from netgame.game.equilibrium import finite_equilibrium
from netgame.game.smooth import Response, respond
from netgame.model.game import Design, Game
from netgame.model.interaction import Factored, Interaction
from netgame.model.shocks import SHOCKS
from netgame.model.stacks import combine, matrix_product

if TYPE_CHECKING:
    from netgame.game.finite import Simulator


@dataclass(frozen=True, eq=False)
class Prediction:
    """Arrays of slopes are [coefficient, s, t]. The slopes of the log odds are the optimal instrument."""

    theta: Array
    design: Design
    response: Response
    index_slopes: Array
    log_odds: Array
    slopes: Array
    at_equilibrium: bool = False  # Whether the beliefs move with theta.

    @cached_property
    def probabilities(self) -> Array:
        is_logit = self.log_odds is self.response.index
        return self.response.probabilities if is_logit else SHOCKS["logistic"].cdf(self.log_odds)

    @cached_property
    def variance(self) -> Array:
        is_far_from_one = self.log_odds.max() < 5
        return self.probabilities * (
            1 - self.probabilities if is_far_from_one else SHOCKS["logistic"].cdf(-self.log_odds)
        )

    def belief_weights(self, on_index: Array, on_interaction: Interaction | None = None) -> Array:
        """In a directed game: from weights on the index, and directly on W, to weights on the beliefs."""
        response, design = self.response, self.design
        on_utility = response.amplify_transposed(on_index)
        if not design.nonseparable:
            return design.pullback(self.theta, on_utility, np.zeros(0))
        accepted = response.payoffs.reach * response.probabilities
        own_link = design.game.population.own * on_utility / 2
        total: Interaction
        if design.varies_by_sender and design.game.population.individual:
            total = Factored(len(accepted), ((on_utility, 1.0, accepted),))
        elif design.varies_by_sender:
            total = on_utility[:, :, None] * accepted[:, None, :] - own_link[:, :, None] * np.eye(len(accepted))
        else:
            total = (matrix_product(on_utility.T, accepted) - np.diag(own_link.sum(axis=0)))[None]
        if on_interaction is not None:
            total = total + (on_interaction if design.varies_by_sender else on_interaction.sum(axis=0))
        return design.pullback(self.theta, on_utility, total)


@dataclass(frozen=True, eq=False)
class Exact:
    """Finite-n link probabilities, with simulation errors in the form of `Simulated.errors`."""

    probabilities: Array
    errors: Array
    uncertified: int


class Predictor(ABC):
    @abstractmethod
    def predict(self, theta: Array, near: Prediction | None) -> Prediction | None:
        """None where the smooth game has no solution. `near` is the prediction at a nearby theta."""

    @abstractmethod
    def exact(self, prediction: Prediction, simulator: "Simulator") -> Exact | None:
        """What the finite game gives in place of this smooth prediction."""


@dataclass(frozen=True, eq=False)
class BestResponse(Predictor):
    """Directed networks: people respond to the first step's beliefs."""

    design: Design
    tolerance: float | None = None  # Of the slopes, where they are found by iteration.
    hasty: bool = False  # As in `respond`: a search that may have no root must not linger at the fold.

    def predict(self, theta: Array, near: Prediction | None) -> Prediction | None:
        design, guess = self.design, None
        if near is not None and design.nonseparable:
            move = combine(theta - near.theta, near.index_slopes)
            guess = near.response.index + move if np.abs(move).max() < 2 else None
        if (response := respond(design.payoffs(theta), near.response if near else None, guess, self.hasty)) is None:
            return None
        if design.nonseparable:
            index_slopes = response.amplify(design.regressors(response.probabilities), self.tolerance, overwrite=True)
        else:
            index_slopes = design.separable_regressors
        log_odds, slope = design.game.shocks.log_odds(response.index)
        slopes = slope * index_slopes if slope.ndim else index_slopes
        return Prediction(theta, design, response, index_slopes, log_odds, slopes)

    def exact(self, prediction: Prediction, simulator: "Simulator") -> Exact:
        simulated = simulator.simulate(prediction.response.payoffs, prediction.response.index)
        return Exact(simulated.probabilities, simulated.errors, simulated.uncertified)


@dataclass(frozen=True, eq=False)
class MutualConsent(Predictor):
    """Undirected networks: proposals are not observed, so they are solved for as an equilibrium."""

    game: Game
    guess: Array
    anchored: bool = False
    slack: Array | float = 0.0

    def predict(self, theta: Array, near: Prediction | None) -> Prediction | None:
        condition, shocks = Condition(self.game, theta, self.anchored, self.slack), self.game.shocks
        guess = self.guess
        if near is not None:
            guess = near.response.index + combine(theta - near.theta, near.index_slopes)
        index = condition.solve(guess, steps=15)
        if index is None:
            return None
        return _mutual(theta, self.game.design(shocks.cdf(index)), index, lambda: condition.slopes(index), True)

    def exact(self, prediction: Prediction, simulator: "Simulator") -> Exact | None:
        found = finite_equilibrium(self.game, prediction.theta, prediction.response.probabilities, simulator)
        return Exact(found.links, found.link_errors, found.uncertified) if found else None


@dataclass(frozen=True, eq=False)
class ObservedConsent(Predictor):
    """A starting point for `MutualConsent`: the first step's link frequencies stand in for the equilibrium."""

    design: Design

    def predict(self, theta: Array, near: Prediction | None) -> Prediction | None:
        regressors = self.design.regressors(self.design.acceptance.T)
        index = np.tensordot(theta, regressors, 1)
        design = replace(self.design, acceptance=self.design.game.shocks.cdf(index).T)
        return _mutual(theta, design, index, lambda: regressors, False)

    def exact(self, prediction: Prediction, simulator: "Simulator") -> None:
        return None


def _mutual(
    theta: Array, design: Design, index: Array, find_slopes: Callable[[], Array], at_equilibrium: bool
) -> Prediction | None:
    """From the index of proposals to the log odds that both ends propose."""
    shocks, response = design.game.shocks, Response(design.payoffs(theta), index)
    log_proposal = shocks.log_cdf(index)
    log_link = log_proposal + log_proposal.T
    if log_link.max() > -1e-300 or not response.is_peak:
        return None
    index_slopes, no_link = find_slopes(), -np.expm1(log_link)
    one_side = np.exp(shocks.log_density(index) - log_proposal) * index_slopes
    slopes = (one_side + one_side.mT) / no_link
    return Prediction(theta, design, response, index_slopes, log_link - np.log(no_link), slopes, at_equilibrium)
