"""Terms that depend on covariates alone."""

import re
from abc import abstractmethod
from dataclasses import dataclass, field
from functools import partial
from math import prod
from typing import Any, ClassVar

import numpy as np

from netgame.common.arrays import Array
from netgame.model.population import Covariate, PairCovariate, Population
from netgame.model.terms.base import Labeller, Term

MAKE_UP = "Size and make-up of the network"


def is_yes(level: str) -> bool:
    """Whether a level only says that its covariate applies, as "yes" does for "smoker"."""
    return level.lower() in ("yes", "true")


class Constant(Term):
    keyword = "constant"
    title = "Constant"
    group = "Constant"

    def statistic(self, population: Population, links: Array) -> Array:
        return np.broadcast_to(1.0, (population.types,) * 2)


@dataclass(frozen=True)
class CovariateTerm(Term):
    """A term that depends on covariates alone.

    With a `level`, the term is a dummy for it. A number is measured from `origin`.
    """

    covariate: Any  # A PairCovariate for `pair`, and a Covariate for the others.
    level: str | None = None
    origin: float = 0.0
    # Its label in a table: without a level, for a level, and for a level such as "yes", which needs no saying.
    phrase: ClassVar[str]
    phrase_for_level: ClassVar[str]
    phrase_for_yes: ClassVar[str]

    @property
    def covariates(self) -> tuple[Covariate | PairCovariate, ...]:
        return (self.covariate,)

    @property
    def argument(self) -> str:
        return self.covariate.name + ("" if self.level is None else f"={self.level}")

    def wording(self, label_of: Labeller) -> list[str]:
        phrase = (
            self.phrase if self.level is None else self.phrase_for_yes if is_yes(self.level) else self.phrase_for_level
        )
        name = getattr(self.covariate, "formula", "") or self.covariate.name.replace("_", " ")
        words = {
            "{name}": partial(label_of, self.covariate.name, name),
            "{Name}": partial(label_of, self.covariate.name, name[:1].upper() + name[1:]),
            "{level}": partial(label_of, self.argument, self.level or ""),
        }
        return [words[piece]() if piece in words else piece for piece in re.split(r"(\{\w+\})", phrase)]

    @abstractmethod
    def at(self, population: Population, senders: Array, receivers: Array) -> Array:
        """The statistic of the links from the types `senders` to the types `receivers`, which broadcast together."""

    def statistic(self, population: Population, links: Array) -> Array:
        types = np.arange(population.types)
        return np.broadcast_to(self.at(population, types[:, None], types), (len(types), len(types)))

    def by_type(self, population: Population) -> Array:
        """[type]: the covariate's value, or the dummy for `level`."""
        if self.level is None:
            return population.values_of(self.covariate) - self.origin
        return (population.codes_of(self.covariate) == self.covariate.levels.index(self.level)).astype(float)


class Same(CovariateTerm):
    keyword = "same"
    title = "Same"
    phrase_for_level = "{Name} is {level} for both"
    phrase_for_yes = "{Name} (both)"
    group = "Homophily"
    change = "shared against not"
    binary = True

    @property
    def phrase(self) -> str:  # type: ignore[override]
        return (
            "Same {name} status"
            if any(map(is_yes, self.covariate.levels)) and len(self.covariate.levels) == 2
            else "Same {name}"
        )

    def at(self, population: Population, senders: Array, receivers: Array) -> Array:
        if self.level is None:
            codes = population.codes_of(self.covariate)
            return (codes[senders] == codes[receivers]).astype(float)
        has_level = self.by_type(population)
        return has_level[senders] * has_level[receivers]


class Distance(CovariateTerm):
    keyword = "absdiff"
    title = "Difference"
    phrase = "Difference in {name}"
    group = "Homophily"
    change = "one unit further apart"

    def at(self, population: Population, senders: Array, receivers: Array) -> Array:
        values = population.values_of(self.covariate)
        return np.abs(values[senders] - values[receivers])


class Share(CovariateTerm):
    """The share of the others in the network who have the sender's level.

    Beside `same`, it lets people who are alike replace other friends, and not only add to them.
    """

    keyword = "share"
    title = "Share of others who are alike"
    phrase = "Share of others with the same {name}"
    group = MAKE_UP
    change = "from none of them to all"
    binary = True

    def at(self, population: Population, senders: Array, receivers: Array) -> Array:
        codes = population.codes_of(self.covariate)
        alike = np.bincount(codes, population.counts)[codes] - population.own
        return alike[senders] / population.others(1)


