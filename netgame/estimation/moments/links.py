"""Link moments: each cell's links against its fitted probability."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.correction import Correction
from netgame.estimation.first_step.choice import FirstStep
from netgame.estimation.moments.individual_pairs import IndividualPairMoment
from netgame.estimation.moments.pairs import PairMoment
from netgame.estimation.moments.system import Conditions, Evaluation, Part, quasi_likelihood
from netgame.estimation.prediction import Prediction, Predictor
from netgame.model.network import Network
from netgame.model.stacks import collect, combine, mapped, weighted_products


@dataclass(frozen=True, eq=False)
class CellPart(Part):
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
    def instrument(self) -> Array:
        """[moment, s, t]: what one more link adds to each link moment."""
        if self.network.directed and not self.pairs:
            return self.guide.slopes
        instrument = self.network.weight * self.guide.slopes
        instrument[list(self.pairs)] = 0
        return instrument

    @cached_property
    def sensitivity(self) -> Array:
        """[s, t]: the expected links that one more unit of index brings."""
        slope = self.prediction.design.game.shocks.log_odds(self.prediction.response.index)[1]
        return self.network.pairs * self.prediction.variance * slope

    @cached_property
    def augmented_instrument(self) -> Array:
        """The instrument, less what one more link does to each moment through the first step."""
        prediction = self.prediction
        if self.first_step is None:
            return self.instrument
        weights = mapped(lambda row: prediction.belief_weights(row * self.sensitivity), self.instrument)
        for position, pair in self.pairs.items():
            weights[position] = prediction.belief_weights(pair.expectation.on_index, pair.expectation.on_interaction)
        influence = self.first_step.influence(weights)
        return np.subtract(self.instrument, influence, out=influence)

    def regressors(self) -> tuple[Array, Array, Array]:
        return self.prediction.slopes, self.network.pairs, self.prediction.variance

    def largest_move(self, step: Array) -> float:
        move, prediction = super().largest_move(step), self.prediction
        if prediction.index_slopes is prediction.slopes:
            return 3 * move
        # An undirected proposal can run to certainty while its link's log odds stand still.
        proposals = np.abs(combine(step, prediction.index_slopes))
        return max(move, 3 * float(proposals.max(where=self.network.pairs > 0, initial=0)))


@dataclass(frozen=True, eq=False)
class CellConditions(Conditions):
    """Equation (5) of docs/method.md, with pair moments for the coefficients in `paired`.

    The instrument comes from `guide` if there is one, and from the probabilities themselves if not.
    """

    predictor: Predictor
    guide: Predictor | None = None
    paired: tuple[int, ...] = ()
    centred: bool = False
    correction: Correction | None = None

    def evaluate(self, theta: Array, near: Part | None) -> CellPart | None:
        network, last = self.network, near if isinstance(near, CellPart) else None
        smooth = self.predictor.predict(theta, last.smooth if last else None)
        if smooth is None:
            return None
        prediction = self.correction.applied_to(smooth) if self.correction else smooth
        if self.guide is None or self.guide is self.predictor:
            guide: Prediction | None = smooth if self.guide else prediction
        else:
            guide = self.guide.predict(theta, last.guide if last else None)
        if guide is None:
            return None
        weights = network.weight * network.pairs * prediction.variance
        moments = network.weight * collect(guide.slopes, network.links - network.pairs * prediction.probabilities)
        is_fixed = last is not None and guide is last.guide  # The scale is only a yardstick, and can then stay.
        scale = last.scale.copy() if last and is_fixed else weighted_products(guide.slopes, weights, guide.slopes)
        jacobian = scale.copy() if guide is prediction else weighted_products(guide.slopes, weights, prediction.slopes)
        kind = IndividualPairMoment if network.population.individual else PairMoment
        pairs = {j: kind(network, prediction, prediction.design.nonseparable[j], self.centred) for j in self.paired}
        for position, pair in pairs.items():
            scale[position] = scale[:, position] = 0
            moments[position], jacobian[position], scale[position, position] = (pair.value, pair.jacobian, pair.scale)
        likelihood = network.weight * quasi_likelihood(network.links, network.pairs, prediction.log_odds)
        is_score = guide is prediction and not pairs
        return CellPart(
            moments, jacobian, scale, likelihood, is_score, network, self.first_step, smooth, prediction, guide, pairs
        )


def cell_parts(evaluation: Evaluation) -> list[CellPart]:
    """The parts, wherever they are link and pair moments."""
    return [part for part in evaluation.parts if isinstance(part, CellPart)]
