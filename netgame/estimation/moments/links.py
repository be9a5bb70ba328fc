"""Link moments: each cell's links against its fitted probability, weighted by instruments."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from netgame.common import limits
from netgame.common.arrays import Array
from netgame.errors import InputError
from netgame.estimation.first_step import FirstStep
from netgame.estimation.moments.pairs import PairMoment, pair_moment_among
from netgame.estimation.moments.prediction import BestResponse, Correction, MutualConsent, Prediction, Predictor
from netgame.estimation.moments.solver import Evaluation, MomentConditions, NetworkMoments, Regressors, quasi_likelihood
from netgame.model.arrays import Layers, Stacked, collect, largest_combined, mapped, weighted_products
from netgame.model.game import Design, Game
from netgame.model.network import Network
from netgame.notices import Failure

if TYPE_CHECKING:
    from netgame.game.finite import FiniteSimulator


_LOG_ODDS_PER_INDEX = 3.0  # About what a unit of a probit's index is worth where links are rare.


@dataclass(frozen=True, eq=False)
class LinkMoments(NetworkMoments):
    """One network's link moments, equation (5), evaluated at one theta.

    `prediction` is `smooth` with any finite-n correction, and `guide` is the one whose slopes are the instrument.

    `pairs` holds the pair moments, by the position of their coefficient.
    """

    network: Network
    first_step: FirstStep | None
    smooth: Prediction
    prediction: Prediction
    guide: Prediction
    pairs: dict[int, PairMoment]

    @property
    def probabilities(self) -> Array:
        return self.prediction.probabilities

    @cached_property
    def instrument(self) -> Stacked:
        """[moment, s, t]: what one more link adds to each link moment."""
        slopes = self.guide.slopes
        if self.network.directed and not self.pairs:
            return slopes
        if self.network.directed and isinstance(slopes, Layers):
            zeros = np.broadcast_to(0.0, self.probabilities.shape)
            return Layers([zeros if position in self.pairs else slope for position, slope in enumerate(slopes)])
        instrument = self.network.weight * np.asarray(slopes)
        instrument[list(self.pairs)] = 0
        return instrument

    @cached_property
    def sensitivity(self) -> Array:
        """[s, t]: the expected links that one more unit of index brings."""
        prediction = self.prediction
        _, slope = prediction.design.game.shocks.log_odds(prediction.response.index)
        return self.network.pairs * prediction.variance * slope

    @cached_property
    def augmented_instrument(self) -> Stacked:
        """[moment, s, t]: the instrument, less what one more link does to each moment through the first step."""
        if self.first_step is None:
            return self.instrument
        augmented = self.first_step.influence(self._belief_weights())
        for row, instrument in zip(augmented, self.instrument, strict=True):
            np.subtract(instrument, row, out=row)
        return augmented

    def _belief_weights(self) -> Array:
        """[moment, s, t]: minus each moment's expected derivative in the beliefs."""
        prediction = self.prediction

        def of_a_link_moment(instrument: Array) -> Array:
            if not instrument.any():  # A pair moment's row, which is filled below.
                return instrument
            return prediction.belief_weights(instrument * self.sensitivity)

        weights = mapped(of_a_link_moment, self.instrument)
        for position, pair in self.pairs.items():
            weights[position] = prediction.belief_weights(pair.expectation.on_index, pair.expectation.on_interaction)
        return weights

    def regressors(self) -> Regressors:
        return Regressors(self.prediction.slopes, self.network.pairs, self.prediction.variance)

    def largest_move(self, step: Array) -> float:
        prediction = self.prediction
        move = super().largest_move(step)
        if prediction.index_slopes is prediction.slopes:
            return _LOG_ODDS_PER_INDEX * move
        # An undirected proposal can run to certainty while its link's log odds stand still.
        proposals = largest_combined(step, prediction.index_slopes, self.network.pairs)
        return max(move, _LOG_ODDS_PER_INDEX * proposals)


