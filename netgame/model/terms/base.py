"""What every term of utility provides. The manual gives the formulas."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from netgame.common.arrays import Array, positive
from netgame.model.interaction import Interaction
from netgame.model.population import Covariate, PairCovariate, Population

Labeller = Callable[[str, str], str]


@dataclass(frozen=True)
class Term(ABC):
    """One coefficient's statistic: [s, t] if separable, else [s or 1, t, r] for links from s to t and r."""

    keyword: ClassVar[str]
    title: ClassVar[str]
    group: ClassVar[str]
    change: ClassVar[str] = ""  # What the marginal effect measures.
    binary: ClassVar[bool] = False  # Whether that change is from 0 to 1, and not one more unit.
    separable: ClassVar[bool] = True

    @property
    def covariates(self) -> tuple[Covariate | PairCovariate, ...]:
        return ()

    @property
    def argument(self) -> str:
        return ""

    @property
    def name(self) -> str:
        return f"{self.keyword}({self.argument})" if self.argument else self.keyword

    def wording(self, label_of: Labeller) -> list[str]:
        """The pieces of its label in a table.

        `label_of(name, usual)` gives the user's word for a covariate or a level.
        """
        return [self.title]

    @property
    def label(self) -> str:
        return "".join(self.wording(lambda _, usual: usual))

    @abstractmethod
    def statistic(self, population: Population, links: Array) -> Interaction:
        """What the coefficient multiplies, under the beliefs links[s, t]."""

    def unit(self, population: Population) -> float:
        """How far the change moves a link's utility, for a coefficient of 1."""
        return 1.0


@dataclass(frozen=True)
class Spillover(Term):
    """A term that depends on other people's links. If `counted`, it is not divided by the number of people."""

    counted: bool = field(default=False, kw_only=True)
    group = "Spillovers"

    def divisor(self, population: Population, left_out: int = 2) -> float:
        """What a sum over people is divided by, when it leaves out so many named ones."""
        return 1.0 if self.counted else population.others(left_out)

    @abstractmethod
    def pullback(self, population: Population, links: Array, weights: Interaction) -> Array:
        """[s, t]: the derivative of sum(weights * statistic) in `links`."""

    def given_acceptance(self, population: Population, proposals: Array, joint: Array) -> Array:
        """An undirected term's exact statistic, given that the sender's proposals are accepted.

        `joint[r, s, t]` is the probability that one person of type r makes both of two given proposals.
        """
        raise TypeError(f"{self.name} is a directed term")

    def unit(self, population: Population) -> float:
        return 1 / self.divisor(population)


def shared(population: Population, covariate: Covariate) -> Array:
    """[s, t]: 1 where the two types have the same level of the covariate."""
    codes = population.codes_of(covariate)
    return (codes[:, None] == codes[None, :]).astype(float)


def given_proposal(proposals: Array, joint: Array) -> Array:
    """[s, t, l]: the probability that t proposes to l, given that t proposes to s."""
    return (joint / positive(proposals)[:, :, None]).transpose(1, 0, 2)


# A coefficient that joins link shocks together. `netgame.simulation.dependence` has the kinds.


@dataclass(frozen=True)
class Dependence(Term):
    """A coefficient of dependence between shocks. It follows the terms of utility, and adds nothing to utility."""

    kind: str  # Its entry in `model.dependence`.
    identifier: str
    description: str

    keyword = "dependence"
    title = "Dependence"
    group = "Dependence between shocks"

    @property
    def name(self) -> str:
        return self.identifier

    def wording(self, label_of: Labeller) -> list[str]:
        return [self.description]

    def statistic(self, population: Population, links: Array) -> Array:
        return np.broadcast_to(0.0, (population.types,) * 2)


def is_linear(term: Term) -> bool:
    """Whether the coefficient only shifts the utility of single links."""
    return term.separable and not isinstance(term, Dependence)
