"""`dependence: positions`: people have unobserved places on a ring, and those who are near each other link more."""

import numpy as np

from netgame.common.arrays import Array
from netgame.simulation.dependence.base import (
    Coefficient,
    DependenceKind,
    RandomEffect,
    RandomSource,
    Ring,
    Surroundings,
    Values,
)
from netgame.simulation.statistics import clustering_coefficient

VARIANCE = Coefficient(
    "positions",
    "var(positions)",
    "Unseen similarity (variance of positions)",
    clustering_coefficient,
    start=0.5,
    step=0.04,
    may_be_zero=True,
)

_FEWEST_CIRCLES = 4  # With fewer, a circle's members would lie all round the ring.
_SHORTEST_STEP = 0.006


class Positions(DependenceKind):
    """Circles follow the covariates, and each lies somewhere on a ring.

    Nearness on the ring adds to a link both ways.
    """

    name = "positions"
    coefficients = (VARIANCE,)
    undirected = (VARIANCE,)
    is_similarity = True
    most_variance = 0.98  # Large and sparse networks need nearly all of it.

    def effects(self, source: RandomSource) -> list[RandomEffect]:
        """The positions' random effect, the term c of equation (11)."""
        around = source.surroundings
        random = source.random
        count = max(_FEWEST_CIRCLES, round(around.founders / around.circle_size))
        centres = random.permutation(around.founders)[:count]
        on_the_ring = random.random(count)
        key = random.integers(2**63, dtype=np.uint64)
        offsets = random.standard_normal(around.size)
        circles = _joined(around, centres, key)
        return [RandomEffect(ring=Ring((on_the_ring[circles] + offsets / count) % 1, circles, offsets))]

    def weights(self, values: Values, directed: bool) -> list[float]:
        return [np.sqrt(values[VARIANCE.name])]

    def variance(self, values: Values, directed: bool) -> float:
        return values[VARIANCE.name]

    def shared_variance(self, values: Values) -> float:
        return values[VARIANCE.name]

    def pair_covariance(self, values: Values) -> float:
        return values[VARIANCE.name]

    def step(self, coefficient: Coefficient, values: Values, left: float) -> float:
        """The step for differences.

        It shrinks with the variance that is left, in which the links are far from linear.
        """
        return float(np.clip(left / 5, _SHORTEST_STEP, coefficient.step))


def _joined(around: Surroundings, centres: Array, key: np.uint64) -> Array:
    """[person]: each one's circle. People join a centre with a probability in proportion to the cube of S."""
    from netgame.simulation.finding import join_circles  # It loads the compiler.

    by_type = np.argsort(around.types[centres], kind="stable")
    kinds, starts = np.unique(around.types[centres][by_type], return_index=True)
    types = around.types.astype(np.int32)
    circles = by_type[
        join_circles(key, types, around.closeness, kinds.astype(np.int32), np.append(starts, len(centres)))
    ]
    circles[centres] = np.arange(len(centres))
    return circles