@dataclass(frozen=True, eq=False)
class LinkConditions(MomentConditions):
    """One network's moment conditions: equation (5), with pair moments for the coefficients in `paired`.

    The instrument comes from `guide` if there is one, and from the probabilities themselves if not.
    """

    predictor: Predictor
    guide: Predictor | None = None
    paired: tuple[int, ...] = ()
    centred: bool = False
    correction: Correction | None = None

    def evaluate(self, theta: Array, near: NetworkMoments | None) -> LinkMoments | None:
        network = self.network
        last = near if isinstance(near, LinkMoments) else None
        smooth = self.predictor.predict(theta, last.smooth if last else None)
        if smooth is None:
            return None
        prediction = self.correction.applied_to(smooth) if self.correction else smooth
        guide = self._guide(theta, smooth, prediction, last)
        if guide is None:
            return None
        pairs = self._pair_moments(prediction)
        moments = network.weight * collect(guide.slopes, network.residuals(prediction.probabilities))
        for position, pair in pairs.items():
            moments[position] = pair.value
        if last is not None and smooth.drift:  # The slopes are still the last ones.
            jacobian = last.jacobian
            scale = last.scale
        else:
            jacobian, scale = self._jacobian_and_scale(prediction, guide, pairs, last)
        return LinkMoments(
            moments=moments,
            jacobian=jacobian,
            scale=scale,
            likelihood=network.weight * quasi_likelihood(network.links, network.pairs, prediction.log_odds),
            is_score=guide is prediction and not pairs,
            network=network,
            first_step=self.first_step,
            smooth=smooth,
            prediction=prediction,
            guide=guide,
            pairs=pairs,
        )

    def _guide(
        self, theta: Array, smooth: Prediction, prediction: Prediction, last: LinkMoments | None
    ) -> Prediction | None:
        """The prediction whose slopes are the instrument."""
        if self.guide is None:
            return prediction
        if self.guide is self.predictor:
            return smooth
        return self.guide.predict(theta, last.guide if last else None)

    def _pair_moments(self, prediction: Prediction) -> dict[int, PairMoment]:
        kind = pair_moment_among(self.network.population)
        statistics = prediction.design.nonseparable
        return {
            position: kind(
                self.network, prediction, statistics[position], self.centred, differentiated=not prediction.drift
            )
            for position in self.paired
        }

    def _jacobian_and_scale(
        self, prediction: Prediction, guide: Prediction, pairs: dict[int, PairMoment], last: LinkMoments | None
    ) -> tuple[Array, Array]:
        weights = self.network.pairs * prediction.variance
        weights *= self.network.weight
        if last is not None and guide is last.guide:  # The scale is only a yardstick, and can then stay.
            scale = last.scale.copy()
        else:
            scale = weighted_products(guide.slopes, weights, guide.slopes)
        jacobian = scale.copy() if guide is prediction else weighted_products(guide.slopes, weights, prediction.slopes)
        for position, pair in pairs.items():
            jacobian[position] = pair.jacobian
            scale[position] = 0
            scale[:, position] = 0
            scale[position, position] = pair.scale
        return jacobian, scale


def cell_parts(evaluation: Evaluation) -> list[LinkMoments]:
    """The parts, wherever they are link and pair moments."""
    return [part for part in evaluation.parts if isinstance(part, LinkMoments)]


# Exogenous instruments: the slopes of the game without spillovers, whose beliefs owe nothing to any cell's noise.


@dataclass(frozen=True, eq=False)
class Exogenous(Predictor):
    """The same prediction at every theta."""

    prediction: Prediction

    @classmethod
    def of(cls, game: Game, theta: Array) -> "Exogenous":
        """The game's prediction at `theta`, the fit of the covariate terms alone, with zeros for the spillovers."""
        index = game.dyadic_utility(theta)
        predictor = BestResponse(game.design(game.shocks.cdf(index))) if game.directed else MutualConsent(game, index)
        prediction = predictor.predict(theta, near=None)
        if prediction is None:
            raise Failure("not_converged", "The covariate terms alone make some link certain. Merge rare levels.")
        return cls(prediction)

    def predict(self, theta: Array, near: Prediction | None) -> Prediction:
        return self.prediction

    def exact(self, prediction: Prediction, simulator: "FiniteSimulator") -> None:
        return None


# The logit approximation: a person's observed links stand in for the auxiliary variable. It is biased upward. For each
# person and type there are two rows: partners not linked, and partners linked.

_UNLINKED = 0
_LINKED = 1


