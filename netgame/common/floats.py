"""Guards against dividing by zero, and against rounding."""

from typing import Any

import numpy as np

TINY = 1e-300  # Near the smallest positive number, with room to divide by it.
_ROUNDING = 1e-10  # As an eigenvalue of correlations.
_NO_VARIANCE = 1e-14  # The share of a variance that is left when other coefficients explain it all.


def positive(values: Any) -> Any:
    """The values, with a tiny positive number in place of any that is zero or less."""
    return np.maximum(values, TINY)


def covariance_root(covariance: Any) -> Any:
    """A matrix R with R @ R.T = covariance. Its columns are independent errors of one standard deviation.

    It is Cholesky's, taken from the last coefficient to the first. The constant then comes last, so the columns are the
    same errors whatever the covariates' units and origins are. A direction without variance gets a column of zeros.
    """
    left = np.array(covariance, dtype=float)
    spread = np.sqrt(positive(left.diagonal()))
    values, vectors = np.linalg.eigh(left / spread / spread[:, None])
    if values.min(initial=0) < -_ROUNDING:  # A dyadic covariance can be indefinite.
        left = (vectors * np.maximum(values, _ROUNDING)) @ vectors.T * spread * spread[:, None]
    root = np.zeros(left.shape)
    for place in reversed(range(len(left))):
        if left[place, place] > _NO_VARIANCE * covariance[place, place] > 0:
            root[:, place] = left[:, place] / np.sqrt(left[place, place])
            left -= np.outer(root[:, place], root[:, place])
    return root
