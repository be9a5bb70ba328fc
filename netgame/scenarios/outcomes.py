"""What a scenario is judged by: degrees, segregation, clustering and surplus.

To add an outcome, write a function of a `Tally` and list it in `OUTCOMES`. It is then measured in the data and in drawn
networks, and gets its standard errors and its row in every table.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from netgame.common.arrays import Array
from netgame.game.smooth import Response
from netgame.model.game import Game
from netgame.model.network import Network
from netgame.model.terms.base import Labeller
from netgame.model.terms.previous import LAST_LINK
from netgame.scenarios.anchoring import FixedPoint
from netgame.scenarios.world import World, making_groups
from netgame.simulation.links import Links
from netgame.simulation.sampler import DrawnBatch

MEAN_DEGREE = "mean_degree"
SURPLUS = "surplus"
KEPT = "kept"
STOPPED = "stopped"  # The share of drawn people who would go on adding links. It is only for a warning.


def within(covariate: str) -> str:
    return f"within({covariate})"


@dataclass(frozen=True, eq=False)
class Ratio:
    """An outcome's numerator and denominator in each draw, or once if it is exact."""

    above: Array
    below: Array

    @classmethod
    def exact(cls, above: Any, below: float) -> "Ratio":
        return cls(np.array([above]), np.array([below]))

    @property
    def value(self) -> float:
        return float(self.above.sum() / self.below.sum()) if self.below.any() else np.nan

    @property
    def halves(self) -> Array:
        """[value or denominator, half]: those in the even and in the odd draws, whose noise is independent."""
        halves = (
            [self] * 2
            if len(self.above) == 1
            else [Ratio(self.above[first::2], self.below[first::2]) for first in (0, 1)]
        )
        return np.array([[half.value for half in halves], [half.below.mean() for half in halves]])

    @classmethod
    def pooled(cls, ratios: Sequence["Ratio"]) -> "Ratio":
        """The outcome in several networks together, which have the same number of draws."""
        return cls(np.sum([each.above for each in ratios], axis=0), np.sum([each.below for each in ratios], axis=0))

    @property
    def deviations(self) -> Array:
        """Each draw's pull on the value, to first order."""
        return (self.above - self.value * self.below) / max(self.below.mean(), np.finfo(float).tiny)

    def error_of_change(self, before: "Ratio") -> float:
        """The simulation error of this value less an earlier one from the same draws."""
        return float(np.std(self.deviations - before.deviations) / np.sqrt(max(len(self.above) - 1, 1)))


Outcomes = Mapping[str, Ratio]


@dataclass(frozen=True, eq=False)
class Degrees:
    """Each listed person's expected links."""

    sent: Array
    received: Array


@dataclass(frozen=True, eq=False)
class Tally:
    """Several networks among the same people, whose links each count by their `shares` [link].

    Shares below 1 mark links that were nearly chosen or nearly passed over. `asked` [person] marks those whose own
    links are seen. The methods of `links` give one number a network, or one for each person in each network.
    """

    links: Links
    shares: Array
    directed: bool
    asked: Array
    last_links: tuple[Array, float] | None = None  # As `World.last_links` gives them.

    @cached_property
    def total(self) -> Array:
        """[network]: its links."""
        return self.links.count(self.shares)

    @cached_property
    def people(self) -> Array:
        """[network]: the people whose links are seen."""
        return np.full(len(self.total), self.asked.sum())

    @cached_property
    def paths(self) -> Array:
        """[2, network]: the returned links, and the paths i -> j -> k with i -> k too."""
        return self.links.paths(self.shares)


def mean_degree(tally: Tally) -> Ratio:
    return Ratio(tally.total, tally.people)


def share_within(tally: Tally, levels: Array) -> Ratio:
    """The share of links between people with the same levels[person]."""
    is_within = levels[tally.links.senders] == levels[tally.links.targets]
    return Ratio(tally.links.count(tally.shares * is_within), tally.total)


def returned(tally: Tally) -> Ratio:
    """The share of the links to respondents that are returned."""
    return Ratio(tally.paths[0], tally.links.count(tally.shares * tally.asked[tally.links.targets]))


def transitivity(tally: Tally) -> Ratio:
    """The share of the paths i -> j -> k, with k not i, for which i -> k too."""
    both_ways, closed = tally.paths
    return Ratio(closed, np.vecdot(*tally.links.by_person(tally.shares)) - both_ways)


def isolated(tally: Tally) -> Ratio:
    """The share of respondents without a link. Others would look isolated for having named no one."""
    with np.errstate(divide="ignore"):
        log_none_sent, log_none_received = tally.links.by_person(np.log1p(-tally.shares))
    alone = np.exp(log_none_sent + log_none_received if tally.directed else log_none_sent)
    return Ratio(alone[:, tally.asked].sum(axis=1), tally.people)


def kept(tally: Tally) -> Ratio:
    """The share of today's links that last. Those of people who leave, or who are put apart, do not."""
    assert tally.last_links is not None
    today, count = tally.last_links
    lasting = tally.shares * today[tally.links.senders, tally.links.targets]
    return Ratio(tally.links.count(lasting), np.full(len(tally.total), count))


