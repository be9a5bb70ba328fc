"""The sampler's backend for any game: everyone's local best response to shocks that a copula joins, equation (11).

A draw's normals do not depend on the coefficients, which only set their weights. So the same random numbers can serve
every trial value, and every scenario.
"""

from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from netgame.common.arrays import Array, Seed, generator
from netgame.game.response.individual import RATIO_DEGREE, WIDEST_NORMAL, choose_among_everyone, mix_normals
from netgame.model.game import Game, Payoffs
from netgame.model.interaction import Factored
from netgame.model.population import Population
from netgame.model.shocks import Shocks
from netgame.simulation.copula import Copula
from netgame.simulation.dependence import drawn_effects
from netgame.simulation.dependence.base import RandomEffect, Surroundings

_KEPT_NORMALS = 100_000_000
_RATIO_POINTS = 200


class _Independent(NamedTuple):
    """The standard normals that every game of one size has: one a link [i, j], and two a person [2, i]."""

    links: Array
    people: Array


@dataclass(frozen=True, eq=False)
class CommonRandomNumbers:
    """A store of the first draws' normals for their next use, in up to this `share` of the memory for them."""

    share: float = 1.0
    _kept: dict[tuple[int, Seed], _Independent] = field(default_factory=dict)

    def independent(self, size: int, seed: Seed) -> _Independent:
        """The normals among so many people. The seed's last entry numbers the draw."""
        if (size, seed) in self._kept:
            return self._kept[size, seed]
        random = generator(seed)
        drawn = _Independent(random.standard_normal((size, size), dtype=np.float32), random.standard_normal((2, size)))
        if (seed[-1] + 1) * size**2 <= self.share * _KEPT_NORMALS:
            self._kept[size, seed] = drawn
        return drawn


NOT_KEPT = CommonRandomNumbers(share=0)


@dataclass(frozen=True, eq=False)
class _Normals:
    """The independent standard normals behind one network's shocks: one a link [i, j], and the kinds' effects."""

    links: Array
    effects: list[RandomEffect]

    def among(self, people: Array) -> "_Normals":
        """The same normals for some of the people, in this order."""
        return _Normals(self.links[people].take(people, axis=1), [effect.among(people) for effect in self.effects])

    def at(self, senders: Array, receivers: Array) -> Array:
        """[part, link]: the normals that `Copula.signed` turns into these links' Z."""
        size = len(self.links)
        own = self.links.take(senders * size + receivers)
        back = self.links.take(receivers * size + senders)
        return np.array([own, back, *(effect.at(senders, receivers) for effect in self.effects)])

    def joined(self, copula: Copula) -> Array:
        """[i, j]: the standard normal Z of every link. A low one makes the link attractive."""
        size = len(self.links)
        of_sender = np.zeros(size)
        of_receiver = np.zeros(size)
        groupings: dict[bytes, Array] = {}  # Effects on the same groups are added up before they are spread out.
        between: dict[bytes, Array] = {}
        for effect, weight in zip(self.effects, copula.effects, strict=True):
            if effect.sender is not None:
                of_sender += weight * effect.sender
            if effect.receiver is not None:
                of_receiver += weight * effect.receiver
            if effect.groups is not None and effect.between is not None:
                key = effect.groups.tobytes()
                groupings[key] = effect.groups
                between[key] = np.float32(weight) * effect.between + between.get(key, 0)
        joined = np.empty((size, size), dtype=np.float32)
        own = np.float32(copula.links.own)
        back = np.float32(copula.links.back)
        mix_normals(self.links, own, back, of_sender.astype(np.float32), of_receiver.astype(np.float32), joined)
        for key, groups in groupings.items():
            joined -= between[key].take(groups, axis=1)[groups]
        for effect, weight in zip(self.effects, copula.effects, strict=True):
            if effect.ring is not None:
                joined -= weight * effect.ring.at(np.arange(size)[:, None], np.arange(size))
        return joined


