"""Link probabilities as functions of theta. The smooth estimators see every kind of game through this interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from netgame.common.arrays import TINY, Array, positive
from netgame.estimation.options import advice
from netgame.game.condition import EquilibriumCondition
from netgame.game.equilibrium import finite_equilibrium
from netgame.game.smooth import ROUGH, SINGLE, Response, respond
from netgame.model.arrays import Stacked, cellwise, combine, matrix_product
from netgame.model.game import Design, Game
from netgame.model.interaction import Interaction
from netgame.model.shocks import SHOCKS
from netgame.notices import Failure

if TYPE_CHECKING:
    from netgame.game.finite import FiniteSimulator


_LOGISTIC = SHOCKS["logistic"]
_NEARLY_CERTAIN = 5.0  # Above these log odds, 1 - p would lose digits.
_LONGEST_GUESS = 2.0  # The largest move of the index that a nearby prediction's slopes are trusted to guess.
_LONGEST_DRIFT = 0.05  # The largest move of the index after which the old slopes still steer a search.
_EQUILIBRIUM_STEPS = 15


@cellwise
def bernoulli_variance(probabilities: Array) -> Array:
    return probabilities * (1 - probabilities)


@dataclass(frozen=True, eq=False)
class Prediction:
    """Arrays of slopes are [coefficient, s, t]. The slopes of the log odds are the optimal instrument."""

    theta: Array
    design: Design
    response: Response
    index_slopes: Stacked
    log_odds: Array
    slopes: Stacked
    at_equilibrium: bool = False  # Whether the beliefs move with theta.
    drift: float = 0.0  # How far the index has moved since the slopes were found.

    @cached_property
    def probabilities(self) -> Array:
        """[s, t]: of a link."""
        is_logit = self.log_odds is self.response.index
        return self.response.probabilities if is_logit else _LOGISTIC.cdf(self.log_odds)

    @cached_property
    def variance(self) -> Array:
        """[s, t]: of one pair's link."""
        if self.log_odds.max() < _NEARLY_CERTAIN:
            return bernoulli_variance(self.probabilities)
        return self.probabilities * _LOGISTIC.cdf(-self.log_odds)

    def belief_weights(self, on_index: Array, on_interaction: Interaction | None = None) -> Array:
        """[s, t]: the weights on a directed game's beliefs that match these on the index and on W."""
        design = self.design
        on_utility = self.response.amplify_transposed(on_index)
        if not design.nonseparable:
            return design.pullback(self.theta, on_utility, np.zeros(0))
        total = self._through_interaction(on_utility)
        if on_interaction is not None:
            total = total + (on_interaction if design.varies_by_sender else on_interaction.sum(axis=0))
        return design.pullback(self.theta, on_utility, total)

    def _through_interaction(self, on_utility: Array) -> Interaction:
        """The weights on W that weights on_utility[s, t] imply, since W adds to a link's utility."""
        population = self.design.game.population
        accepted = self.response.payoffs.reach * self.response.probabilities
        if self.design.varies_by_sender:
            return population.outer(on_utility, accepted) - population.own_link_weights(on_utility)
        own_link = population.own * on_utility / 2
        total = matrix_product(on_utility.T, accepted, rough=True)
        total[np.diag_indices_from(total)] -= own_link.sum(axis=0)
        return total[None]


@dataclass(frozen=True, eq=False)
class Exact:
    """Finite-n link probabilities, with simulation errors in the form of `Simulated.errors`."""

    probabilities: Array
    errors: Array
    uncertified: int


class Predictor(ABC):
    @abstractmethod
    def predict(self, theta: Array, near: Prediction | None) -> Prediction | None:
        """The prediction at theta, or None if the smooth game has no solution. `near` is that at a nearby theta."""

    @abstractmethod
    def exact(self, prediction: Prediction, simulator: "FiniteSimulator") -> Exact | None:
        """What the finite game gives in place of this smooth prediction."""