@dataclass(frozen=True, eq=False)
class LogitMoments(NetworkMoments):
    """The logit approximation's moments at one theta.

    `fitted`, and the `slope` of its log odds in the index, are [linked, person, t].
    """

    conditions: "LogitConditions"
    theta: Array
    fitted: Array
    slope: Array

    def _by_type(self, values: Array) -> Array:
        """From [person, t] to the sums [s, t]."""
        return np.add.reduceat(values, self.conditions.network.population.starts[:-1])

    @property
    def probabilities(self) -> Array:
        expected = self._by_type((self.conditions.trials * self.fitted).sum(axis=0))
        return expected / np.maximum(self.conditions.network.pairs, 1)

    def regressors(self) -> Regressors:
        rows = self.conditions.rows * self.slope
        cells = (-1, self.fitted.shape[-1])
        variance = self.fitted * (1 - self.fitted)
        trials = self.conditions.trials
        return Regressors(rows.reshape(len(rows), *cells), trials.reshape(cells), variance.reshape(cells))

    def by_sender(self) -> Array:
        """[person, moment]: each sender's score, less what that sender's links do through the first step."""
        conditions = self.conditions
        first_step = conditions.first_step
        assert first_step is not None
        type_of = conditions.network.population.type_of
        residuals = conditions.successes - conditions.trials * self.fitted
        scores = np.einsum("kgit,git->ik", conditions.rows, self.slope * residuals)
        sensitivity = conditions.trials * self.fitted * (1 - self.fitted) * self.slope**2
        surprise = conditions.trials[_LINKED] - conditions.trials.sum(axis=0) * first_step.beliefs[type_of]
        for moment, row in enumerate(conditions.rows):
            influence = first_step.influence(self._belief_weights(sensitivity * row))
            scores[:, moment] -= (influence[type_of] * surprise).sum(axis=1)
        return scores

    def _belief_weights(self, on_index: Array) -> Array:
        """From weights on_index[linked, person, t] to weights [s, t] on the beliefs."""
        population = self.conditions.network.population
        boundaries = population.starts[1:-1]
        on_both_rows = on_index.sum(axis=0)
        counts = self.conditions.trials[_LINKED]
        by_type = zip(np.split(on_both_rows, boundaries), np.split(counts, boundaries), strict=True)
        on_interaction = np.array([weights.T @ links for weights, links in by_type])
        # A link is not among its own sender's other links.
        on_interaction -= self._by_type(on_index[_LINKED])[:, :, None] * np.eye(population.types)
        return self.conditions.design.pullback(self.theta, self._by_type(on_both_rows), on_interaction)


@dataclass(frozen=True, eq=False)
class LogitConditions(MomentConditions):
    """The logit approximation's conditions, in which observed links stand in for the auxiliary variable.

    `rows` is [coefficient, linked, person, t]; `trials` and `successes` lack the first axis.
    """

    design: Design
    rows: Array
    trials: Array
    successes: Array

    @classmethod
    def build(cls, network: Network, columns: Array, first_step: FirstStep, design: Design) -> "LogitConditions":
        """The conditions of this network, with two rows for each person and type."""
        population = network.population
        type_of = population.type_of
        shape = (len(columns), 2, population.size, population.types)
        if np.prod(shape) > limits.DESIGN_ENTRIES:
            raise InputError(
                "The logit approximation holds a row for every person and type, and this network is past its "
                "limit. Use 'method: gmm', which needs only counts."
            )
        counts = np.concatenate([block for _, block in network.count_blocks()])
        rows = np.empty(shape)
        for position, statistic in design.separable.items():
            rows[position] = statistic[type_of]
        for position, statistic in design.nonseparable.items():
            for sender in range(population.types):
                people = type_of == sender
                matrix = statistic[min(sender, len(statistic) - 1)]
                support = counts[people] @ matrix
                rows[position, _UNLINKED, people] = support
                rows[position, _LINKED, people] = support - matrix.diagonal()
        trials = np.array([population.partners[type_of] - counts, counts])
        if network.respondents is not None:
            trials[:, ~network.respondents] = 0
        successes = np.array([np.zeros_like(counts), counts])
        return cls(network, columns, first_step, design, rows, trials, successes)

    def evaluate(self, theta: Array, near: NetworkMoments | None) -> LogitMoments:
        log_odds, slope = self.design.game.shocks.log_odds(np.tensordot(theta, self.rows, 1))
        fitted = special.expit(log_odds)
        instrument = (self.rows * slope).reshape(len(theta), -1)
        moments = instrument @ (self.successes - self.trials * fitted).ravel()
        information = (instrument * (self.trials * fitted * (1 - fitted)).ravel()) @ instrument.T
        return LogitMoments(
            moments=moments,
            jacobian=information,
            scale=information,
            likelihood=quasi_likelihood(self.successes, self.trials, log_odds),
            is_score=True,
            conditions=self,
            theta=theta,
            fitted=fitted,
            slope=slope,
        )
