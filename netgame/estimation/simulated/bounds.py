"""The range of the coefficients of dependence, and which of them are held at its edge."""

from dataclasses import dataclass, field, replace

import numpy as np

from netgame.common.arrays import Array
from netgame.model.terms.base import Term
from netgame.model.terms.dependence import (
    CORRELATION,
    COVARIANCE,
    RECEIVER_LOADING,
    RECEIVER_VARIANCE,
    SENDER_LOADING,
    SENDER_VARIANCE,
)

_MOST_VARIANCE = 0.9  # Of the effects together. The rest is the pair's own.
# Without the first, the second has no statistic to go by.
_FOLLOWERS = {RECEIVER_LOADING: SENDER_LOADING, SENDER_VARIANCE: COVARIANCE, RECEIVER_VARIANCE: COVARIANCE}


@dataclass(frozen=True, eq=False)
class Bounds:
    """`held` maps a position to the edge that it is held at: -1 the lower, 1 the upper, and 0 for zero."""

    terms: list[Term]
    movable: Array
    held: dict[int, int] = field(default_factory=dict)

    @property
    def free(self) -> Array:
        return self.movable & ~np.isin(np.arange(len(self.terms)), list(self.held))

    def limits(self, theta: Array, position: int) -> tuple[float, float]:
        term = self.terms[position]
        if term == COVARIANCE:
            variances = [max(theta[self.terms.index(other)], 0) for other in (SENDER_VARIANCE, RECEIVER_VARIANCE)]
            return -np.sqrt(np.prod(variances)), np.sqrt(np.prod(variances))
        if term == CORRELATION:
            return -1, 1
        return (0, np.inf) if term in _FOLLOWERS else (-np.inf, np.inf)

    def projected(self, theta: Array) -> Array:
        theta = theta.copy()
        loadings, variances = (
            [j for j, term in enumerate(self.terms) if term in kinds and self.movable[j]]
            for kinds in ((SENDER_LOADING, RECEIVER_LOADING), (SENDER_VARIANCE, RECEIVER_VARIANCE))
        )
        theta[variances] = np.maximum(theta[variances], 0)
        theta[loadings] /= np.sqrt(max(1, np.sum(theta[loadings] ** 2) / _MOST_VARIANCE))
        theta[variances] /= max(1, np.sum(theta[variances]) / _MOST_VARIANCE)
        if variances and not self.movable[both := self.terms.index(COVARIANCE)]:  # They must leave room for it.
            theta[variances] = np.maximum(theta[variances], 1e-4 * bool(theta[both]))
            room = self.limits(theta, both)[1]
            theta[variances] *= max(1, abs(theta[both]) / room) ** (2 / len(variances)) if room else 1
        for position in map(int, np.flatnonzero(self.movable)):
            low, high = self.limits(theta, position)
            edges = {-1: low, 0: 0.0, 1: high}
            theta[position] = (
                edges[self.held[position]] if position in self.held else np.clip(theta[position], low, high)
            )
        return theta

    def crossed(self, theta: Array) -> dict[int, int]:
        """The free coefficients that lie beyond an edge, and which."""
        sides = {
            j: int(np.searchsorted(self.limits(theta, j), theta[j])) - 1 for j in np.flatnonzero(self.free).tolist()
        }
        crossed = {position: side for position, side in sides.items() if side}
        followers = {_FOLLOWERS.get(self.terms[position]) for position in crossed}  # type: ignore[call-overload]
        return {position: side for position, side in crossed.items() if self.terms[position] not in followers}

    def given(self, theta: Array) -> "Bounds":
        """With whatever is held because the user has fixed at zero the coefficient that it follows."""
        idle = [_FOLLOWERS.get(self.terms[j]) for j in np.flatnonzero(~self.movable & (theta == 0))]  # type: ignore[call-overload]
        return replace(self, held={j: 0 for j, term in enumerate(self.terms) if term in idle and self.movable[j]})

    def holding(self, position: int, side: int) -> "Bounds":
        held, follower = self.held | {position: side}, _FOLLOWERS.get(self.terms[position])  # type: ignore[call-overload]
        if follower in self.terms and self.movable[self.terms.index(follower)]:
            held[self.terms.index(follower)] = 0
        return replace(self, held=held)
