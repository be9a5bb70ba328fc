"""What a kind of dependence provides. Equation (11) of the manual puts the kinds together."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from netgame.common.arrays import Array, Seed, generator
from netgame.model.game import Game
from netgame.model.terms.base import Dependence
from netgame.simulation.statistics import Reference, Statistic

_NEAREST = 1e-10

Values = Mapping[str, float]  # The model's coefficients of dependence, by name.


class Range(NamedTuple):
    low: float
    high: float


@dataclass(frozen=True)
class Coefficient(Dependence):
    """One coefficient, and how simulated moments search for it."""

    matched_by: Statistic = field(compare=False)  # It must rise with the coefficient.
    start: float = field(compare=False)
    step: float = field(compare=False)  # For differences: it should change about a tenth of the links.
    may_be_zero: bool = field(default=False, compare=False)  # Whether zero is a result that needs no warning.


class Ring(NamedTuple):
    """Each person's place on a ring of length 1, their circle, and the standard normal that sets them apart in it."""

    places: Array
    circles: Array
    offsets: Array

    def at(self, senders: Array, receivers: Array) -> Array:
        """The standard normal nearness of these pairs, which broadcast together. It is the same both ways."""
        apart = np.abs(self.places[senders] - self.places[receivers])
        within = special.erf(np.abs(self.offsets[senders] - self.offsets[receivers]) / 2)
        uniform = np.where(self.circles[senders] == self.circles[receivers], within, 2 * np.minimum(apart, 1 - apart))
        return -special.ndtri(np.clip(uniform, _NEAREST, 1 - _NEAREST))


@dataclass(frozen=True, eq=False)
class RandomEffect:
    """Standard normals behind many links. Link i -> j gets sender[i] + receiver[j] + between[groups[i], groups[j]].

    With a `ring`, it also gets the two people's nearness on it. Any part may be left out. A positive effect makes the
    link likelier.
    """

    sender: Array | None = None
    receiver: Array | None = None
    groups: Array | None = None
    between: Array | None = None
    ring: Ring | None = None

    def at(self, senders: Array, receivers: Array) -> Array:
        """The effect on each of these links."""
        total = np.zeros(len(senders), dtype=np.float32)
        if self.sender is not None:
            total += self.sender.take(senders)
        if self.receiver is not None:
            total += self.receiver.take(receivers)
        if self.groups is not None and self.between is not None:
            total += self.between.take(self.groups.take(senders) * len(self.between) + self.groups.take(receivers))
        if self.ring is not None:
            total += self.ring.at(senders, receivers)
        return total

    def among(self, people: Array) -> "RandomEffect":
        """The same effect for some of the people."""
        by_person = {"sender": self.sender, "receiver": self.receiver, "groups": self.groups}
        ring = self.ring and Ring(*(values[people] for values in self.ring))
        return replace(
            self, ring=ring, **{name: values[people] for name, values in by_person.items() if values is not None}
        )


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What a kind may know of the people, whatever the coefficients are.

    `closeness` [s, t] says how likely two types are to be tied, by covariates alone, and `types` gives each person's.
    The first `founders` people are those of the data, and any others arrive in a scenario. With `present`, only those
    of them take part.
    """

    types: Array
    find_closeness: Callable[[], Array]
    directed: bool
    circle_size: int
    founders: int
    present: Array | None = None

    @classmethod
    def of(cls, game: Game, find_closeness: Callable[[], Array]) -> "Surroundings":
        """Those of the game's own people. Their closeness is worked out only if some kind asks for it."""
        people = game.population
        return cls(people.type_of, find_closeness, game.directed, game.circle_size, people.size)

    @cached_property
    def closeness(self) -> Array:
        return self.find_closeness().astype(np.float32, copy=False)

    @property
    def size(self) -> int:
        return len(self.types)


@dataclass(frozen=True, eq=False)
class RandomSource:
    """One draw's randomness. `people` is two standard normals a person, [2, person]."""

    surroundings: Surroundings
    seed: Seed
    people: Array
    kind: str

    @cached_property
    def random(self) -> np.random.Generator:
        """A stream of this kind's own, so that adding another kind does not change its draws."""
        return generator((*self.seed, zlib.crc32(self.kind.encode())))


class DependenceKind(ABC):
    """An entry of `model.dependence`. Its part of a shock is the sum of its `effects` times its `weights`."""

    name: ClassVar[str]
    coefficients: ClassVar[tuple[Coefficient, ...]]
    undirected: ClassVar[tuple[Coefficient, ...]] = ()  # Its coefficients under mutual consent, if it has any.
    place: ClassVar[int] = 1  # Orders the table's rows. Of the shock's variance, earlier kinds have first call.
    is_about_people: ClassVar[bool] = False  # A model has at most one kind that says how people differ,
    is_similarity: ClassVar[bool] = False  # and at most one that makes triangles of people who are alike.
    joins_groups: ClassVar[bool] = False  # Whether its effects have `groups`, which only a draw of all the pairs takes.
    most_variance: ClassVar[float] = 0.95  # That all the effects of a model with this kind may take together.

    @abstractmethod
    def effects(self, source: RandomSource) -> list[RandomEffect]:
        """One draw's normals, which do not depend on the coefficients."""

    @abstractmethod
    def weights(self, values: Values, directed: bool) -> list[float]:
        """One weight for each of the effects."""

    @abstractmethod
    def variance(self, values: Values, directed: bool) -> float:
        """The share of a shock's variance that the weighted effects take."""

    def shared_variance(self, values: Values) -> float:
        """The part of that share which a link's two ends have in common, under mutual consent."""
        return 0.0

    def pair_covariance(self, values: Values) -> float | None:
        """The covariance that it gives the two shocks of a directed pair, or None if that is not one number."""
        return None

    def limits(self, name: str, values: Values, room: float, fixed: Collection[str], directed: bool) -> Range:
        """One coefficient's range, if it may add `room` to the variance. By default it is itself a variance."""
        return Range(0.0, room / self.variance(dict.fromkeys(values, 0.0) | {name: 1.0}, directed))

    def check(self, values: Values) -> None:
        """Raise ValueError, with the reason, for values that no distribution has."""
        for coefficient in self.coefficients:
            if values.get(coefficient.name, 0.0) < 0:
                raise ValueError(f"{coefficient.name} cannot be negative")

    def start(self, coefficient: Coefficient, data: Collection[Reference]) -> float:
        return coefficient.start

    def step(self, coefficient: Coefficient, values: Values, left: float) -> float:
        """The step for differences, where the share `left` of a shock's variance is the link's own."""
        return coefficient.step
