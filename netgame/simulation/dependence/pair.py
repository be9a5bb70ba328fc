"""`dependence: pair`: the two shocks of a pair are correlated, so that links are returned."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from netgame.simulation.dependence.base import Coefficient, DependenceKind, RandomEffect, RandomSource, Range, Values
from netgame.simulation.statistics import Reference, share_returned

CORRELATION = Coefficient("pair", "corr(pair)", "Correlation within a pair", share_returned, start=0.9, step=0.04)
_SHORTEST_STEP = 0.004
_LITTLE_LEFT = 0.3


class Mixture(NamedTuple):
    """The weights of two independent normals: that of the link itself, and that of the link back."""

    own: float
    back: float


def mixture(variance: float, values: Values) -> Mixture:
    """Weights that give each direction this variance, and the two the model's correlation."""
    correlation = values.get(CORRELATION.name, 0.0)
    alike = np.sqrt(variance * (1 + correlation))
    apart = np.sqrt(variance * (1 - correlation))
    return Mixture(own=(alike + apart) / 2, back=(alike - apart) / 2)


class PairCorrelation(DependenceKind):
    """The correlation of a pair's two shocks. It has no effects, and joins what the other kinds leave, by `mixture`."""

    name = "pair"
    coefficients = (CORRELATION,)
    place = 2

    def effects(self, source: RandomSource) -> list[RandomEffect]:
        return []

    def weights(self, values: Values, directed: bool) -> list[float]:
        return []

    def variance(self, values: Values, directed: bool) -> float:
        return 0.0

    def limits(self, name: str, values: Values, room: float, fixed: Collection[str], directed: bool) -> Range:
        return Range(-1.0, 1.0)

    def check(self, values: Values) -> None:
        if abs(values[CORRELATION.name]) > 1:
            raise ValueError("corr(pair) must lie between -1 and 1")

    def start(self, coefficient: Coefficient, data: Collection[Reference]) -> float:
        """A starting value, from the share of links that are returned beyond chance."""
        by_chance = sum(np.vdot(each.network.two_way_links, each.probabilities.T) for each in data)
        returned = sum(each.network.returned_links.sum() for each in data)
        links = sum(each.network.two_way_links.sum() for each in data)
        excess = max(returned - by_chance, 0) / max(links - by_chance, 1)
        return min(coefficient.start, float(np.sqrt(excess)))

    def step(self, coefficient: Coefficient, values: Values, left: float) -> float:
        """The step for differences. It shrinks near 1, where the share of one-way links falls as a square root.

        It grows where the other kinds leave little variance for the correlation to act on.
        """
        room = 1 - values[CORRELATION.name] if left < _LITTLE_LEFT else 1 - abs(values[CORRELATION.name])
        return float(np.clip(room / 2, _SHORTEST_STEP, coefficient.step * max(1, _LITTLE_LEFT / left)))

    def pair_covariance(self, values: Values) -> float:
        return 0.0  # The correlation acts on what the other kinds leave.