class LogSize(Term):
    """log(n - 1), so that one fit serves networks of any size."""

    keyword = "log_size"
    title = "Log of the network's size"
    group = MAKE_UP

    def statistic(self, population: Population, links: Array) -> Array:
        return np.broadcast_to(np.log(population.others(1)), (population.types,) * 2)


class Levelled(CovariateTerm):
    """A numeric covariate's value, or a dummy for each level but the first."""

    change = "one unit more"

    def values_among(self, population: Population) -> Array:
        """A numeric covariate's value for each person, or for each pair of people."""
        if isinstance(self.covariate, PairCovariate):
            return population.pair_values[self.covariate][population.partners > 0]
        return population.values_of(self.covariate)[population.type_of]


class Trait(Levelled):
    """A trait of one end of the link."""


class Sender(Trait):
    keyword = "sender"
    title = "Sender's trait"
    phrase = "Sender's {name}"
    phrase_for_level = "Sender's {name} is {level}"
    phrase_for_yes = "{Name} (sender)"
    group = "Sender's characteristics"

    def at(self, population: Population, senders: Array, receivers: Array) -> Array:
        return self.by_type(population)[senders]


class Receiver(Trait):
    keyword = "receiver"
    title = "Receiver's trait"
    phrase = "Receiver's {name}"
    phrase_for_level = "Receiver's {name} is {level}"
    phrase_for_yes = "{Name} (receiver)"
    group = "Receiver's characteristics"

    def at(self, population: Population, senders: Array, receivers: Array) -> Array:
        return self.by_type(population)[receivers]


class Pair(Levelled):
    keyword = "pair"
    title = "Pair's trait"
    phrase = phrase_for_yes = "{Name}"
    phrase_for_level = "{Name} is {level}"
    group = "Pair characteristics"

    def at(self, population: Population, senders: Array, receivers: Array) -> Array:
        return self._measured(population.pair_values[self.covariate][senders, receivers])

    def statistic(self, population: Population, links: Array) -> Array:
        return self._measured(population.pair_values[self.covariate])

    def _measured(self, values: Array) -> Array:
        """The stored values from their origin, or the dummy for `level`."""
        if self.level is None:
            return np.asarray(values - self.origin if self.origin else values, dtype=float)
        return (values == self.covariate.levels.index(self.level)).astype(float)


@dataclass(frozen=True)
class Product(Term):
    """Two products are the same whatever the order of their factors."""

    factors: tuple[CovariateTerm, ...] = field(compare=False)
    _sorted: tuple[CovariateTerm, ...] = field(init=False, repr=False)
    keyword = "product"
    title = "Products"
    group = "Interactions"
    change = "one unit more, or from 0 to 1, with its factors held"

    def __post_init__(self) -> None:
        object.__setattr__(self, "_sorted", tuple(sorted(self.factors, key=lambda factor: factor.name)))

    @property
    def covariates(self) -> tuple[Covariate | PairCovariate, ...]:
        return tuple(factor.covariate for factor in self.factors)

    @property
    def name(self) -> str:
        return " * ".join(factor.name for factor in self.factors)

    def wording(self, label_of: Labeller) -> list[str]:
        return [piece for factor in self.factors for piece in (" \u00d7 ", *factor.wording(label_of))][1:]

    @property
    def is_binary(self) -> bool:
        """Whether all its factors are 0 or 1."""
        return all(
            factor.level is not None or (factor.binary and not isinstance(factor, Share)) for factor in self.factors
        )

    def statistic(self, population: Population, links: Array) -> Array:
        return np.asarray(prod(factor.statistic(population, links) for factor in self.factors))


def factors_of(term: Term) -> tuple[CovariateTerm, ...]:
    """The covariate terms of which this term is made: none, itself, or a product's factors."""
    if isinstance(term, Product):
        return term.factors
    return (term,) if isinstance(term, CovariateTerm) else ()


COVARIATE_TERMS: tuple[type[CovariateTerm], ...] = (Same, Distance, Share, Sender, Receiver, Pair)


def family_name(term: CovariateTerm) -> str:
    """The term's name as a config lists it for all its dummies together."""
    return (
        f"{term.keyword}({term.covariate.name})" if term.level is not None and isinstance(term, Levelled) else term.name
    )
