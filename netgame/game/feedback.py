"""Working with each sender's I - W D through products alone. `root` is the square root of D, as [s, t]."""

import numpy as np

from netgame.common.arrays import Array
from netgame.model.interaction import Interaction, apply

EXACT = 1e-12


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
    solution, direction, size = np.zeros(root.shape), residual, np.vecdot(residual, residual)
    enough = tolerance**2 * size + 1e-250
    for _ in range(2 * len(root)):
        if not (active := size > enough).any():
            return changes + apply(interaction, root * solution)
        image = direction - root * apply(interaction, root * direction)
        curvature = np.where(active, np.vecdot(direction, image), np.inf)
        if not (curvature > 0).all():
            return None
        length = (size / curvature)[:, None]
        solution, residual = solution + length * direction, residual - length * image
        previous, size = size, np.vecdot(residual, residual)
        direction = residual + (size / np.where(active, previous, np.inf))[:, None] * direction
    return None
