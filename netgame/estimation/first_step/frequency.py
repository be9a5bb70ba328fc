"""Beliefs as each cell's share of linked pairs."""

from dataclasses import dataclass, replace

import numpy as np

from netgame.common.arrays import Array


@dataclass(frozen=True, eq=False)
class Frequencies:
    beliefs: Array
    pairs: Array
    name: str = "frequency"

    def at(self, beliefs: Array) -> "Frequencies":
        """The first step that data with these expected frequencies [s, t] would have."""
        return replace(self, beliefs=beliefs)

    def influence(self, weights: Array) -> Array:
        """[..., s, t]: what one more link in the cell adds to sum(weights[..., s, t] * beliefs)."""
        return np.where(self.pairs > 0, weights / np.maximum(self.pairs, 1), 0)

    def moved(self, change: Array) -> tuple[Array, Array]:
        """The beliefs after a small change[s, t] in the cells' links, and after its opposite."""
        shift = change / np.maximum(self.pairs, 1)
        return self.beliefs + shift, self.beliefs - shift
