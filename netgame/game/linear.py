"""Linear maps on T x T arrays, handled without a T^2 x T^2 matrix unless it is small."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from netgame.common import limits
from netgame.common.arrays import Array

_DENSE_CELLS = 64
_DENSE_CELLS_FOR_EIGENVALUES = 256
_STEPS_FOR_A_ROW = 32  # About what iteration takes.
_TOLERANCE = 1e-11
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
    """For GMRES, which keeps an array for each step until it restarts."""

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

    def fixed_point(self, shifts: Array, tolerance: float = _TOLERANCE) -> Array:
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
