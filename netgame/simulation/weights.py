"""From a game's coefficients of dependence to the weights of its normals."""

from dataclasses import dataclass

import numpy as np

from netgame.common.arrays import Array
from netgame.model.game import Game
from netgame.model.terms.dependence import Dependence
from netgame.simulation.dependence import kinds
from netgame.simulation.dependence.pair import Mixture, mixture


def dependence_values(game: Game, theta: Array) -> dict[str, float]:
    pairs = zip(game.terms, theta, strict=True)
    return {term.name: float(value) for term, value in pairs if isinstance(term, Dependence)}


@dataclass(frozen=True, eq=False)
class Copula:
    """`effects` has one weight for each effect of the game's kinds. `links` gives the rest of the variance of 1."""

    links: Mixture
    effects: list[float]

    @classmethod
    def of(cls, game: Game, theta: Array) -> "Copula":
        """Raises ValueError, with the reason, for values that no distribution has."""
        values = dependence_values(game, theta)
        chosen = [kinds()[name] for name in game.dependence]
        for kind in chosen:
            kind.check(values)
        rest = 1 - sum(kind.variance(values, game.directed) for kind in chosen)
        if rest <= 0:
            raise ValueError("the variances of the unseen effects on a link must add up to less than 1")
        effects = [weight for kind in chosen for weight in kind.weights(values, game.directed)]
        return cls(mixture(rest, values), effects)

    @classmethod
    def exist(cls, game: Game, theta: Array) -> bool:
        try:
            cls.of(game, theta)
        except ValueError:
            return False
        return True

    @property
    def signed(self) -> Array:
        """The weights of the rows of `Normals.at`. An effect lowers the shock."""
        return np.array([*self.links, *(-weight for weight in self.effects)], dtype=np.float32)
