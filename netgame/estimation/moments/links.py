"""Link moments: each cell's links against its fitted probability."""

from dataclasses import dataclass

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.correction import Correction
from netgame.estimation.moments.pairs import PairMoment
from netgame.estimation.moments.system import Conditions, Evaluation, Part, quasi_likelihood
from netgame.estimation.prediction import Prediction, Predictor


@dataclass(frozen=True, eq=False)
class CellPart(Part):
    smooth: Prediction
    prediction: Prediction
    guide: Prediction
    instrument: Array
    pairs: dict[int, PairMoment]
    pair_counts: Array

    @property
    def probabilities(self) -> Array:
        return self.prediction.probabilities

    def regressors(self) -> tuple[Array, Array, Array]:
        slopes = self.prediction.slopes
        return slopes.reshape(len(slopes), -1), self.pair_counts.ravel(), self.prediction.variance.ravel()

    def largest_move(self, step: Array) -> float:
        # An undirected proposal can run to certainty while its link's log odds stand still.
        proposals = np.abs(np.tensordot(step, self.prediction.index_slopes, 1))[self.pair_counts > 0]
        return max(super().largest_move(step), 3 * float(proposals.max()))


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
        pair_counts, instrument = network.population.pairs, network.weight * guide.slopes
        instrument[list(self.paired)] = 0
        rows = instrument.reshape(len(theta), -1)
        weighted = rows * (pair_counts * prediction.variance).ravel()
        moments = rows @ (network.links - pair_counts * prediction.probabilities).ravel()
        jacobian = weighted @ prediction.slopes.reshape(len(theta), -1).T
        scale = weighted @ rows.T / network.weight
        pairs = {
            j: PairMoment(network, prediction, prediction.design.nonseparable[j], self.centred) for j in self.paired
        }
        for position, pair in pairs.items():
            moments[position], jacobian[position], scale[position, position] = (pair.value, pair.jacobian, pair.scale)
        likelihood = network.weight * quasi_likelihood(network.links, pair_counts, prediction.log_odds)
        is_score = guide is prediction and not pairs
        return CellPart(
            moments, jacobian, scale, likelihood, is_score, smooth, prediction, guide, instrument, pairs, pair_counts
        )


def cell_parts(evaluation: Evaluation) -> list[CellPart]:
    """The parts, wherever they are not the logit approximation's."""
    return [part for part in evaluation.parts if isinstance(part, CellPart)]
