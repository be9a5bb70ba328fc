"""`dependence: circles`: people who are alike in ways that the data miss, and so form triangles."""

from dataclasses import dataclass

import numpy as np

from netgame.common.arrays import Array
from netgame.simulation.dependence.base import (
    Coefficient,
    DependenceKind,
    RandomEffect,
    RandomSource,
    Surroundings,
    Values,
)
from netgame.simulation.dependence.pair import CORRELATION
from netgame.simulation.statistics import incoming_pairs

VARIANCE = Coefficient(
    "circles",
    "var(circles)",
    "Unseen similarity (variance of circles)",
    incoming_pairs,
    start=0.3,
    step=0.04,
    may_be_zero=True,
)
_FEWEST_CIRCLES = 2
# The share of a circle's mean effect that is taken out. With none, circles make degrees vary more than real ones do.
# With all of it, they make too few triangles.
_CENTRING = np.float32(0.15)
_TINY = np.float32(1e-30)


@dataclass(frozen=True, eq=False)
class Membership:
    """Each person's circle, and [g, h] the share of circle g's ties that the covariates send to circle h."""

    circles: Array
    shares: Array


class Circles(DependenceKind):
    """Everyone belongs to one circle, and each ordered pair of circles has a normal effect on their links."""

    name = "circles"
    coefficients = (VARIANCE,)
    undirected = (VARIANCE,)
    is_similarity = True
    joins_groups = True

    def effects(self, source: RandomSource) -> list[RandomEffect]:
        """The circles' random effect, the term c of equation (11).

        It has three independent parts: within circles, symmetric between circles, and antisymmetric between them.
        """
        membership = _join(source.surroundings, source.random)
        normals = source.random.standard_normal(membership.shares.shape, dtype=np.float32)
        one_way = (normals - normals.T) * np.float32(0.5**0.5)
        mutual = (normals + normals.T) * np.float32(0.5**0.5)
        np.fill_diagonal(mutual, normals.diagonal())
        mutual = _centred(mutual, _CENTRING * membership.shares)
        within = np.diag(mutual.diagonal())
        return [RandomEffect(groups=membership.circles, between=part) for part in (within, mutual - within, one_way)]

    def weights(self, values: Values, directed: bool) -> list[float]:
        """The weights of those parts. The two directions between circles are correlated as a pair's own are."""
        correlation = values.get(CORRELATION.name, 0.0) if directed else 1.0
        shares = (1, (1 + correlation) / 2, (1 - correlation) / 2)
        return [np.sqrt(values[VARIANCE.name] * share) for share in shares]

    def variance(self, values: Values, directed: bool) -> float:
        return values[VARIANCE.name]

    def shared_variance(self, values: Values) -> float:
        return values[VARIANCE.name]


def _join(surroundings: Surroundings, random: np.random.Generator) -> Membership:
    """The circles.

    Some people at random are centres, and the others join by the largest 3 log S plus a Gumbel shock.
    """
    count = max(_FEWEST_CIRCLES, round(surroundings.founders / surroundings.circle_size))
    centres = random.permutation(surroundings.founders)[:count]
    types = surroundings.types
    closeness = surroundings.closeness[types[centres]].take(types, axis=1) + _TINY  # [centre, person]
    closeness[np.arange(count), centres] = 0
    relative = closeness / closeness.max(axis=0)
    # Minus the logarithm of an exponential is a Gumbel.
    exponentials = random.standard_exponential(closeness.shape, dtype=np.float32) + _TINY
    circles = (relative * relative * relative / exponentials).argmax(axis=0)
    circles[centres] = np.arange(count)

    in_order = np.argsort(circles, kind="stable")
    ties = np.add.reduceat(closeness.take(in_order, axis=1), np.searchsorted(circles[in_order], np.arange(count)), 1)
    return Membership(circles, ties / ties.sum(axis=1, keepdims=True))


def _centred(normals: Array, weights: Array) -> Array:
    """Symmetric standard normals [g, h], less both circles' weighted sums, and scaled back to variance 1."""
    sums = np.vecdot(weights, normals)
    squares = np.vecdot(weights, weights)
    variance = 1 + squares[:, None] + squares - 2 * (weights + weights.T - weights * weights.T)
    np.fill_diagonal(variance, 1 + 4 * squares - 4 * weights.diagonal())
    return (normals - sums[:, None] - sums) / np.sqrt(variance)
