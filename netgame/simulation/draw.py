"""From shocks to a network: everyone chooses, and an undirected link needs both ends."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from netgame.common import limits
from netgame.common.arrays import Array, Seed
from netgame.errors import InputError
from netgame.game.draw import draw_by_type
from netgame.game.portfolio import Chooser
from netgame.game.response.individual import choose_among_everyone
from netgame.model.game import Game, Payoffs
from netgame.model.interaction import Factored, Interaction
from netgame.model.network import Network
from netgame.model.population import Population
from netgame.simulation.shocks import Basics, Lottery, Normals, shock_per_normal
from netgame.simulation.weights import Weights


@dataclass(frozen=True, eq=False)
class Chosen:
    """Person i proposes to the first `degrees[i]` entries of `targets[i]`, which are worth `values[i]`.

    `gains` [i, j] says how far each other link is from being chosen, where it is negative.
    """

    degrees: Array
    targets: Array
    values: Array
    gains: Array

    def ends(self) -> tuple[Array, Array]:
        widest = self.targets[:, : self.degrees.max()]
        sources = np.repeat(np.arange(len(widest), dtype=np.int32), self.degrees)
        return sources, widest[np.arange(widest.shape[1]) < self.degrees[:, None]]


def _by_person(population: Population, cells: Array) -> Array:
    cells = np.asarray(cells, dtype=np.float32)
    if not population.individual:
        cells = cells[population.type_of].take(population.type_of, axis=1)
    return np.ascontiguousarray(cells)


@dataclass(frozen=True, eq=False)
class Choices:
    """Everyone's payoffs at given coefficients and beliefs, in the form that the kernel takes."""

    game: Game
    theta: Array
    weights: Weights
    utility: Array
    shared: Array
    factors: Array

    @classmethod
    def of(cls, game: Game, theta: Array, utility: Array, interaction: Interaction) -> "Choices":
        population = game.population
        shared = np.zeros((0, 0), np.float32)
        factors = np.zeros((0, 3, 0, 0), np.float32)
        if isinstance(interaction, Factored):
            shared = np.zeros((population.size, population.size), np.float32)
            factors = np.array(interaction.squares(), dtype=np.float32)
        elif interaction.any():
            shared = _by_person(population, interaction[0])
        return cls(game, theta, Weights.of(game, theta), _by_person(population, utility), shared, factors)

    @cached_property
    def lottery(self) -> Lottery:
        return Lottery.among(self.game, partial(self.game.closeness, self.theta))

    def respond(self, normals: Normals) -> Chosen:
        size = len(self.utility)
        degrees = np.empty(size, np.int32)
        targets = np.empty((size, self.game.most_links), np.int32)
        values = np.empty(size)
        gains = normals.joined(self.weights)
        ratio = shock_per_normal(self.game.shocks)
        choose_among_everyone(self.utility, self.shared, self.factors, ratio, gains, degrees, targets, values)
        return Chosen(degrees, targets, values, gains)

    def network(self, normals: Normals) -> Network:
        proposals = Network.from_links(self.game.population, *self.respond(normals).ends())
        return proposals if self.game.directed else proposals.mutual()


def chooser_for(game: Game, theta: Array, payoffs: Payoffs, response: str) -> Chooser | Choices:
    """Whoever draws this game: the exact search among types where that applies, and else the local response."""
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


def draw_network(payoffs: Payoffs, chooser: Chooser | Choices, directed: bool, seed: Seed) -> tuple[Network, int]:
    """Everyone's best response to fresh shocks, and how many of them are not certified."""
    return draw_networks(payoffs, [chooser], directed, seed)[0]


def draw_networks(
    payoffs: Payoffs, choosers: Sequence[Chooser | Choices], directed: bool, seed: Seed
) -> list[tuple[Network, int]]:
    """One network for each chooser, all from the same shocks. `payoffs` gives the people and the distribution."""
    by_type = [chooser for chooser in choosers if isinstance(chooser, Chooser)]
    if by_type:
        assert len(by_type) == len(choosers)
        return draw_by_type(payoffs, by_type, directed, seed)
    basics = Basics.drawn(payoffs.population.size, seed)
    by_person = [chooser for chooser in choosers if isinstance(chooser, Choices)]
    return [(chooser.network(chooser.lottery.normals(seed, basics)), 0) for chooser in by_person]
