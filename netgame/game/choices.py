"""Drawing a whole network at once, person by person: for individuals, joined shocks, and a cap on links."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy import special

from netgame.common import limits
from netgame.common.arrays import Array, Seed, generator
from netgame.errors import InputError, Notice
from netgame.game.portfolio import Chooser
from netgame.game.response.individual import WIDEST_NORMAL, choose_one_by_one
from netgame.model.game import Game, Payoffs
from netgame.model.interaction import Factored, Interaction
from netgame.model.network import Network
from netgame.model.population import Population
from netgame.model.shocks import Shocks
from netgame.model.terms.dependence import Copula

_KEPT_NORMALS = 130_000_000
_OFTEN_STOPPED = 0.005


@dataclass(frozen=True, eq=False)
class Normals:
    """The independent standard normals behind one network's shocks: `pairs` is a matrix and its transpose."""

    pairs: Array
    people: Array

    @classmethod
    def drawn(cls, size: int, seed: Seed) -> "Normals":
        random, pairs = generator(seed), np.empty((2, size, size), dtype=np.float32)
        random.standard_normal(dtype=np.float32, out=pairs[0])
        pairs[1] = pairs[0].T
        return cls(pairs, random.standard_normal((2, size)))


@dataclass(frozen=True, eq=False)
class CommonNormals:
    """Numbered draws that are the same at every use. The first are kept, up to this `share` of the memory for it."""

    size: int
    seed: Seed
    share: float = 1.0
    _kept: dict[int, Normals] = field(default_factory=dict)

    def __getitem__(self, draw: int) -> Normals:
        normals = self._kept.get(draw) or Normals.drawn(self.size, (*self.seed, draw))
        if (draw + 1) * normals.pairs.size <= self.share * _KEPT_NORMALS:
            self._kept[draw] = normals
        return normals


@dataclass(frozen=True, eq=False)
class Chosen:
    """Person i links to the first `degrees[i]` entries of `targets[i]`, which are worth `values[i]`."""

    degrees: Array
    targets: Array
    values: Array

    def ends(self) -> tuple[Array, Array]:
        widest = self.targets[:, : self.degrees.max()]
        sources = np.repeat(np.arange(len(widest), dtype=np.int32), self.degrees)
        return sources, widest[np.arange(widest.shape[1]) < self.degrees[:, None]]


@cache
def _shock_per_normal(shocks: Shocks) -> Array:
    """F^-1(Phi(z)) / z as a polynomial in z^2. For logistic shocks the error is below 0.002 up to z = 4."""

    def ratio(x: Array) -> Array:
        z = WIDEST_NORMAL * np.sqrt((x + 1) / 2)
        return -shocks.quantile(special.ndtr(-z)) / z

    points = np.cos(np.linspace(0.01, np.pi - 0.01, 200))
    return np.polynomial.polynomial.polyfit(points, ratio(points), 7).astype(np.float32)


def _by_person(population: Population, cells: Array) -> Array:
    cells = np.asarray(cells, dtype=np.float32)
    return np.ascontiguousarray(
        cells if population.individual else cells[population.type_of].take(population.type_of, 1)
    )


@dataclass(frozen=True, eq=False)
class Choices:
    """Everyone's payoffs at given coefficients and beliefs, in the form that the kernel takes."""

    game: Game
    copula: Copula
    utility: Array
    shared: Array
    factors: Array

    @classmethod
    def of(cls, game: Game, theta: Array, utility: Array, interaction: Interaction) -> "Choices":
        population, size = game.population, game.population.size
        shared, factors = np.zeros((0, 0), np.float32), np.zeros((0, 3, 0, 0), np.float32)
        if isinstance(interaction, Factored):
            shared, factors = np.zeros((size, size), np.float32), np.array(interaction.squares(), dtype=np.float32)
        elif interaction.any():
            shared = _by_person(population, interaction[0])
        return cls(game, game.copula(theta), _by_person(population, utility), shared, factors)

    def respond(self, normals: Normals) -> Chosen:
        game, copula, size = self.game, self.copula, len(self.utility)
        width = min(game.max_links or game.stop or size, size - 1)
        chosen = Chosen(np.empty(size, np.int32), np.empty((size, width), np.int32), np.empty(size))
        weights = np.array([copula.own, copula.reverse], dtype=np.float32)
        effects = (copula.loadings @ normals.people).astype(np.float32)
        shocks = (normals.pairs, weights, effects, _shock_per_normal(game.shocks))
        choose_one_by_one(
            self.utility, self.shared, self.factors, *shocks, chosen.degrees, chosen.targets, chosen.values
        )
        return chosen

    def network(self, normals: Normals) -> Network:
        proposals = Network.from_links(self.game.population, *self.respond(normals).ends())
        return proposals if self.game.directed else proposals.mutual()


def chooser_for(game: Game, theta: Array, payoffs: Payoffs, response: str) -> Chooser | Choices:
    population = game.population
    is_exact = response == "global" and not payoffs.separable
    if is_exact and not game.has_smooth_form:
        raise InputError("With 'model.dependence', 'model.max_links' or a simulated fit, the response is local.")
    if is_exact and population.types > limits.TYPES:
        raise InputError(
            f"The global best response is limited to {limits.TYPES} types, and here each of {population.size:,} "
            "people is one. Set 'response: local'."
        )
    by_types = is_exact or not population.individual or not (game.directed or payoffs.separable)
    if game.has_smooth_form and by_types:
        return Chooser.of(payoffs, response)
    return Choices.of(game, theta, payoffs.utility, payoffs.interaction)


def stop_notices(share: float) -> list[Notice]:
    """`share` is that of the drawn people whose portfolio was stopped."""
    message = (
        f"{share:.1%} of drawn people would go on adding links, and were stopped at twice the largest observed "
        "degree. The results then depend on that stop. Set 'model.max_links', or let 'own_degree' hold them back."
    )
    return [Notice("stopped_portfolios", message)] if share > _OFTEN_STOPPED else []
