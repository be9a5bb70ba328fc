"""The range of each coefficient, and which are held at its edge."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.simulated.setup import matched_by
from netgame.model.terms.base import Term
from netgame.model.terms.nonseparable import is_plain_own_degree
from netgame.simulation.dependence import kinds
from netgame.simulation.dependence.base import Coefficient, Range

_MOST_VARIANCE = 0.95  # Of all the effects together. The rest is the pair's own.
_ON_THE_EDGE = 1e-12


class Edge(IntEnum):
    LOW = -1
    HIGH = 1


@dataclass(frozen=True, eq=False)
class Bounds:
    """`movable` marks the coefficients that the user has not fixed, and `held` those of them that are at an edge."""

    terms: list[Term]
    movable: Array
    directed: bool
    held: Mapping[int, Edge] = field(default_factory=dict)

    @cached_property
    def free(self) -> Array:
        return self.movable & ~np.isin(np.arange(len(self.terms)), list(self.held))

    @cached_property
    def _dependence(self) -> dict[int, Coefficient]:
        return {position: term for position, term in enumerate(self.terms) if isinstance(term, Coefficient)}

    @cached_property
    def rivals(self) -> dict[int, int]:
        """`own_degree` and a variance that share a statistic, each by the other.

        One can then only narrow the out-degrees and the other only widen them, and at most one is not zero.
        """
        movable = np.flatnonzero(self.movable).tolist()
        for narrowing in (position for position in movable if is_plain_own_degree(self.terms[position])):
            for widening in (position for position in movable if position in self._dependence):
                if matched_by(self.terms[widening]) is matched_by(self.terms[narrowing]):
                    return {narrowing: widening, widening: narrowing}
        return {}

    @cached_property
    def bounded(self) -> list[int]:
        """The movable coefficients that have a range."""
        return [position for position in sorted({*self._dependence, *self.rivals}) if self.movable[position]]

    def values(self, theta: Array) -> dict[str, float]:
        return {term.name: float(theta[position]) for position, term in self._dependence.items()}

    def limits(self, theta: Array, position: int) -> Range:
        """A coefficient has the room that the fixed ones and the earlier ones leave."""
        if position not in self._dependence:
            return Range(-np.inf, 0.0)
        term = self._dependence[position]
        later = [other.name for at, other in self._dependence.items() if at >= position and self.movable[at]]
        values = self.values(theta)
        claimed = values | dict.fromkeys(later, 0.0)
        names = {other.kind for other in self._dependence.values()}
        room = _MOST_VARIANCE - sum(kinds()[name].variance(claimed, self.directed) for name in sorted(names))
        fixed = [other.name for at, other in self._dependence.items() if not self.movable[at]]
        return kinds()[term.kind].limits(term.name, values, max(room, 0.0), fixed, self.directed)

    def projected(self, theta: Array) -> Array:
        """With the held coefficients at their edges, and the others within their ranges."""
        theta = theta.copy()
        for position in self.bounded * 2:  # A range may depend on a later coefficient.
            low, high = self.limits(theta, position)
            if position in self.held:
                theta[position] = low if self.held[position] is Edge.LOW else high
            else:
                theta[position] = min(max(theta[position], low), high)
        return theta

    def reached(self, theta: Array) -> dict[int, Edge]:
        """The movable coefficients that lie at an edge or beyond it, and which."""
        edges = {}
        for position in self.bounded:
            low, high = self.limits(theta, position)
            if theta[position] <= low + _ON_THE_EDGE:
                edges[position] = Edge.LOW
            elif theta[position] >= high - _ON_THE_EDGE:
                edges[position] = Edge.HIGH
        return edges

    def holding(self, held: Mapping[int, Edge]) -> "Bounds":
        return replace(self, held=dict(held))

    def may_leave(self, theta: Array, position: int) -> bool:
        """Whether a held coefficient has anywhere to go."""
        low, high = self.limits(theta, position)
        return low < high and self.rivals.get(position, position) in self.held

    def of_network(self, columns: Array) -> "Bounds":
        """For one network's own coefficients, which are theta[columns]."""
        held = {columns.tolist().index(position): edge for position, edge in self.held.items()}
        return Bounds([self.terms[position] for position in columns], self.movable[columns], self.directed, held)
