"""Linear maps on T x T arrays, handled without a T^2 x T^2 matrix unless it is small."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from netgame.common import limits
from netgame.common.arrays import Array

_DENSE_CELLS = 64


@dataclass(frozen=True, eq=False)
class CellMap:
    apply: Callable[[Array], Array]
    types: int

    @property
    def cells(self) -> int:
        return self.types**2

    def _flat(self, vector: Array) -> Array:
        return self.apply(vector.reshape(self.types, self.types)).ravel()

    @cached_property
    def _matrix(self) -> Array:
        return np.array([self._flat(unit) for unit in np.eye(self.cells)]).T

    def _operator(self, function: Callable[[Array], Array]) -> Any:
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator((self.cells, self.cells), matvec=function, dtype=float)

    def fixed_point(self, shifts: Array, tolerance: float = 1e-11) -> Array:
        """The x [..., s, t] with x = shifts + apply(x). Raises LinAlgError where there is none."""
        rows = shifts.reshape(-1, self.cells)
        if self.cells <= max(_DENSE_CELLS, 32 * len(rows)):  # About the steps that iteration takes for a row.
            return np.linalg.solve(np.eye(self.cells) - self._matrix, rows.T).T.reshape(shifts.shape)
        from scipy.sparse.linalg import gmres

        operator, solutions = self._operator(lambda vector: vector - self._flat(vector)), []
        for row in rows:
            # A rough answer is wanted for a trial step, where giving up early is cheaper than persisting.
            restart, cycles = (30, 1) if tolerance >= 1e-4 else (100, 3) if self.cells <= limits.TYPES**2 else (25, 12)
            solution, _ = gmres(operator, row, rtol=tolerance, restart=restart, maxiter=cycles)
            if not np.linalg.norm(operator @ solution - row) <= max(1e-7, 10 * tolerance) * np.linalg.norm(row):
                raise np.linalg.LinAlgError("The linear system was not solved.")
            solutions.append(solution)
        return np.reshape(solutions, shifts.shape)

    def extreme_eigenvalues(self) -> tuple[float, float]:
        """The largest real part, and the largest modulus."""
        values = np.linalg.eigvals(self._matrix if self.cells <= 4 * _DENSE_CELLS else self._projection())
        return float(values.real.max()), float(np.abs(values).max())

    def _projection(self) -> Array:
        """Arnoldi's method. The spectrum is a few outliers and a cluster at zero; outliers appear early."""
        steps = 120 if self.cells <= limits.TYPES**2 else 12  # Each step keeps an array.
        basis, hessenberg = np.zeros((steps + 1, self.cells)), np.zeros((steps + 1, steps))
        basis[0] = np.random.default_rng(0).uniform(size=self.cells)
        basis[0] /= np.linalg.norm(basis[0])
        for step in range(steps):
            vector = self._flat(basis[step])
            for _ in range(2):
                overlap = basis[: step + 1] @ vector
                hessenberg[: step + 1, step] += overlap
                vector = vector - overlap @ basis[: step + 1]
            hessenberg[step + 1, step] = np.linalg.norm(vector)
            if hessenberg[step + 1, step] < 1e-10:
                break
            basis[step + 1] = vector / hessenberg[step + 1, step]
        return hessenberg[: step + 1, : step + 1]