class Outcome(NamedTuple):
    label: str
    measure: Callable[[Tally], Ratio]
    needs_direction: bool = False
    needs_waves: bool = False


# By their names in the table `scenarios`. The shares within each covariate follow the first, and the surplus comes
# last.
OUTCOMES = {
    MEAN_DEGREE: Outcome("Mean degree", mean_degree),
    "returned": Outcome("Share returned", returned, needs_direction=True),
    "transitivity": Outcome("Transitivity", transitivity),
    "isolated": Outcome("Share isolated", isolated),
    KEPT: Outcome("Share of today's links kept", kept, needs_waves=True),
}


def wording_of(name: str, label_of: Labeller) -> list[str]:
    """The pieces of an outcome's label, as in `Term.wording`."""
    if name in OUTCOMES or name == SURPLUS:
        return [OUTCOMES[name].label if name in OUTCOMES else "Surplus a person"]
    covariate = name.removeprefix("within(").removesuffix(")")
    return ["Share within ", label_of(covariate, covariate)]


def _measured(tally: Tally, levels: Mapping[str, Array]) -> dict[str, Ratio]:
    """Every outcome that links alone decide. `levels` has each person's, for the covariates that make groups."""
    applying = {name: each for name, each in OUTCOMES.items() if tally.directed or not each.needs_direction}
    listed = {name: each.measure(tally) for name, each in applying.items() if tally.last_links or not each.needs_waves}
    by_covariate = {within(name): share_within(tally, own) for name, own in levels.items()}
    return {MEAN_DEGREE: listed[MEAN_DEGREE]} | by_covariate | listed


def observed_outcomes(network: Network, game: Game) -> dict[str, Ratio]:
    """The outcomes in the respondents' links."""
    population = network.population
    groups = making_groups(population, game)
    levels = {covariate.name: population.codes_of(covariate)[population.type_of] for covariate in groups}
    tally = Tally(Links.of(network), np.ones(len(network.targets)), network.directed, network.asked)
    unseen = [KEPT] * (LAST_LINK in population.pair_values) + [SURPLUS]
    return _measured(tally, levels) | dict.fromkeys(unseen, Ratio.exact(np.nan, 1))


def drawn_outcomes(world: World, batches: Sequence[DrawnBatch], game: Game) -> dict[str, Ratio]:
    """The outcomes in these networks, with the share of people whom the drawn `game` has stopped."""
    outcomes = _in_batches(world, batches, lambda batch: (batch.links, np.ones(len(batch.links.targets))))
    stopped = np.concatenate([game.stopped(batch.links.out_degrees).sum(axis=1) for batch in batches])
    return outcomes | {STOPPED: Ratio(stopped, outcomes[MEAN_DEGREE].below)}


def blurred_outcomes(world: World, batches: Sequence[DrawnBatch]) -> dict[str, Ratio]:
    """The outcomes with links that were nearly chosen counted in part, so that their slopes have far less noise."""
    return _in_batches(world, batches, lambda batch: batch.blurred())


def _in_batches(
    world: World, batches: Sequence[DrawnBatch], counted: Callable[[DrawnBatch], tuple[Links, Array]]
) -> dict[str, Ratio]:
    """The outcomes over all the batches, whose links and their shares are as `counted`."""
    pieces = []
    for batch in batches:
        tally = Tally(*counted(batch), world.game.directed, np.ones(world.size, dtype=bool), world.last_links)
        pieces.append(_measured(tally, world.levels) | {SURPLUS: Ratio(batch.payoffs(), tally.people)})
    return {
        name: Ratio(np.hstack([own[name].above for own in pieces]), np.hstack([own[name].below for own in pieces]))
        for name in pieces[0]
    }


def expected_outcomes(solution: FixedPoint) -> dict[str, Ratio]:
    """Those that a smooth game has formulas for."""
    world = solution.equation.responder.world
    response = Response(solution.reaction.payoffs, solution.reaction.index)
    links = world.game.links(response.probabilities)
    total = world.total(links)
    outcomes = {within(name): Ratio.exact(np.vdot(pairs, links), total) for name, pairs in world.pairs_within.items()}
    surplus = Ratio.exact(world.game.population.counts @ response.value, world.size)
    return outcomes | {MEAN_DEGREE: Ratio.exact(total, world.size), SURPLUS: surplus}


def degrees_of(solution: FixedPoint) -> Degrees:
    world = solution.equation.responder.world
    population = world.game.population
    if solution.reaction.drawn:
        batches: list[Links] = [batch.links for batch in solution.reaction.drawn]
        by_person = [np.vstack([getattr(links, end) for links in batches]) for end in ("out_degrees", "in_degrees")]
        sent, received = (np.bincount(population.type_of, degrees.mean(axis=0)) for degrees in by_person)
    else:
        links = world.pairs * world.game.links(world.game.shocks.cdf(solution.reaction.index))
        sent = links.sum(axis=1)
        received = links.sum(axis=0)
    types = population.type_of[world.numbers]
    return Degrees((sent / population.counts)[types], (received / population.counts)[types])
