"""One round of best responses to given beliefs: by the smooth game's formula, or by drawing networks."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from netgame.common.arrays import Array
from netgame.model.game import Payoffs
from netgame.scenarios.drawing import Drawer
from netgame.scenarios.world import World
from netgame.simulation.candidates import DrawnBatch

_LEVELLING_ROUNDS = 2
_LARGEST_LEVELLING = 3.0


@dataclass(frozen=True, eq=False)
class Reaction:
    """A link or proposal has probability F(`index`) [s, t]. `drawn` has the networks behind it, if there are any."""

    payoffs: Payoffs
    index: Array
    mean_degree: float
    drawn: list[DrawnBatch] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Responder(ABC):
    world: World

    # Distances are root mean squares of the index, over links.
    tolerance: ClassVar[float]
    probe: ClassVar[float]  # The change by which the feedback is measured,
    probes: ClassVar[int]  # and in how many directions.
    needs_own_links: ClassVar[bool]  # Whether a round starts from the last round's index.

    @abstractmethod
    def react(self, payoffs: Payoffs, index: Array) -> Reaction: ...


@dataclass(frozen=True, eq=False)
class SmoothResponder(Responder):
    """One step toward the solution of equation (2)."""

    tolerance = 1e-8
    probe = 1e-5
    probes = 10
    needs_own_links = True

    def react(self, payoffs: Payoffs, index: Array) -> Reaction:
        game = self.world.game
        index = payoffs.base if payoffs.separable else payoffs.base + payoffs.auxiliary(game.shocks.cdf(index))
        links = game.links(game.shocks.cdf(index))
        return Reaction(payoffs, index, self.world.total(links) / self.world.size)


@dataclass(frozen=True, eq=False)
class DrawingResponder(Responder):
    """Counting links is too noisy for one pair. So a pair's index is its utility plus its mean pull from the sender's
    drawn links, and each sender's is then levelled to give the drawn degree, which takes in a cap.
    """

    drawer: Drawer
    draws: int
    is_near: bool = False

    tolerance = 5e-4
    probe = 0.1
    probes = 3
    needs_own_links = False

    def react(self, payoffs: Payoffs, index: Array) -> Reaction:
        drawn = self.drawer.draw(payoffs, self.draws, is_near=self.is_near)
        links = sum(len(batch.links.targets) for batch in drawn)
        index = payoffs.utility.astype(np.float32)
        if self.world.game.spillovers:
            index = self._levelled(index, payoffs, drawn)
        return Reaction(payoffs, index, links / self.draws / self.world.size, drawn)

    def _levelled(self, index: Array, payoffs: Payoffs, drawn: list[DrawnBatch]) -> Array:
        from scipy import sparse

        population = self.world.game.population
        cells = np.concatenate([batch.links.cells(population.types) for batch in drawn])
        senders, receivers = np.divmod(cells, population.types)
        shares = (1 / (self.draws * population.counts)).astype(np.float32)
        if not payoffs.separable:
            links = sparse.csr_array((shares[senders], (senders, receivers)), index.shape)
            index = index + links @ payoffs.interaction[0].astype(np.float32)
        # Half a link keeps someone who never drew one from having an index of minus infinity.
        degrees = (np.bincount(senders, minlength=population.types) + 0.5) * shares
        partners = population.partners.astype(np.float32)
        shocks = payoffs.shocks
        for _ in range(_LEVELLING_ROUNDS):
            expected = np.vecdot(partners, shocks.cdf(index)) + np.finfo(np.float32).tiny
            elasticity = np.vecdot(partners, shocks.density(index)) / expected
            step = np.log(degrees / expected) / np.maximum(elasticity, 1 / _LARGEST_LEVELLING**2)
            index = index + np.clip(step, -_LARGEST_LEVELLING, _LARGEST_LEVELLING).astype(np.float32)[:, None]
        return index
