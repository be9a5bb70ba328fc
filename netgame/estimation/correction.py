"""Finite-n probabilities as the smooth ones plus a simulated correction that is nearly constant in theta."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from netgame.common.arrays import Array
from netgame.common.floats import TINY, positive
from netgame.estimation import advice
from netgame.estimation.prediction import Exact, Prediction, Predictor
from netgame.notices import Failure

if TYPE_CHECKING:
    from netgame.game.finite import FiniteSimulator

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
