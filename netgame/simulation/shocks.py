"""From the kinds of dependence to one draw's shocks: equation (7) of docs/method.md.

A draw's normals do not depend on the coefficients, and the coefficients only set their weights. So the same normals
can serve every trial value, and every scenario.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy import special

from netgame.common.arrays import Array, Seed, generator
from netgame.game.response.individual import RATIO_DEGREE, WIDEST_NORMAL, mix_normals
from netgame.model.game import Game
from netgame.model.shocks import Shocks
from netgame.simulation.dependence import kinds
from netgame.simulation.dependence.base import Effect, Source, Surroundings
from netgame.simulation.weights import Weights

_KEPT_NORMALS = 100_000_000
_RATIO_POINTS = 200


@dataclass(frozen=True, eq=False)
class Normals:
    """The independent standard normals behind one network's shocks: one a link [i, j], and the kinds' effects."""

    links: Array
    effects: list[Effect]

    def among(self, people: Array) -> "Normals":
        """The same normals for some of the people, in this order."""
        return Normals(self.links[people].take(people, axis=1), [effect.among(people) for effect in self.effects])

    def at(self, senders: Array, receivers: Array) -> Array:
        """[part, link]: the normals that `Weights.signed` turns into these links' Z."""
        size = len(self.links)
        own = self.links.take(senders * size + receivers)
        back = self.links.take(receivers * size + senders)
        return np.array([own, back, *(effect.at(senders, receivers) for effect in self.effects)])

    def joined(self, weights: Weights) -> Array:
        """[i, j]: the standard normal Z of every link. A low one makes the link attractive."""
        size = len(self.links)
        of_sender = np.zeros(size)
        of_receiver = np.zeros(size)
        groupings: dict[bytes, Array] = {}  # Effects on the same groups are added up before they are spread out.
        between: dict[bytes, Array] = {}
        for effect, weight in zip(self.effects, weights.effects, strict=True):
            if effect.sender is not None:
                of_sender += weight * effect.sender
            if effect.receiver is not None:
                of_receiver += weight * effect.receiver
            if effect.groups is not None and effect.between is not None:
                key = effect.groups.tobytes()
                groupings[key] = effect.groups
                between[key] = np.float32(weight) * effect.between + between.get(key, 0)
        joined = np.empty((size, size), dtype=np.float32)
        own = np.float32(weights.links.own)
        back = np.float32(weights.links.back)
        mix_normals(self.links, own, back, of_sender.astype(np.float32), of_receiver.astype(np.float32), joined)
        for key, groups in groupings.items():
            joined -= between[key].take(groups, axis=1)[groups]
        return joined


@dataclass(frozen=True, eq=False)
class Lottery:
    """Draws the normals of one game's networks. With `present`, only those of its people take part."""

    dependence: tuple[str, ...]
    surroundings: Surroundings
    present: Array | None = None

    @classmethod
    def among(cls, game: Game, find_closeness: Callable[[], Array]) -> "Lottery":
        """For the game's own people. Their closeness is worked out only if some kind asks for it."""
        people = game.population
        surroundings = Surroundings(people.type_of, find_closeness, game.directed, game.circle_size, people.size)
        return cls(tuple(game.dependence), surroundings)

    def normals(self, seed: Seed, basics: "Basics | None" = None) -> Normals:
        basics = basics or Basics.drawn(self.surroundings.size, seed)
        effects = []
        for name in self.dependence:
            effects += kinds()[name].effects(Source(self.surroundings, seed, basics.people, name))
        normals = Normals(basics.links, effects)
        return normals if self.present is None else normals.among(self.present)


@dataclass(frozen=True, eq=False)
class Basics:
    """The normals that every game of one size has: one a link [i, j], and two a person [2, i]."""

    links: Array
    people: Array

    @classmethod
    def drawn(cls, size: int, seed: Seed) -> "Basics":
        random = generator(seed)
        links = random.standard_normal((size, size), dtype=np.float32)
        return cls(links, random.standard_normal((2, size)))


@dataclass(frozen=True, eq=False)
class CommonNormals:
    """Numbered draws that are the same at every use. The first are kept, up to this `share` of the memory for it."""

    seed: Seed
    share: float = 1.0
    _kept: dict[tuple[int, int], Basics] = field(default_factory=dict)

    def drawn(self, lottery: Lottery, number: int) -> Normals:
        size = lottery.surroundings.size
        seed = (*self.seed, number)
        basics = self._kept.get((size, number)) or Basics.drawn(size, seed)
        if (number + 1) * basics.links.size <= self.share * _KEPT_NORMALS:
            self._kept[size, number] = basics
        return lottery.normals(seed, basics)


@cache
def shock_per_normal(shocks: Shocks) -> Array:
    """The coefficients of F^-1(Phi(z)) / z as a polynomial in z^2. For logistic shocks it is within 0.002 to z = 4."""
    points = np.cos(np.linspace(0.01, np.pi - 0.01, _RATIO_POINTS))
    normals = WIDEST_NORMAL * np.sqrt((points + 1) / 2)
    ratios = -shocks.quantile(special.ndtr(-normals)) / normals
    return np.polynomial.polynomial.polyfit(points, ratios, RATIO_DEGREE).astype(np.float32)
