"""The equilibrium condition of the smooth games, equation (4) of the manual, and Newton's method for it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from netgame.common import limits
from netgame.common.arrays import Array
from netgame.game.smooth import Response
from netgame.model.game import Game

# Linear maps on T x T arrays, handled without a T^2 x T^2 matrix unless it is small.

_DENSE_CELLS = 64
_DENSE_CELLS_FOR_EIGENVALUES = 256
_STEPS_FOR_A_ROW = 32  # About what iteration takes.
_SOLVE_TOLERANCE = 1e-11
_TRIAL_TOLERANCE = 1e-4
# A solution is accepted within this share of the shifts, or within this multiple of the tolerance.
_ACCEPTED_RESIDUAL = 1e-7
_ACCEPTED_EXCESS = 10

# Each step of Arnoldi's method keeps an array, which among individuals is large.
_ARNOLDI_STEPS = 120
_ARNOLDI_STEPS_AMONG_INDIVIDUALS = 12
_ORTHOGONALISATIONS = 2  # The second removes what rounding left of the first.
_EXHAUSTED = 1e-10


class _Effort(NamedTuple):
    """The limits of one GMRES solve, which keeps an array for each step until it restarts."""

    restart: int
    cycles: int


_FOR_A_TRIAL = _Effort(restart=30, cycles=1)  # There, giving up early is cheaper than persisting.
_AMONG_TYPES = _Effort(restart=100, cycles=3)
_AMONG_INDIVIDUALS = _Effort(restart=25, cycles=12)


class Spectrum(NamedTuple):
    growth: float  # The largest real part of an eigenvalue.
    radius: float  # The largest modulus.


@dataclass(frozen=True, eq=False)
class CellMap:
    """The linear function `apply`, from an array [s, t] to another."""

    apply: Callable[[Array], Array]
    types: int

    @property
    def cells(self) -> int:
        return self.types**2

    @property
    def _is_huge(self) -> bool:
        return self.types > limits.TYPES

    def _flat(self, vector: Array) -> Array:
        return self.apply(vector.reshape(self.types, self.types)).ravel()

    @cached_property
    def _matrix(self) -> Array:
        return np.array([self._flat(unit) for unit in np.eye(self.cells)]).T

    def _operator(self, function: Callable[[Array], Array]) -> Any:
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator((self.cells, self.cells), matvec=function, dtype=float)

    def fixed_point(self, shifts: Array, tolerance: float = _SOLVE_TOLERANCE) -> Array:
        """The x [..., s, t] with x = shifts[..., s, t] + apply(x). Raises LinAlgError where there is none."""
        rows = shifts.reshape(-1, self.cells)
        if self.cells <= max(_DENSE_CELLS, _STEPS_FOR_A_ROW * len(rows)):
            return np.linalg.solve(np.eye(self.cells) - self._matrix, rows.T).T.reshape(shifts.shape)
        from scipy.sparse.linalg import gmres

        operator = self._operator(lambda vector: vector - self._flat(vector))
        effort = _AMONG_INDIVIDUALS if self._is_huge else _AMONG_TYPES
        if tolerance >= _TRIAL_TOLERANCE:
            effort = _FOR_A_TRIAL
        accepted = max(_ACCEPTED_RESIDUAL, _ACCEPTED_EXCESS * tolerance)
        solutions = []
        for row in rows:
            solution, _ = gmres(operator, row, rtol=tolerance, restart=effort.restart, maxiter=effort.cycles)
            if not np.linalg.norm(operator @ solution - row) <= accepted * np.linalg.norm(row):
                raise np.linalg.LinAlgError("The linear system was not solved.")
            solutions.append(solution)
        return np.reshape(solutions, shifts.shape)

    def extreme_eigenvalues(self) -> Spectrum:
        values = np.linalg.eigvals(self._matrix if self.cells <= _DENSE_CELLS_FOR_EIGENVALUES else self._projection())
        return Spectrum(growth=float(values.real.max()), radius=float(np.abs(values).max()))

    def _projection(self) -> Array:
        """A small matrix with the map's extreme eigenvalues, by Arnoldi's method.

        The spectrum is a few outliers and a cluster at zero, and outliers appear early.
        """
        steps = _ARNOLDI_STEPS_AMONG_INDIVIDUALS if self._is_huge else _ARNOLDI_STEPS
        basis = np.zeros((steps + 1, self.cells))
        hessenberg = np.zeros((steps + 1, steps))
        basis[0] = np.random.default_rng(0).uniform(size=self.cells)
        basis[0] /= np.linalg.norm(basis[0])
        for step in range(steps):
            vector = self._flat(basis[step])
            for _ in range(_ORTHOGONALISATIONS):
                overlap = basis[: step + 1] @ vector
                hessenberg[: step + 1, step] += overlap
                vector = vector - overlap @ basis[: step + 1]
            hessenberg[step + 1, step] = np.linalg.norm(vector)
            if hessenberg[step + 1, step] < _EXHAUSTED:
                break
            basis[step + 1] = vector / hessenberg[step + 1, step]
        return hessenberg[: step + 1, : step + 1]


# The equilibrium condition of the smooth games, equation (4) of the manual, and Newton's method on it. The unknown
# is the index, not the probability. Every proposal then has a positive probability, which rules out the empty
# undirected network in which nobody proposes because nobody accepts.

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
    """The equilibrium condition of a smooth game, equation (4), as index = implied(index).

    When `anchored`, theta[0] stands for the mean index, and the constant is whatever gives that mean. The solution then
    moves smoothly through folds that the constant itself could not cross.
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
        """The index after beliefs have moved gradually toward what they imply, and so toward a stable equilibrium."""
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