@dataclass(frozen=True, eq=False)
class BestResponse(Predictor):
    """The predictor of directed networks, where people respond to the first step's beliefs, equation (2)."""

    design: Design
    tolerance: float | None = None  # Of the slopes, where they are found by iteration.
    hasty: bool = False  # As in `respond`: a search that may have no root must not linger at the fold.
    steering: bool = False  # Whether the slopes only steer a search, so that rough or slightly old ones will do.

    def predict(self, theta: Array, near: Prediction | None) -> Prediction | None:
        design = self.design
        guess = None
        drift = np.inf
        if near is not None and design.nonseparable:
            move = combine(theta - near.theta, near.index_slopes)
            longest = float(np.abs(move).max())
            drift = near.drift + longest
            guess = near.response.index + move if longest < _LONGEST_GUESS else None
        response = respond(design.payoffs(theta), near.response if near else None, guess, hasty=self.hasty)
        if response is None:
            return None
        log_odds, slope = design.game.shocks.log_odds(response.index)
        if near is not None and self.steering and drift < _LONGEST_DRIFT:
            return replace(near, theta=theta, response=response, log_odds=log_odds, drift=drift)
        index_slopes = self._index_slopes(response)
        slopes = slope * np.asarray(index_slopes) if slope.ndim else index_slopes
        return Prediction(theta, design, response, index_slopes, log_odds, slopes)

    def _index_slopes(self, response: Response) -> Stacked:
        design = self.design
        if not design.nonseparable:
            return design.separable_regressors
        if response.payoffs.separable:
            return design.shared_regressors(response.probabilities)
        tolerance = ROUGH if self.steering else self.tolerance
        is_rough = tolerance is None or tolerance >= SINGLE
        return response.amplify_each(design.shared_regressors(response.probabilities, rough=is_rough), tolerance)

    def exact(self, prediction: Prediction, simulator: "FiniteSimulator") -> Exact:
        simulated = simulator.simulate(prediction.response.payoffs, prediction.response.index)
        return Exact(simulated.probabilities, simulated.errors, simulated.uncertified)


@dataclass(frozen=True, eq=False)
class MutualConsent(Predictor):
    """The predictor of undirected networks, whose unobserved proposals are solved for as an equilibrium.

    guess[s, t] is the index to start from. `anchored` and `slack` are as in `EquilibriumCondition`.
    """

    game: Game
    guess: Array
    anchored: bool = False
    slack: Array | float = 0.0

    def predict(self, theta: Array, near: Prediction | None) -> Prediction | None:
        condition = EquilibriumCondition(self.game, theta, anchored=self.anchored, slack=self.slack)
        guess = self.guess
        if near is not None:
            guess = near.response.index + combine(theta - near.theta, near.index_slopes)
        index = condition.solve(guess, steps=_EQUILIBRIUM_STEPS)
        if index is None:
            return None
        design = self.game.design(self.game.shocks.cdf(index))
        return _mutual(theta, design, index, lambda: condition.slopes(index), at_equilibrium=True)

    def exact(self, prediction: Prediction, simulator: "FiniteSimulator") -> Exact | None:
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
        return _mutual(theta, design, index, lambda: regressors, at_equilibrium=False)

    def exact(self, prediction: Prediction, simulator: "FiniteSimulator") -> None:
        return None


def _mutual(
    theta: Array, design: Design, index: Array, find_slopes: Callable[[], Array], *, at_equilibrium: bool
) -> Prediction | None:
    """From the index[s, t] of proposals to the log odds that both ends propose."""
    shocks = design.game.shocks
    response = Response(design.payoffs(theta), index)
    log_proposal = shocks.log_cdf(index)
    log_link = log_proposal + log_proposal.T
    if log_link.max() > -TINY or not response.is_peak:
        return None
    index_slopes = find_slopes()
    no_link = -np.expm1(log_link)
    one_side = np.exp(shocks.log_density(index) - log_proposal) * index_slopes
    slopes = (one_side + one_side.mT) / no_link
    log_odds = log_link - np.log(no_link)
    return Prediction(theta, design, response, index_slopes, log_odds, slopes, at_equilibrium=at_equilibrium)


# Finite-n probabilities as the smooth ones plus a simulated correction that is nearly constant in theta.

