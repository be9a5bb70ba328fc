"""What a scenario is judged by: degrees, segregation, clustering and surplus."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from netgame.common.arrays import Array
from netgame.game.rule import Response
from netgame.game.statistics import describe
from netgame.model.game import Game
from netgame.model.network import Network
from netgame.scenarios.anchoring import Solution
from netgame.scenarios.world import World, making_groups
from netgame.simulation.candidates import Drawn
from netgame.simulation.links import Links

MEAN_DEGREE = "mean_degree"
SURPLUS = "surplus"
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
        """Its value in the even and in the odd draws, whose noise is independent."""
        if len(self.above) == 1:
            return np.full(2, self.value)
        return np.array([Ratio(self.above[first::2], self.below[first::2]).value for first in (0, 1)])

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


def observed_outcomes(network: Network, game: Game) -> dict[str, float]:
    """Of the respondents' links."""
    population = network.population
    described = describe([network])
    outcomes = {MEAN_DEGREE: float(described.out_degrees.mean())}
    for covariate in making_groups(population, game):
        levels = population.codes_of(covariate)[population.type_of]
        outcomes[within(covariate.name)] = float(np.mean(levels[network.sources] == levels[network.targets]))
    if network.directed:
        outcomes["returned"] = described.reciprocity
    is_isolated = np.diff(network.offsets) + described.in_degrees == 0
    if network.respondents is not None:  # The others would look isolated for having named no one.
        is_isolated = is_isolated[network.respondents]
    return outcomes | {"transitivity": described.transitivity, "isolated": float(is_isolated.mean()), SURPLUS: np.nan}


def expected_outcomes(solution: Solution) -> dict[str, Ratio]:
    """Those that a smooth game has formulas for."""
    world = solution.equation.responder.world
    response = Response(solution.reaction.payoffs, solution.reaction.index)
    links = world.game.links(response.probabilities)
    total = world.total(links)
    outcomes = {within(name): Ratio.exact(np.vdot(pairs, links), total) for name, pairs in world.pairs_within.items()}
    surplus = Ratio.exact(world.game.population.counts @ response.value, world.size)
    return outcomes | {MEAN_DEGREE: Ratio.exact(total, world.size), SURPLUS: surplus}


def drawn_outcomes(world: World, batches: Sequence[Drawn], stop: int | None) -> dict[str, Ratio]:
    return _joined([_counted(world, batch, stop) for batch in batches])


def blurred_outcomes(world: World, batches: Sequence[Drawn]) -> dict[str, Ratio]:
    """The outcomes with links that were nearly chosen counted in part, so that their slopes have far less noise."""

    def blurred(batch: Drawn) -> Outcomes:
        outcomes = _added_up(world, *batch.blurred())
        return outcomes | {SURPLUS: Ratio(batch.payoffs(), outcomes[MEAN_DEGREE].below)}

    return _joined([blurred(batch) for batch in batches])


def _joined(counted: Sequence[Outcomes]) -> dict[str, Ratio]:
    return {
        name: Ratio(
            np.concatenate([own[name].above for own in counted]), np.concatenate([own[name].below for own in counted])
        )
        for name in counted[0]
    }


def _added_up(world: World, links: Links, shares: Array) -> dict[str, Ratio]:
    """`shares` [link] is how much each counts."""
    total = links.count(shares)
    outcomes = {MEAN_DEGREE: Ratio(total, np.full(len(total), world.size))}
    for name, levels in world.levels.items():
        is_within = levels[links.senders] == levels[links.targets]
        outcomes[within(name)] = Ratio(links.count(shares * is_within), total)
    returned, closed = links.paths(shares)
    with np.errstate(divide="ignore"):
        unlinked_out, unlinked_in = links.by_person(np.log1p(-shares))
    isolated = np.exp(unlinked_out + unlinked_in if world.game.directed else unlinked_out).sum(axis=1)
    return outcomes | {
        "returned": Ratio(returned, total),
        "transitivity": Ratio(closed, np.vecdot(*links.by_person(shares)) - returned),
        "isolated": Ratio(isolated, outcomes[MEAN_DEGREE].below),
    }


def _counted(world: World, drawn: Drawn, stop: int | None) -> dict[str, Ratio]:
    links = drawn.links
    people = np.full(len(links.out_degrees), world.size)
    return _added_up(world, links, np.ones(len(links.targets))) | {
        SURPLUS: Ratio(drawn.payoffs(), people),
        STOPPED: Ratio((links.out_degrees == stop).sum(axis=1), people),
    }


def degrees_of(solution: Solution) -> Degrees:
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
