"""Array types, seeds, whitening, and guards against rounding."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Seed = tuple[int, ...]

# The second entry of each seed, so that no two uses share a stream.
TYPES_STREAM, EQUILIBRIUM_STREAM, NETWORK_STREAM, FIT_STREAM, STUDY_STREAM, REPORT_STREAM, SURVEY_STREAM = range(7)
FORECAST_STREAM = 7


def generator(seed: Seed) -> np.random.Generator:
    """An independent stream for each distinct tuple: the user's seed, then the position of the draw."""
    return np.random.default_rng(np.random.SeedSequence(seed[0], spawn_key=seed[1:]))


# Guards against dividing by zero, and against rounding.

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


# Turning correlated quantities into independent ones of variance 1.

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
