"""Link moments: each cell's links against its fitted probability."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.correction import Correction
from netgame.estimation.first_step.choice import FirstStep
from netgame.estimation.moments.individual_pairs import pair_moment_among
from netgame.estimation.moments.pairs import PairMoment
from netgame.estimation.moments.system import Evaluation, MomentConditions, NetworkMoments, Regressors, quasi_likelihood
from netgame.estimation.prediction import Prediction, Predictor
from netgame.model.layers import Layers
from netgame.model.network import Network
from netgame.model.stacks import Stacked, collect, largest_combined, mapped, weighted_products

_LOG_ODDS_PER_INDEX = 3.0  # About what a unit of a probit's index is worth where links are rare.


@dataclass(frozen=True, eq=False)
class LinkMoments(NetworkMoments):
    """`prediction` is `smooth` with any finite-n correction, and `guide` is the one whose slopes are the instrument.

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
    """Equation (5) of docs/method.md, with pair moments for the coefficients in `paired`.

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
