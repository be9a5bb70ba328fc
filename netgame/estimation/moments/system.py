"""The moment conditions of one network, and their sum over networks."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.first_step.choice import FirstStep
from netgame.model.network import Network
from netgame.model.shocks import softplus
from netgame.model.stacks import combine


@dataclass(frozen=True, eq=False)
class Part(ABC):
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
    def regressors(self) -> tuple[Array, Array, Array]:
        """The index's slopes [coefficient, s, t], each cell's pairs, and each pair's variance."""

    def largest_move(self, step: Array) -> float:
        slopes, pairs, _ = self.regressors()
        return float(np.abs(combine(step, slopes)).max(where=pairs > 0, initial=0))


@dataclass(frozen=True, eq=False)
class Conditions(ABC):
    """One network's moments as a function of its own coefficients, which are `theta[columns]`."""

    network: Network
    columns: Array
    first_step: FirstStep | None
    bias: Array | None = field(default=None, kw_only=True)  # Subtracted from the moments.

    @abstractmethod
    def evaluate(self, theta: Array, near: Part | None) -> Part | None: ...


def quasi_likelihood(links: Array, pairs: Array, log_odds: Array) -> float:
    return -float(np.vdot(pairs, softplus(-np.abs(log_odds))) + np.vdot((log_odds > 0) * pairs - links, log_odds))


def added_up(pieces: Sequence[Array], columns: Sequence[Array], size: int) -> Array:
    """One vector or matrix a network, each over that network's columns of all the coefficients."""
    if len(columns[0]) == size:
        return np.sum(pieces, axis=0)
    total = np.zeros((size,) * pieces[0].ndim)
    for own, piece in zip(columns, pieces, strict=True):
        total[np.ix_(*[own] * piece.ndim)] += piece
    return total


@dataclass(frozen=True, eq=False)
class Evaluation:
    """All networks' moments at one theta, for the coefficients that are `free`."""

    system: Sequence[Conditions]
    theta: Array
    free: Array
    parts: Sequence[Part]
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
        full = np.zeros(len(self.theta))
        full[self.free] = step
        return full

    def largest_move(self, step: Array) -> float:
        """The most that a step changes any cell's log odds: a size that no coefficient's unit affects."""
        full = self.expanded(step)
        return max(part.largest_move(full[c.columns]) for c, part in zip(self.system, self.parts, strict=True))

    def moved(self, step: Array) -> "Evaluation | None":
        return evaluate(self.system, self.theta + self.expanded(step), self.free, replace(self, steps=self.steps + 1))


def evaluate(
    system: Sequence[Conditions], theta: Array, free: Array, near: Evaluation | None = None
) -> Evaluation | None:
    """None where some network's game has no solution at theta."""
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
    return Evaluation(system, theta, free, parts, near.steps if near else 0)
