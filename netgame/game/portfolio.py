"""Best portfolios: for people in the game, and for any problem of the same form."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from netgame.common import limits
from netgame.common.arrays import Array, Seed, generator
from netgame.errors import InputError, NetgameWarning
from netgame.game.response.by_type import choose_globally, choose_locally
from netgame.model.game import Payoffs
from netgame.model.interaction import dense
from netgame.model.population import Population
from netgame.model.shocks import Shocks

_LEAST_ACCEPTANCE = 1e-100  # A gain of exactly zero would leave the choice undecided.
_BUDGET_FOR_ONE_PROBLEM = 50 * limits.SEARCH_STEPS


@dataclass(frozen=True, eq=False)
class PortfolioProblem:
    """The choice of links, equation (1), in the form that the exact search takes.

    Turns shocks into counts of links by type. A link's gain is `scale * (utility - shock)`.

    Type t's shocks begin at starts[t]. `sizes`, the partners on offer, `utility` and `scale` are [s, t], and
    `interaction` is [s or 1, t, r]. `budget` is the number of boxes that one global search may examine.
    """

    starts: Array
    sizes: Array
    utility: Array
    scale: Array
    interaction: Array
    local: bool = False
    budget: int = limits.SEARCH_STEPS

    @classmethod
    def of(cls, payoffs: Payoffs, response: str) -> "PortfolioProblem":
        """The problem of people with these payoffs, whose `response` is "global" or "local"."""
        population = payoffs.population
        interaction = dense(payoffs.interaction)
        scale = np.ascontiguousarray(np.maximum(payoffs.acceptance, _LEAST_ACCEPTANCE))
        if (scale != 1).any():
            interaction = interaction * scale[:, :, None] * scale[:, None, :]
        return cls(
            starts=population.starts,
            sizes=population.partners.astype(np.int64),
            utility=np.ascontiguousarray(payoffs.utility),
            scale=scale,
            interaction=np.ascontiguousarray(interaction),
            local=response == "local",
        )

    @cached_property
    def separable(self) -> bool:
        """Whether each link is simply formed when its shock is below its utility."""
        return not self.interaction.any()

    @cached_property
    def _spectral(self) -> Array:
        """[s or 1, t]: a diagonal that exceeds each interaction by a positive semidefinite matrix."""
        sizes = np.maximum(np.diff(self.starts), 1)
        root = np.sqrt(sizes)
        return np.linalg.eigvalsh(self.interaction * np.outer(root, root))[:, -1:] / sizes

    def choose(self, ordered: Array, senders: Array) -> tuple[Array, int]:
        """The counts [person, t], and how many people's could not be proved best.

        The shocks ordered[person, partner] rise within each type, and senders[person] is each person's type.
        """
        counts = np.empty((len(ordered), len(self.starts) - 1), dtype=np.int64)
        arguments = (ordered, senders, self.starts, self.sizes, self.utility, self.scale, self.interaction)
        if self.local:
            choose_locally(*arguments, counts)
            return counts, 0
        return counts, choose_globally(*arguments, self._spectral, self.budget, counts)


def sort_within_types(shocks: Array, starts: Array) -> Array:
    """The shocks[person, partner] with each row sorted type by type. They are sorted in place."""
    for first, last in pairwise(starts):
        shocks[:, first:last].sort(axis=1)
    return shocks


def best_portfolio(gains: ArrayLike, types: ArrayLike, interaction: ArrayLike) -> Array:
    """The boolean choice g that maximises a sum of gains and pairwise interactions.

    The objective is `sum_j g[j] gains[j] + 1/2 sum_{j != k} g[j] g[k] interaction[types[j], types[k]]`,
    where `types` numbers the rows of `interaction` from 0. Entries may have any sign. If the search
    cannot prove its answer optimal, it returns the best that it found and issues a `NetgameWarning`.

    Args:
        gains: [item], what each item is worth by itself.
        types: [item], each item's type.
        interaction: [type, type], what two chosen items add together.

    Returns:
        [item], True for the chosen items.
    """
    gains, types, interaction = _checked(gains, types, interaction)
    chosen = np.zeros(len(gains), dtype=bool)
    if not len(gains):
        return chosen
    order = np.lexsort((-gains, types))
    sizes = np.bincount(types, minlength=len(interaction))
    starts = np.concatenate([[0], np.cumsum(sizes)])
    problem = PortfolioProblem(
        starts=starts,
        sizes=sizes[None],
        utility=np.zeros((1, len(sizes))),
        scale=np.ones((1, len(sizes))),
        interaction=np.ascontiguousarray(interaction + interaction.T)[None] / 2,
        budget=_BUDGET_FOR_ONE_PROBLEM,
    )
    counts, uncertified = problem.choose(-gains[order][None], np.zeros(1, dtype=np.int16))
    if uncertified:
        message = "uncertified_response: this is the best portfolio found, but it was not proved optimal."
        warnings.warn(message, NetgameWarning, stacklevel=2)
    chosen[order] = np.arange(len(gains)) < (starts[:-1] + counts[0])[types[order]]
    return chosen


def _checked(gains: ArrayLike, types: ArrayLike, interaction: ArrayLike) -> tuple[Array, Array, Array]:
    """The same three as arrays. Raises InputError unless they make a problem."""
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


_BLOCK_SHOCKS = 1 << 18


def block_rows(population: Population) -> int:
    """People in a block. Each block has its own stream, so changing this changes every simulated result."""
    return max(1, _BLOCK_SHOCKS // population.size)


def draw_shocks(shocks: Shocks, size: int, people: Array, seed: Seed) -> Array:
    """[person, partner]: the shocks of these people[person] toward everyone, infinite toward themselves."""
    drawn = shocks.draw(generator(seed), (len(people), size))
    drawn[np.arange(len(people)), people] = np.inf
    return drawn
