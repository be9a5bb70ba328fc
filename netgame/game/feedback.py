"""Working with each sender's I - W D through products alone. `root` is the square root of D, as [s, t]."""

import numpy as np

from netgame.common.arrays import Array
from netgame.common.floats import positive
from netgame.model.interaction import Interaction, apply

# Tolerances, relative to the size of the change that is fed back.
EXACT = 1e-12
SINGLE = 1e-6  # Within reach of single precision, which is twice as fast.
ROUGH = 1e-2  # Enough to steer a search.

_POWER_STEPS = 8
_LEAST_WEIGHT = 1e-12  # The bound needs a vector without zeros.
_SPARE_STEPS = 10


def curvature_bound(interaction: Interaction, root: Array) -> Array:
    """[s]: a bound on the eigenvalues of W D. It is Collatz and Wielandt's, after a few power steps."""
    sizes = np.abs(interaction)
    vector = np.ones(root.shape)
    for _ in range(_POWER_STEPS):
        vector = root * apply(sizes, root * vector)
        vector = vector / positive(vector.max(axis=1, keepdims=True)) + _LEAST_WEIGHT
    return (root * apply(sizes, root * vector) / vector).max(axis=1)


def conjugate_gradients(
    interaction: Interaction, root: Array, changes: Array, tolerance: float = EXACT
) -> Array | None:
    """[s, t]: (I - W D)^-1 times each sender's changes[s, t], or None if some sender's rule is not a peak."""
    residual = root * changes
    lengths = positive(np.maximum(residual.max(axis=1), -residual.min(axis=1)))[:, None]
    residual /= lengths
    if tolerance >= SINGLE and isinstance(interaction, np.ndarray):
        interaction = interaction.astype(np.float32, copy=False)
        root = root.astype(np.float32, copy=False)
        residual = residual.astype(np.float32)
    added = np.zeros_like(residual)
    direction = residual.copy()
    size = np.vecdot(residual, residual)
    enough = tolerance**2 * size
    for _ in range(2 * len(root) + _SPARE_STEPS):
        active = size > enough
        if not active.any():
            return changes + lengths * added
        pull = apply(interaction, root * direction)
        image = direction - root * pull
        curvature = np.where(active, np.vecdot(direction, image), np.inf)
        if not (curvature > 0).all():
            return None
        length = (size / curvature)[:, None]
        added += length * pull
        image *= length
        residual -= image
        previous = np.where(active, size, np.inf)
        size = np.vecdot(residual, residual)
        direction *= (size / previous)[:, None]
        direction += residual
    return None
