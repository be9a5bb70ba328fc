"""Finite-n probabilities as the smooth ones plus a simulated correction that is nearly constant in theta."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from netgame.common.arrays import Array
from netgame.errors import Failure
from netgame.estimation import advice
from netgame.estimation.prediction import Exact, Prediction, Predictor

if TYPE_CHECKING:
    from netgame.game.finite import Simulator


@dataclass(frozen=True, eq=False)
class Correction:
    """Added to the smooth log odds: `shift` at `theta`, where the sum is exact, and linear around it."""

    theta: Array
    shift: Array
    slopes: Array
    exact: Exact

    def applied_to(self, smooth: Prediction) -> Prediction:
        log_odds = smooth.log_odds + self.shift + np.tensordot(smooth.theta - self.theta, self.slopes, 1)
        return replace(smooth, log_odds=log_odds, slopes=smooth.slopes + self.slopes)


def simulate_correction(predictor: Predictor, smooth: Prediction, simulator: "Simulator", slopes: Array) -> Correction:
    exact = predictor.exact(smooth, simulator)
    if exact is None:
        raise Failure(
            "not_converged", "The finite game has no equilibrium near the smooth one.", advice.POPULATION_PROBABILITIES
        )
    shift = special.logit(np.clip(exact.probabilities, 1e-300, 1 - 1e-16)) - np.clip(smooth.log_odds, -690, 36)
    return Correction(smooth.theta, shift, slopes, exact)


def correction_slopes(predictor: Predictor, smooth: Prediction, simulator: "Simulator", free: Array) -> Array:
    """The correction's derivative, by differences with common shocks.

    The steps follow the axes of the estimates' uncertainty, each about two standard errors long, so that
    simulation noise is as small beside a weakly identified direction as beside a strong one.
    """
    slopes = np.zeros(smooth.slopes.shape)
    centre = predictor.exact(smooth, simulator) if free.any() and not smooth.response.payoffs.separable else None
    if centre is None:
        return slopes
    population = smooth.design.game.population
    weighted = (smooth.slopes[free] * np.sqrt(population.pairs * smooth.variance)).reshape(free.sum(), -1)
    scale = np.maximum(np.linalg.norm(weighted, axis=1), 1e-300)
    axes, strengths, _ = np.linalg.svd(weighted / scale[:, None], full_matrices=False)
    # A cell that the simulation rarely sees a link in says little about its slope.
    resolution = smooth.variance + 5 / (simulator.draws * np.maximum(population.partners, 1))
    for axis, strength in zip(axes.T, strengths, strict=True):
        if strength < 1e-6:
            continue
        direction = np.zeros(len(free))
        direction[free] = axis / scale
        length = min(2 / strength, 0.3 / np.abs(np.tensordot(direction, smooth.index_slopes, 1)).max())
        for step in length * np.array([1, -1, 0.25, -0.25]):
            moved = predictor.predict(smooth.theta + step * direction, smooth)
            exact = moved and predictor.exact(moved, simulator)
            if moved and exact:
                ratio = np.maximum(smooth.variance, 1e-300) / np.maximum(moved.variance, 1e-300)
                change = (exact.probabilities - moved.probabilities) * ratio
                change = (change - (centre.probabilities - smooth.probabilities)) / resolution / step
                slopes[free] += (axis * scale)[:, None, None] * change
                break
    return slopes
