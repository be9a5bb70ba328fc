"""Working with each sender's I - W D through products alone. `root` is the square root of D, as [s, t]."""

import numpy as np

from netgame.common.arrays import Array
from netgame.model.interaction import Interaction, apply

EXACT = 1e-12
SINGLE = 1e-6  # This tolerance is within reach of single precision, which is twice as fast.


def curvature_bound(interaction: Interaction, root: Array) -> Array:
    """For each sender, a bound on the eigenvalues of W D: Collatz and Wielandt's, after a few power steps."""
    size, vector = np.abs(interaction), np.ones(root.shape)
    for _ in range(8):
        vector = root * apply(size, root * vector)
        vector = vector / np.maximum(vector.max(axis=1, keepdims=True), 1e-300) + 1e-12
    return (root * apply(size, root * vector) / vector).max(axis=1)


def conjugate_gradients(
    interaction: Interaction, root: Array, changes: Array, tolerance: float = EXACT
) -> Array | None:
    """(I - W D)^-1 times each sender's row, or None if some sender's rule turns out not to be a peak."""
    residual = root * changes
    lengths = np.maximum(np.abs(residual).max(axis=1, keepdims=True), 1e-300)
    residual /= lengths
    if tolerance >= SINGLE and isinstance(interaction, np.ndarray):
        interaction, root, residual = (array.astype(np.float32) for array in (interaction, root, residual))
    added, direction, size = np.zeros_like(residual), residual.copy(), np.vecdot(residual, residual)
    enough = tolerance**2 * size
    for _ in range(2 * len(root) + 10):
        if not (active := size > enough).any():
            return changes + lengths * added
        pull = apply(interaction, root * direction)
        image = direction - root * pull
        curvature = np.where(active, np.vecdot(direction, image), np.inf)
        if not (curvature > 0).all():
            return None
        length = (size / curvature)[:, None]
        added += length * pull
        residual -= length * image
        previous, size = size, np.vecdot(residual, residual)
        direction *= (size / np.where(active, previous, np.inf))[:, None]
        direction += residual
    return None
