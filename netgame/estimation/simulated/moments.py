"""One network's statistics, one a coefficient, in the data and in networks drawn at the first step's beliefs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from netgame.common.arrays import Array, Seed
from netgame.model.game import Design, Game, Payoffs
from netgame.model.network import Network
from netgame.simulation.candidates import DrawnBatch
from netgame.simulation.links import Links
from netgame.simulation.sampler import Sampler
from netgame.simulation.statistics import Reference, Statistic


@dataclass(frozen=True, eq=False)
class Measured:
    """`statistics` is [draw, coefficient]. The counts of links say whether the candidates still suffice."""

    statistics: Array
    links: int
    from_the_edge: int


@dataclass(eq=False)
class Simulation:
    """`columns` places this network's coefficients in theta.

    A linear coefficient's statistic is the sum over links of its part of `instruments` [s, t, k]. The others'
    are in `statistics`, by position.
    """

    reference: Reference
    columns: Array
    beliefs: Array
    design: Design
    instruments: Array
    statistics: Mapping[int, Statistic]
    sampler: Sampler
    seed: Seed
    kept: int  # The draws whose candidate links stay in memory.

    @property
    def network(self) -> Network:
        return self.reference.network

    @property
    def game(self) -> Game:
        return self.design.game

    def as_surveyed(self, links: Links) -> Links:
        return links if self.network.respondents is None else links.sent_by(self.network.respondents)

    def measure(self, links: Links) -> Array:
        """[network, coefficient], from the respondents' links."""
        values = np.empty((len(links.out_degrees), len(self.game.terms)))
        values[:, self.game.linear_positions] = links.totals(self.instruments)
        found = {each: each(links, self.reference) for each in set(self.statistics.values())}
        for position, statistic in self.statistics.items():
            values[:, position] = found[statistic]
        return values

    @cached_property
    def observed(self) -> Array:
        return self.measure(Links.of(self.network))[0]

    def drawn(self, thetas: Sequence[Array], draws: int) -> list[Measured]:
        """At each of this network's trial values, with the same normals for all."""
        return self.measured([self.design.payoffs(theta) for theta in thetas], draws)

    def move_anchor(self, theta: Array) -> None:
        """Look for the draws' candidate links again, at these coefficients."""
        self.sampler = self.sampler.at(self.design.payoffs(theta))

    def map(self, measure: Callable[[DrawnBatch], Any], trials: Sequence[Payoffs], draws: int) -> Iterator[list[Any]]:
        return self.sampler.near(measure, trials, self.seed, draws, self.kept)

    def measured(self, trials: Sequence[Payoffs], draws: int) -> list[Measured]:
        def measured(drawn: DrawnBatch) -> Measured:
            return Measured(self.measure(self.as_surveyed(drawn.links)), len(drawn.links.targets), drawn.from_the_edge)

        batches = list(self.map(measured, trials, draws))
        return [
            Measured(
                np.vstack([each.statistics for each in own]),
                sum(each.links for each in own),
                sum(each.from_the_edge for each in own),
            )
            for own in zip(*batches, strict=True)
        ]
