"""Terms that depend on covariates alone."""

from dataclasses import dataclass

import numpy as np

from netgame.common.arrays import Array
from netgame.model.population import Covariate, Population
from netgame.model.terms.base import Term, shared


class Constant(Term):
    keyword, title, group = "constant", "Constant", "Constant"

    def statistic(self, population: Population, links: Array) -> Array:
        return np.ones((population.types,) * 2)


@dataclass(frozen=True)
class CovariateTerm(Term):
    covariate: Covariate

    @property
    def argument(self) -> str:
        return self.covariate.name

    @property
    def label(self) -> str:
        return f"{self.title} {self.argument}"


class Same(CovariateTerm):
    keyword, title, group, change, binary = "same", "Same", "Homophily", "shared against not", True

    def statistic(self, population: Population, links: Array) -> Array:
        return shared(population, self.covariate)


class Distance(CovariateTerm):
    keyword, title, group, change = "absdiff", "Distance in", "Homophily", "one unit further apart"

    def statistic(self, population: Population, links: Array) -> Array:
        values = population.values_of(self.covariate)
        return np.abs(values[:, None] - values[None, :])


@dataclass(frozen=True)
class Trait(CovariateTerm):
    """One end's dummy for a level, or its value of a numeric covariate."""

    level: str | None = None
    change = "one unit more"

    @property
    def argument(self) -> str:
        return self.covariate.name + ("" if self.level is None else f"={self.level}")

    @property
    def label(self) -> str:
        return f"{self.title} {self.covariate.name}" + ("" if self.level is None else f": {self.level}")

    def by_type(self, population: Population) -> Array:
        if self.level is None:
            return population.values_of(self.covariate)
        return (population.codes_of(self.covariate) == self.covariate.levels.index(self.level)).astype(float)


class Sender(Trait):
    keyword, title, group = "sender", "Sender's", "Sender's characteristics"

    def statistic(self, population: Population, links: Array) -> Array:
        return np.outer(self.by_type(population), np.ones(population.types))


class Receiver(Trait):
    keyword, title, group = "receiver", "Receiver's", "Receiver's characteristics"

    def statistic(self, population: Population, links: Array) -> Array:
        return np.outer(np.ones(population.types), self.by_type(population))


COVARIATE_TERMS: tuple[type[CovariateTerm], ...] = (Same, Distance, Sender, Receiver)
