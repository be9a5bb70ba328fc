"""The equilibrium condition of the smooth games, equation (4) of docs/method.md, and Newton's method on it.

The unknown is the index, not the probability. Every proposal then has a positive probability, which
rules out the empty undirected network in which nobody proposes because nobody accepts.
"""

from dataclasses import dataclass

import numpy as np

from netgame.common.arrays import Array
from netgame.game.linear import CellMap
from netgame.game.rule import Response
from netgame.model.game import Game

_COMPLEX_STEP = 1e-30

_NEWTON_STEPS = 40
_TOLERANCE = 1e-12
_FLAT = 1e-10
_SHARES_OF_THE_WAY = (0.3, 0.6)
_STEP_TOLERANCE = 1e-4
_STEP_LENGTHS = 0.5 ** np.arange(10)
_LEAST_PROGRESS = 0.01  # The share of the gap that a full step must close.

_ADJUSTMENTS = 150
_ADJUSTED = 1e-4
_TOP_SPEED = 0.5  # The share of the gap that one adjustment closes.
_ACCELERATION = 1.2


@dataclass(frozen=True, eq=False)
class EquilibriumCondition:
    """index = implied(index).

    When `anchored`, theta[0] stands for the mean index, and the constant is whatever gives that mean.
    The solution then moves smoothly through folds that the constant itself could not cross.
    """

    game: Game
    theta: Array
    anchored: bool = False
    slack: Array | float = 0.0  # Added to the implied index, to approach the condition by degrees.

    @property
    def _has_spillovers(self) -> bool:
        return bool(self.theta[list(self.game.spillovers)].any())

    def _index(self, beliefs: Array, own: Array) -> Array:
        """[s, t]: a link's value to someone with these beliefs[s, t], whose other links have the rates own[s, t]."""
        payoffs = self.game.design(beliefs).payoffs(self.theta)
        return payoffs.base + payoffs.auxiliary(own)

    def _mean(self, values: Array) -> Array:
        pairs = self.game.population.pairs
        return (values * pairs).sum(axis=(-2, -1), keepdims=True) / pairs.sum()

    def _centred(self, values: Array) -> Array:
        return values - self._mean(values) if self.anchored else values

    def implied(self, index: Array) -> Array:
        """[s, t]: a link's value when everyone, the sender included, proposes by index[s, t]."""
        beliefs = self.game.shocks.cdf(index)
        return self._centred(self._index(beliefs, beliefs) + self.slack) + self.anchored * self.theta[0]

    def true_constant(self, index: Array) -> float:
        """The constant at which an anchored solution index[s, t] is an equilibrium."""
        beliefs = self.game.shocks.cdf(index)
        return self.theta[0] + self._mean(index - self._index(beliefs, beliefs)).item()

    def response(self, index: Array) -> Response:
        """The rule index[s, t], facing others who follow it too."""
        return Response(self.game.design(self.game.shocks.cdf(index)).payoffs(self.theta), index)

    def derivative(self, index: Array) -> CellMap:
        """The derivative of `implied` at index[s, t]. The statistics are polynomials, so a complex step is exact."""
        beliefs = self.game.shocks.cdf(index)
        density = self.game.shocks.density(index)

        def change(direction: Array) -> Array:
            moved = beliefs + 1j * _COMPLEX_STEP * density * direction
            return self._centred(self._index(moved, moved).imag / _COMPLEX_STEP)

        return CellMap(change, len(index))

    def reaction(self, response: Response) -> CellMap:
        """How best responses move when beliefs do, both as probabilities."""
        beliefs = response.probabilities

        def change(direction: Array) -> Array:
            direct = self._index(beliefs + 1j * _COMPLEX_STEP * direction, beliefs).imag / _COMPLEX_STEP
            return response.density * response.amplify(direct)

        return CellMap(change, len(beliefs))

    def slopes(self, index: Array) -> Array:
        """[coefficient, s, t]: how the equilibrium index moves with theta."""
        beliefs = self.game.shocks.cdf(index)
        direct = self._centred(self.game.design(beliefs).regressors(beliefs))
        direct[0] = 1
        if not self._has_spillovers:
            return direct
        return self.derivative(index).fixed_point(direct)

    def solve(self, index: Array, steps: int = _NEWTON_STEPS) -> Array | None:
        """A solution or None, by Newton's method from index[s, t]. It finds unstable equilibria as it does stable."""
        if not self._has_spillovers:
            return self.implied(index)
        gap = self.implied(index) - index
        for _ in range(steps):
            size = np.linalg.norm(gap)
            if not np.isfinite(size):
                return None
            if np.abs(gap).max() < _TOLERANCE * (1 + np.abs(index).max()):
                return index
            try:
                step = self.derivative(index).fixed_point(gap, tolerance=_STEP_TOLERANCE)
            except np.linalg.LinAlgError:
                return None
            for length in _STEP_LENGTHS:
                trial = index + length * step
                gap = self.implied(trial) - trial
                if np.linalg.norm(gap) < (1 - length * _LEAST_PROGRESS) * size:
                    break
            else:
                return None
            index = trial
        return None

    def gap(self, index: Array) -> float:
        """How far index[s, t] is from a solution."""
        return float(np.abs(self.implied(index) - index).max())

    def holds_between(self, one: Array, other: Array) -> bool:
        """Whether the condition also holds on the way between two solutions, which are then the same one.

        Where the feedback is exactly 1, rounding leaves a solution's place uncertain in its fourth digit.
        """
        on_the_way = (one + share * (other - one) for share in _SHARES_OF_THE_WAY)
        return all(self.gap(index) < _FLAT * (1 + np.abs(index).max()) for index in on_the_way)

    def adjust(self, index: Array, steps: int = _ADJUSTMENTS) -> Array:
        """Let beliefs move gradually toward what they imply, which leads toward a stable equilibrium."""
        speed = _TOP_SPEED
        last_gap = np.zeros(index.shape)
        for _ in range(steps):
            gap = self.implied(index) - index
            if not np.abs(gap).max() > _ADJUSTED:
                break
            overshot = (gap * last_gap).sum() < 0
            speed = speed / 2 if overshot else min(_TOP_SPEED, speed * _ACCELERATION)
            index = index + speed * gap
            last_gap = gap
        return index
