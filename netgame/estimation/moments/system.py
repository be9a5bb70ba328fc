"""The moment conditions of one network, and their sum over networks."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.first_step.choice import FirstStep
from netgame.model.blocks import cell_sum
from netgame.model.network import Network
from netgame.model.shocks import softplus
from netgame.model.stacks import Stacked, largest_combined


class Regressors(NamedTuple):
    slopes: Stacked  # [coefficient, s, t]: of the log odds.
    pairs: Array  # [s, t]
    variance: Array  # [s, t]: of one pair's link.


@dataclass(frozen=True, eq=False)
class NetworkMoments(ABC):
    """One network's moments at one theta.

    `jacobian` is minus their expected derivative, and `scale` their variance if links were independent.
    `is_score` says that they are the gradient of `likelihood`.
    """

    moments: Array
    jacobian: Array
    scale: Array
    likelihood: float
    is_score: bool

    @property
    @abstractmethod
    def probabilities(self) -> Array:
        """[s, t]: the fitted link probabilities."""

    @abstractmethod
    def regressors(self) -> Regressors:
        """The fit as a weighted regression."""

    def largest_move(self, step: Array) -> float:
        """The most that step[coefficient] changes the log odds of a cell that holds a pair."""
        slopes, pairs, _ = self.regressors()
        return largest_combined(step, slopes, pairs)


@dataclass(frozen=True, eq=False)
class MomentConditions(ABC):
    """One network's moments as a function of its own coefficients, which are `theta[columns]`."""

    network: Network
    columns: Array
    first_step: FirstStep | None
    bias: Array | None = field(default=None, kw_only=True)  # Subtracted from the moments.

    @abstractmethod
    def evaluate(self, theta: Array, near: NetworkMoments | None) -> NetworkMoments | None:
        """The moments at theta, or None if the game has no solution there. `near` holds those at a nearby theta."""


def _minus_log_likelihood(links: Array, pairs: Array, log_odds: Array) -> Array:
    """In a form that stays accurate where a link is nearly certain."""
    return pairs * softplus(-np.abs(log_odds)) + ((log_odds > 0) * pairs - links) * log_odds


def quasi_likelihood(links: Array, pairs: Array, log_odds: Array) -> float:
    """The log likelihood of links[s, t] among pairs[s, t], as if all links were independent."""
    return -cell_sum(_minus_log_likelihood, links, pairs, log_odds)


def added_up(pieces: Sequence[Array], columns: Sequence[Array], size: int) -> Array:
    """The sum of one vector or matrix a network, each over that network's columns of all `size` coefficients."""
    if len(columns[0]) == size:
        return np.sum(pieces, axis=0)
    total = np.zeros((size,) * pieces[0].ndim)
    for own, piece in zip(columns, pieces, strict=True):
        total[np.ix_(*[own] * piece.ndim)] += piece
    return total


@dataclass(frozen=True, eq=False)
class Evaluation:
    """All networks' moments at one theta, for the coefficients that are `free`."""

    system: Sequence[MomentConditions]
    theta: Array
    free: Array
    parts: Sequence[NetworkMoments]
    steps: int = 0  # Taken to get here.

    def total(self, pieces: Sequence[Array]) -> Array:
        """Add up one vector or matrix a network, and keep the free coefficients."""
        total = added_up(pieces, [conditions.columns for conditions in self.system], len(self.theta))
        return total[self.free] if total.ndim == 1 else total[self.free][:, self.free]

    @cached_property
    def moments(self) -> Array:
        return self.total([part.moments for part in self.parts])

    @cached_property
    def jacobian(self) -> Array:
        return self.total([part.jacobian for part in self.parts])

    @cached_property
    def scale(self) -> Array:
        return self.total([part.scale for part in self.parts])

    @property
    def likelihood(self) -> float:
        return sum(part.likelihood for part in self.parts)

    @property
    def is_score(self) -> bool:
        return all(part.is_score for part in self.parts)

    def expanded(self, step: Array) -> Array:
        """From a step in the free coefficients to one in all of them."""
        full = np.zeros(len(self.theta))
        full[self.free] = step
        return full

    def largest_move(self, step: Array) -> float:
        """The most that a step changes any cell's log odds: a size that no coefficient's unit affects."""
        full = self.expanded(step)
        networks = zip(self.system, self.parts, strict=True)
        return max(part.largest_move(full[conditions.columns]) for conditions, part in networks)

    def moved(self, step: Array) -> "Evaluation | None":
        """The moments after a step in the free coefficients."""
        return evaluate(self.system, self.theta + self.expanded(step), self.free, replace(self, steps=self.steps + 1))


def evaluate(
    system: Sequence[MomentConditions], theta: Array, free: Array, near: Evaluation | None = None
) -> Evaluation | None:
    """The moments at theta[coefficient], or None where some network's game has no solution."""
    parts = []
    for position, conditions in enumerate(system):
        try:
            with np.errstate(all="ignore"):
                part = conditions.evaluate(theta[conditions.columns], near.parts[position] if near else None)
        except np.linalg.LinAlgError:
            return None
        if part is None or not np.isfinite(part.jacobian.sum() + part.scale.sum() + part.likelihood):
            return None
        if conditions.bias is not None:
            part = replace(part, moments=part.moments - conditions.bias, is_score=False)
        parts.append(part)
    return Evaluation(system, theta, free, parts, steps=near.steps if near else 0)