@cache
def shock_per_normal(shocks: Shocks) -> Array:
    """The coefficients of F^-1(Phi(z)) / z as a polynomial in z^2. For logistic shocks it is within 0.002 to z = 4."""
    points = np.cos(np.linspace(0.01, np.pi - 0.01, _RATIO_POINTS))
    normals = WIDEST_NORMAL * np.sqrt((points + 1) / 2)
    ratios = -shocks.quantile(special.ndtr(-normals)) / normals
    return np.polynomial.polynomial.polyfit(points, ratios, RATIO_DEGREE).astype(np.float32)


class Proposals(NamedTuple):
    """Everyone's best response in one draw: the two ends of each proposal, and each person's degree and payoff."""

    sources: Array
    targets: Array
    degrees: Array
    values: Array


def _by_person(population: Population, cells: Array) -> Array:
    """[i, j], from cells[s, t]."""
    cells = np.asarray(cells, dtype=np.float32)
    if population.types < population.size:
        cells = cells[population.type_of].take(population.type_of, axis=1)
    return np.ascontiguousarray(cells)


@dataclass(frozen=True, eq=False)
class PersonByPerson:
    """Everyone's payoffs, written out for each pair of people as the kernel takes them."""

    game: Game
    copula: Copula
    surroundings: Surroundings
    utility: Array
    shared: Array
    factors: Array

    @classmethod
    def of(cls, payoffs: Payoffs, surroundings: Surroundings) -> "PersonByPerson":
        population = payoffs.population
        shared = np.zeros((0, 0), np.float32)
        factors = np.zeros((0, 3, 0, 0), np.float32)
        if isinstance(payoffs.interaction, Factored):
            shared = np.zeros((population.size, population.size), np.float32)
            factors = np.array(payoffs.interaction.squares(), dtype=np.float32)
        elif not payoffs.separable:
            shared = _by_person(population, payoffs.interaction[0])
        copula = Copula.of(payoffs.game, payoffs.theta)
        return cls(payoffs.game, copula, surroundings, _by_person(population, payoffs.utility), shared, factors)

    def _normals(self, seed: Seed, common: CommonRandomNumbers) -> _Normals:
        around = self.surroundings
        links, people = common.independent(around.size, seed)
        normals = _Normals(links, drawn_effects(self.game.dependence, around, seed, people))
        return normals if around.present is None else normals.among(around.present)

    def _respond(self, normals: _Normals) -> tuple[Proposals, Array]:
        """The proposals, and [i, j] what each link gains beside them. That is negative for those not chosen."""
        size = len(self.utility)
        degrees = np.empty(size, np.int32)
        targets = np.empty((size, self.game.most_links), np.int32)
        values = np.empty(size)
        gains = normals.joined(self.copula)
        ratio = shock_per_normal(self.game.shocks)
        choose_among_everyone(self.utility, self.shared, self.factors, ratio, gains, degrees, targets, values)
        widest = targets[:, : degrees.max()]
        sources = np.repeat(np.arange(size, dtype=np.int32), degrees)
        return Proposals(sources, widest[np.arange(widest.shape[1]) < degrees[:, None]], degrees, values), gains

    def proposals(self, seed: Seed, common: CommonRandomNumbers) -> Proposals:
        return self._respond(self._normals(seed, common))[0]

    def candidates(self, seed: Seed, margin: float) -> tuple[Array, Array, Array, Array]:
        """The links of one draw whose gain is within `margin` of zero: senders, receivers, gains and normals [part,
        link].
        """
        normals = self._normals(seed, NOT_KEPT)
        _, gains = self._respond(normals)
        if not self.game.directed:
            gains = np.minimum(gains, gains.T)
        places = np.flatnonzero(gains > -margin)
        senders, receivers = np.divmod(places, len(gains))
        return senders, receivers, gains.take(places), normals.at(senders, receivers)
