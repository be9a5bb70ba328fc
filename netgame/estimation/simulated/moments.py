"""One network's statistics, one a coefficient, in the data and in networks drawn at the first step's beliefs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array
from netgame.model.game import Game
from netgame.model.network import Network
from netgame.model.terms.base import Term
from netgame.model.terms.dependence import Dependence
from netgame.model.terms.nonseparable import is_plain_own_degree
from netgame.simulation.candidates import Drawn, Sampler, Trial
from netgame.simulation.links import Links
from netgame.simulation.statistics import Reference, Statistic


def is_linear(term: Term) -> bool:
    """Whether the coefficient only shifts the utility of single links."""
    return term.separable and not isinstance(term, Dependence)


def single(array: Array) -> Array:
    return np.ascontiguousarray(array, dtype=np.float32)


def table(arrays: Sequence[Array]) -> Array:
    """[s, t, k], so that one link's entries lie together in memory."""
    return np.stack(arrays, axis=-1, dtype=np.float32)


def _couples(game: Game, beliefs: Array) -> dict[int, Array]:
    return {
        position: single(term.statistic(game.population, beliefs)[0] / term.divisor(game.population))
        for position, term in game.spillovers.items()
        if not (term.separable or is_plain_own_degree(term))
    }


@dataclass(frozen=True, eq=False)
class Utility:
    """The terms' statistics at the first step's beliefs, in the form that draws take.

    `linear` [s, t, k] has those of the linear coefficients, and `couples` the [t, r] of the others by position.
    Plain `own_degree` needs none.
    """

    game: Game
    linear: Array
    couples: Mapping[int, Array]

    @classmethod
    def of(cls, game: Game, beliefs: Array) -> "Utility":
        linear = [
            term.statistic(game.population, beliefs)
            if position in game.spillovers
            else game.dyadic_statistics[position]
            for position, term in enumerate(game.terms)
            if is_linear(term)
        ]
        return cls(game, table(linear), _couples(game, beliefs))

    def believing(self, beliefs: Array) -> "Utility":
        if any(term.separable for term in self.game.spillovers.values()):
            return Utility.of(self.game, beliefs)
        return replace(self, couples=_couples(self.game, beliefs))

    @cached_property
    def linear_positions(self) -> list[int]:
        return [position for position, term in enumerate(self.game.terms) if is_linear(term)]

    @cached_property
    def _nothing(self) -> Array:
        return np.zeros(self.linear.shape[:2], dtype=np.float32)

    def any_two(self, theta: Array) -> float:
        """The value of any two links together."""
        pairs = zip(self.game.terms, theta, strict=True)
        return sum(value * term.unit(self.game.population) for term, value in pairs if is_plain_own_degree(term))

    def at(self, theta: Array) -> Trial:
        linear = (theta, self.linear, theta[self.linear_positions])
        if not self.couples:
            return Trial(*linear, self._nothing, 0.0, self.any_two(theta))
        if len(self.couples) == 1:  # The usual case needs no new n x n array.
            ((position, statistic),) = self.couples.items()
            return Trial(*linear, statistic, theta[position], self.any_two(theta))
        shared = np.sum([np.float32(theta[position]) * each for position, each in self.couples.items()], axis=0)
        return Trial(*linear, shared, 1.0, self.any_two(theta))


@dataclass(frozen=True, eq=False)
class Measured:
    """`statistics` is [draw, coefficient]. The counts of links say whether the candidates still suffice."""

    statistics: Array
    links: int
    from_the_edge: int


@dataclass(frozen=True, eq=False)
class Simulation:
    """`columns` places this network's coefficients in theta.

    A linear coefficient's statistic is the sum over links of its part of `instruments` [s, t, k]. The others'
    are in `statistics`, by position.
    """

    reference: Reference
    columns: Array
    beliefs: Array
    utility: Utility
    instruments: Array
    statistics: Mapping[int, Statistic]
    sampler: Sampler

    @property
    def network(self) -> Network:
        return self.reference.network

    @property
    def game(self) -> Game:
        return self.utility.game

    def as_surveyed(self, links: Links) -> Links:
        return links if self.network.respondents is None else links.sent_by(self.network.respondents)

    def measure(self, links: Links) -> Array:
        """[network, coefficient], from the respondents' links."""
        values = np.empty((len(links.out_degrees), len(self.game.terms)))
        values[:, self.utility.linear_positions] = links.totals(self.instruments)
        found = {each: each(links, self.reference) for each in set(self.statistics.values())}
        for position, statistic in self.statistics.items():
            values[:, position] = found[statistic]
        return values

    @cached_property
    def observed(self) -> Array:
        return self.measure(Links.of(self.network))[0]

    def drawn(self, thetas: Sequence[Array], draws: int) -> list[Measured]:
        """At each of this network's trial values, with the same normals for all."""
        return self.measured([self.utility.at(theta) for theta in thetas], draws)

    def measured(self, trials: Sequence[Trial], draws: int) -> list[Measured]:
        def measured(drawn: Drawn) -> Measured:
            return Measured(self.measure(self.as_surveyed(drawn.links)), len(drawn.links.targets), drawn.from_the_edge)

        batches = list(self.sampler.map(measured, trials, draws))
        return [
            Measured(
                np.vstack([each.statistics for each in own]),
                sum(each.links for each in own),
                sum(each.from_the_edge for each in own),
            )
            for own in zip(*batches, strict=True)
        ]
