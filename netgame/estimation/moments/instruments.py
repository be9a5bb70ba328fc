"""Exogenous instruments: the slopes of the game without spillovers, whose beliefs owe nothing to any cell's noise."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from netgame.common.arrays import Array
from netgame.estimation.prediction import BestResponse, MutualConsent, Prediction, Predictor
from netgame.model.game import Game
from netgame.notices import Failure

if TYPE_CHECKING:
    from netgame.game.finite import FiniteSimulator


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