# Probabilities are kept within these, and log odds within about the same.
_SUREST = 1 - 1e-16
_LOWEST_LOG_ODDS = -690
_HIGHEST_LOG_ODDS = 36

_RARELY_SEEN = 5  # Simulated links in a cell.
_UNIDENTIFIED = 1e-6  # The singular value of an axis along which no step is taken.
_STEP_IN_ERRORS = 2.0
_LONGEST_MOVE = 0.3  # Of any cell's index.
_ATTEMPTS = (1, -1, 0.25, -0.25)  # Multiples of a step, tried until the game has a solution.


@dataclass(frozen=True, eq=False)
class Correction:
    """Added to the smooth log odds: shift[s, t] at `theta`, where the sum is exact, and linear around it."""

    theta: Array
    shift: Array
    slopes: Array
    exact: Exact

    def applied_to(self, smooth: Prediction) -> Prediction:
        """The smooth prediction with its log odds and their slopes corrected."""
        log_odds = smooth.log_odds + self.shift + np.tensordot(smooth.theta - self.theta, self.slopes, 1)
        return replace(smooth, log_odds=log_odds, slopes=self.slopes + smooth.slopes)


def simulate_correction(
    predictor: Predictor, smooth: Prediction, simulator: "FiniteSimulator", slopes: Array
) -> Correction:
    """The correction that is exact at the smooth prediction's theta, and has these slopes[coefficient, s, t]."""
    exact = predictor.exact(smooth, simulator)
    if exact is None:
        raise Failure(
            "not_converged", "The finite game has no equilibrium near the smooth one.", advice.POPULATION_PROBABILITIES
        )
    finite = special.logit(np.clip(exact.probabilities, TINY, _SUREST))
    shift = finite - np.clip(smooth.log_odds, _LOWEST_LOG_ODDS, _HIGHEST_LOG_ODDS)
    return Correction(smooth.theta, shift, slopes, exact)


def correction_slopes(predictor: Predictor, smooth: Prediction, simulator: "FiniteSimulator", free: Array) -> Array:
    """[coefficient, s, t]: the correction's derivative in the free[coefficient], by differences with common shocks.

    The steps follow the axes of the estimates' uncertainty, each about two standard errors long, so that
    simulation noise is as small beside a weakly identified direction as beside a strong one.
    """
    slopes = np.zeros(smooth.slopes.shape)
    centre = predictor.exact(smooth, simulator) if free.any() and not smooth.response.payoffs.separable else None
    if centre is None:
        return slopes
    population = smooth.design.game.population
    weighted = (smooth.slopes[free] * np.sqrt(population.pairs * smooth.variance)).reshape(free.sum(), -1)
    scale = positive(np.linalg.norm(weighted, axis=1))
    axes, strengths, _ = np.linalg.svd(weighted / scale[:, None], full_matrices=False)
    # A cell that the simulation rarely sees a link in says little about its slope.
    resolution = smooth.variance + _RARELY_SEEN / (simulator.draws * np.maximum(population.partners, 1))
    gap_at_centre = centre.probabilities - smooth.probabilities
    for axis, strength in zip(axes.T, strengths, strict=True):
        if strength < _UNIDENTIFIED:
            continue
        direction = np.zeros(len(free))
        direction[free] = axis / scale
        move = np.abs(np.tensordot(direction, smooth.index_slopes, 1)).max()
        length = min(_STEP_IN_ERRORS / strength, _LONGEST_MOVE / move)
        for step in length * np.array(_ATTEMPTS):
            gap = _gap_after(predictor, smooth, simulator, step * direction)
            if gap is not None:
                slopes[free] += (axis * scale)[:, None, None] * ((gap - gap_at_centre) / resolution / step)
                break
    return slopes


def _gap_after(predictor: Predictor, smooth: Prediction, simulator: "FiniteSimulator", step: Array) -> Array | None:
    """[s, t]: the finite less the smooth probabilities after a step[coefficient], scaled to the variance before it."""
    moved = predictor.predict(smooth.theta + step, near=smooth)
    if moved is None or (exact := predictor.exact(moved, simulator)) is None:
        return None
    return (exact.probabilities - moved.probabilities) * (positive(smooth.variance) / positive(moved.variance))
