"""A coefficient that joins link shocks together. `netgame.simulation.dependence` has the kinds."""

from dataclasses import dataclass

import numpy as np

from netgame.common.arrays import Array
from netgame.model.population import Population
from netgame.model.terms.base import Term


@dataclass(frozen=True)
class Dependence(Term):
    """It follows the terms of utility, and adds nothing to utility."""

    kind: str  # Its entry in `model.dependence`.
    identifier: str
    description: str

    keyword = "dependence"
    title = "Dependence"
    group = "Dependence between shocks"

    @property
    def name(self) -> str:
        return self.identifier

    @property
    def label(self) -> str:
        return self.description

    def statistic(self, population: Population, links: Array) -> Array:
        return np.broadcast_to(0.0, (population.types,) * 2)


def is_linear(term: Term) -> bool:
    """Whether the coefficient only shifts the utility of single links."""
    return term.separable and not isinstance(term, Dependence)
