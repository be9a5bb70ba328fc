"""Best portfolios: for people in the game, and for any problem of the same form."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from netgame.common import limits
from netgame.common.arrays import Array
from netgame.errors import InputError, NetgameWarning
from netgame.game.response.branching import choose_globally
from netgame.game.response.local import choose_locally
from netgame.model.game import Payoffs
from netgame.model.interaction import dense


@dataclass(frozen=True, eq=False)
class Chooser:
    """Turns shocks into counts of links by type. A link's gain is `scale * (utility - shock)`."""

    starts: Array
    sizes: Array
    utility: Array
    scale: Array
    interaction: Array
    local: bool = False
    budget: int = limits.SEARCH_STEPS

    @classmethod
    def of(cls, payoffs: Payoffs, response: str) -> "Chooser":
        population, interaction = payoffs.population, dense(payoffs.interaction)
        scale = np.ascontiguousarray(np.maximum(payoffs.acceptance, 1e-100))
        if (scale != 1).any():
            interaction = interaction * scale[:, :, None] * scale[:, None, :]
        utility, interaction = np.ascontiguousarray(payoffs.utility), np.ascontiguousarray(interaction)
        sizes = population.partners.astype(np.int64)
        return cls(population.starts, sizes, utility, scale, interaction, response == "local")

    @cached_property
    def separable(self) -> bool:
        """Whether each link is simply formed when its shock is below its utility."""
        return not self.interaction.any()

    @cached_property
    def _spectral(self) -> Array:
        """A diagonal that exceeds each interaction by a positive semidefinite matrix."""
        sizes = np.maximum(np.diff(self.starts), 1)
        root = np.sqrt(sizes)
        return np.linalg.eigvalsh(self.interaction * np.outer(root, root))[:, -1:] / sizes

    def choose(self, ordered: Array, senders: Array) -> tuple[Array, int]:
        """[person, t] counts for shocks that rise within each type, and how many are not certified."""
        counts = np.empty((len(ordered), len(self.starts) - 1), dtype=np.int64)
        problem = (ordered, senders, self.starts, self.sizes, self.utility, self.scale, self.interaction)
        if self.local:
            choose_locally(*problem, counts)
            return counts, 0
        return counts, choose_globally(*problem, self._spectral, self.budget, counts)


def sort_within_types(shocks: Array, starts: Array) -> Array:
    """Sort each row's shocks in place, type by type."""
    for first, last in pairwise(starts):
        shocks[:, first:last].sort(axis=1)
    return shocks


def best_portfolio(gains: ArrayLike, types: ArrayLike, interaction: ArrayLike) -> Array:
    """The boolean choice g that maximises a sum of gains and pairwise interactions.

    The objective is `sum_j g[j] gains[j] + 1/2 sum_{j != k} g[j] g[k] interaction[types[j], types[k]]`,
    where `types` numbers the rows of `interaction` from 0. Entries may have any sign. If the search
    cannot prove its answer optimal, it returns the best that it found and issues a `NetgameWarning`.
    """
    gains, types, interaction = _checked(gains, types, interaction)
    chosen = np.zeros(len(gains), dtype=bool)
    if not len(gains):
        return chosen
    order = np.lexsort((-gains, types))
    sizes = np.bincount(types, minlength=len(interaction))
    starts = np.concatenate([[0], np.cumsum(sizes)])
    zeros = np.zeros((1, len(sizes)))
    symmetric = np.ascontiguousarray(interaction + interaction.T)[None] / 2
    chooser = Chooser(starts, sizes[None], zeros, zeros + 1, symmetric, budget=50 * limits.SEARCH_STEPS)
    counts, uncertified = chooser.choose(-gains[order][None], np.zeros(1, dtype=np.int16))
    if uncertified:
        message = "uncertified_response: this is the best portfolio found, but it was not proved optimal."
        warnings.warn(message, NetgameWarning, stacklevel=2)
    chosen[order] = np.arange(len(gains)) < (starts[:-1] + counts[0])[types[order]]
    return chosen


def _checked(gains: ArrayLike, types: ArrayLike, interaction: ArrayLike) -> tuple[Array, Array, Array]:
    try:
        values, kinds, matrix = (np.asarray(array, dtype=float) for array in (gains, types, interaction))
    except (TypeError, ValueError):
        raise InputError("gains, types and interaction must be arrays of numbers.") from None
    if values.ndim != 1 or kinds.shape != values.shape:
        raise InputError(f"gains and types need one entry an item, not shapes {values.shape} and {kinds.shape}.")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"interaction must be a square matrix, not of shape {matrix.shape}.")
    if not (np.isfinite(values).all() and np.isfinite(matrix).all()):
        raise InputError("gains and interaction must be finite.")
    if not np.isin(kinds, np.arange(len(matrix))).all():
        raise InputError(f"types must be whole numbers from 0 to {len(matrix) - 1}, the rows of interaction.")
    return values, kinds.astype(np.int64), matrix
