"""Turning correlated quantities into independent ones of variance 1."""

import numpy as np

from netgame.common.arrays import Array
from netgame.common.floats import positive

REDUNDANT = 1e-13  # An eigenvalue below this share of the largest is rounding error.


def standard_deviations(covariance: Array) -> Array:
    """[k]: the roots of the diagonal of covariance[k, k], never zero."""
    return np.sqrt(positive(covariance.diagonal()))


def whitener(covariance: Array, *, floor: float = 0.0, relative_floor: float = 0.0) -> Array:
    """[direction, k]: the matrix W for which `W @ covariance[k, k] @ W.T` is the identity.

    It works on the correlations, so no quantity's unit matters. Redundant directions are left out, and W may then
    have fewer than k rows. With a floor all are kept, and the correlations' eigenvalues are raised to `floor` and
    to `relative_floor` times the largest. That suits a covariance that is itself estimated from few draws.
    """
    spread = standard_deviations(covariance)
    values, vectors = np.linalg.eigh(covariance / spread / spread[:, None])
    largest = values.max(initial=0)
    if floor or relative_floor:
        values = np.maximum(values, max(floor, relative_floor * largest))
    else:
        kept = values > REDUNDANT * largest
        values = values[kept]
        vectors = vectors[:, kept]
    return (vectors / np.sqrt(values)).T / spread
