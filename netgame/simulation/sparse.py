"""The sampler's backend for positions and for large networks: only the pairs that could be linked are ever held.

A link is possible if its utility, with the pull that it can expect from the sender's other links, comes within a reach
of its shock. The reach is widened for as long as the chosen links come from its far edge.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from netgame.common import limits
from netgame.common.arrays import Array, Seed, generator
from netgame.game.response import individual
from netgame.model.arrays import matrix_product, single
from netgame.model.game import Game, Payoffs
from netgame.model.interaction import Factored
from netgame.simulation import finding
from netgame.simulation.by_person import CommonRandomNumbers, Proposals, shock_per_normal
from netgame.simulation.copula import Copula
from netgame.simulation.dependence import drawn_effects, has_similarity, kinds
from netgame.simulation.dependence.base import RandomEffect, Ring, Surroundings
from netgame.simulation.links import PERSON

_MANY_PEOPLE = 1_000  # Above this, every kind but circles is drawn here.
_ROUNDING = 0.02  # In utility. The kernels' shocks are within this of the exact ones.
_PULL_REACH = 1.0  # For a whole draw in which links interact.
_FAR_EDGE = 0.75  # As a share of the reach.
_MOST_FROM_THE_EDGE = 0.0015  # Of the chosen links, and one more.
_WIDENINGS = 3
_STRATA = (0.3, 1.1, 2.0)  # People are listed by their largest random effect, so that few lists need a loose bound.
# What the search of the ring costs in steps: for one type's own lists, and for each link that the bound would expect.
_STEPS_FOR_A_TYPE = 40
_STEPS_FOR_A_LINK = 10
_PEOPLE_FOR_A_LINK = 700  # With fewer for each of a person's links, a look at every pair is the quicker way.


def is_sparse(payoffs: Payoffs) -> bool:
    """Whether these payoffs' networks are drawn here, and not from arrays of all the pairs."""
    game = payoffs.game
    if any(kinds()[name].joins_groups for name in game.dependence) or isinstance(payoffs.interaction, Factored):
        return False
    return has_similarity(game.dependence) or game.population.size > _MANY_PEOPLE


class _Drawn(NamedTuple):
    """One draw's key and its people's effects. `by_person` [as sender or as receiver, person] adds those up."""

    key: np.uint64
    effects: list[RandomEffect]
    by_person: Array
    ring: Ring
    of_nearness: float


class _Responded(NamedTuple):
    """The possible links of one draw, with their normals [part, link], and everyone's best response among them.

    `gains` is what each link is worth beside the chosen ones. `slack` is how far it stays within the reach's far end.
    """

    senders: Array
    receivers: Array
    normals: Array
    chosen: Array
    gains: Array
    slack: Array
    values: Array


@dataclass(frozen=True, eq=False)
class PairByPair:
    """Everyone's payoffs by type: `utility` [s, t] of one link, and `interaction` [t, r] of two, if they interact."""

    game: Game
    copula: Copula
    surroundings: Surroundings
    utility: Array
    interaction: Array | None
    _thresholds: dict[float, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, payoffs: Payoffs, surroundings: Surroundings) -> "PairByPair":
        interaction = None if payoffs.separable else single(payoffs.interaction[0])
        return cls(
            payoffs.game, Copula.of(payoffs.game, payoffs.theta), surroundings, single(payoffs.utility), interaction
        )

    @cached_property
    def _types(self) -> Array:
        return self.game.population.type_of.astype(PERSON)

    @cached_property
    def _expected_pull(self) -> Array:
        """[s, t]: what the links that a sender would make by themselves add to this one, where they add something."""
        if self.interaction is None:
            return np.zeros(self.utility.shape, dtype=np.float32)
        links = single(self.game.population.partners * self.game.shocks.cdf(self.utility))
        return matrix_product(links, np.maximum(self.interaction, 0))

    def _thresholds_at(self, reach: float) -> Array:
        """[s, t, there or back]: the Z below which a link is possible."""
        if reach not in self._thresholds:
            chance = self.game.shocks.cdf(self.utility + self._expected_pull + np.float32(reach))
            there = single(special.ndtri(np.clip(chance, 1e-20, 1 - 1e-7)))
            self._thresholds[reach] = np.stack([there, there.T], axis=-1)
        return self._thresholds[reach]

    def _drawn(self, seed: Seed) -> _Drawn:
        around = self.surroundings
        random = generator(seed)
        key = random.integers(2**63, dtype=np.uint64)
        effects = drawn_effects(self.game.dependence, around, seed, random.standard_normal((2, around.size)))
        if around.present is not None:
            effects = [effect.among(around.present) for effect in effects]
        size = len(self._types)
        by_person = np.zeros((2, size), dtype=np.float32)
        ring = None
        of_nearness = 0.0
        for effect, weight in zip(effects, self.copula.effects, strict=True):
            by_person += [weight * (np.zeros(size) if own is None else own) for own in (effect.sender, effect.receiver)]
            if effect.ring is not None:
                ring = effect.ring
                of_nearness = weight
        # Without positions, the ring only puts people in some order.
        return _Drawn(
            key, effects, by_person, ring or Ring(random.random(size), np.arange(size), np.zeros(size)), of_nearness
        )

    @cached_property
    def _near_types(self) -> Array:
        """[s, t]: the types that are so close that searching them one by one costs less than a looser bound would."""
        closeness = self.surroundings.closeness
        falling = np.column_stack([np.sort(closeness, axis=1)[:, ::-1], np.zeros(len(closeness))])
        costs = _STEPS_FOR_A_TYPE * np.arange(falling.shape[1]) + _STEPS_FOR_A_LINK * len(self._types) * falling
        is_near = closeness > falling[np.arange(len(falling)), costs.argmin(axis=1), None]
        return is_near | is_near.T

    @cached_property
    def _looks_at_all_pairs(self) -> bool:
        """Whether the network is small or dense. That does not depend on the coefficients, as the normals must not."""
        size = len(self._types)
        if size <= limits.INDIVIDUALS:
            return True
        counts = self.game.population.counts
        degree = counts @ self.surroundings.closeness @ counts / size / (1 + self.game.directed)
        return bool(size < _PEOPLE_FOR_A_LINK * degree)

    def _lists(self, drawn: _Drawn) -> tuple[Array, Array, Array]:
        """The lists of people that `finding.along_the_ring` searches. They do not depend on the coefficients."""
        size = len(self._types)
        normals = [own for effect in drawn.effects for own in (effect.sender, effect.receiver) if own is not None]
        strata = np.searchsorted(_STRATA, np.max(normals, axis=0)) if normals else np.zeros(size, dtype=int)
        count = len(_STRATA) + 1 if normals else 1
        people = np.tile(np.argsort(drawn.ring.places), 2)
        kind = np.concatenate([self._types[people[:size]], np.full(size, len(self.utility))])
        listed = kind * count + strata[people]
        order = np.argsort(listed, kind="stable")
        starts = np.searchsorted(listed[order], np.arange((len(self.utility) + 1) * count + 1))
        largest = np.full((len(starts) - 1, 2), -np.inf, dtype=np.float32)
        is_filled = np.diff(starts) > 0
        largest[is_filled] = np.maximum.reduceat(drawn.by_person.T[people[order]], starts[:-1][is_filled])
        return people[order], starts, largest

    def _possible(self, drawn: _Drawn, reach: float) -> tuple[Array, Array, Array]:
        """The possible links' senders, receivers and normals [own, back and nearness; link]."""
        thresholds = self._thresholds_at(reach)
        weights = np.array([*self.copula.links, drawn.of_nearness], dtype=np.float32)
        shared = (self._types, drawn.ring[:], drawn.by_person, thresholds, weights, self.game.directed)
        if self._looks_at_all_pairs:
            present = self.surroundings.present
            identities = np.arange(len(self._types)) if present is None else present
            return finding.among_all_pairs(drawn.key, identities.astype(PERSON), *shared)
        far = np.where(self._near_types[..., None], -np.inf, thresholds).max(axis=1)
        return finding.along_the_ring(drawn.key, *shared, self._lists(drawn), self._near_types, far)

    def _responded(self, drawn: _Drawn, reach: float) -> _Responded:
        senders, receivers, found = self._possible(drawn, reach)
        parts = [found[2] if effect.ring else effect.at(senders, receivers) for effect in drawn.effects]
        normals = np.array([*found[:2], *parts])
        gains = individual.shocks_of(self.copula.signed @ normals, shock_per_normal(self.game.shocks))
        cells = self._types[senders].astype(np.int64) * len(self.utility) + self._types[receivers]
        gains = self.utility.take(cells) - gains
        slack = gains + self._expected_pull.take(cells) + np.float32(reach)

        size = len(self._types)
        if self.interaction is None and self.game.most_links == size - 1:
            return _Responded(
                senders, receivers, normals, gains > 0, gains, slack, np.bincount(senders, np.maximum(gains, 0), size)
            )
        offsets = np.searchsorted(senders, np.arange(size + 1, dtype=PERSON))
        chosen = np.empty(len(gains), dtype=bool)
        values = np.empty(size)
        scale = np.float32(self.interaction is not None)
        interaction = (self.utility if self.interaction is None else self.interaction, scale, np.float32(0))
        individual.choose_among_candidates(
            offsets, receivers, self._types, gains, *interaction, self.game.most_links, True, chosen, values
        )
        return _Responded(senders, receivers, normals, chosen, gains, slack, values)

    def _within_reach(self, seed: Seed, reach: float) -> _Responded:
        """The responses among the links within this reach, or within a wider one if many come from its far edge."""
        drawn = self._drawn(seed)
        edge = (1 - _FAR_EDGE) * reach
        for times in range(1, _WIDENINGS + 2):
            found = self._responded(drawn, times * reach)
            from_the_edge = np.count_nonzero(found.slack[found.chosen] < edge)
            if self.interaction is None or from_the_edge <= 1 + _MOST_FROM_THE_EDGE * np.count_nonzero(found.chosen):
                break
        return found

    def proposals(self, seed: Seed, common: CommonRandomNumbers) -> Proposals:
        """Everyone's best response. Under mutual consent, only the proposals that could be accepted are listed."""
        found = self._within_reach(seed, _ROUNDING if self.interaction is None else _PULL_REACH)
        senders, receivers = (ends[found.chosen].astype(np.int32) for ends in (found.senders, found.receivers))
        return Proposals(senders, receivers, np.bincount(senders, minlength=len(self._types)), found.values)

    def candidates(self, seed: Seed, margin: float) -> tuple[Array, Array, Array, Array]:
        """The links of one draw whose gain is within `margin` of zero, as in `PersonByPerson.candidates`."""
        found = self._within_reach(seed, margin)
        if not self.game.directed:  # Every link has its link back, and the lower of their gains counts.
            gains = np.minimum(found.gains, found.gains[np.argsort(found.receivers, kind="stable")])
            return found.senders, found.receivers, gains, found.normals
        kept = np.flatnonzero(found.gains > -margin)
        gains = np.minimum(found.gains, found.slack - np.float32(margin))[kept]
        return found.senders[kept], found.receivers[kept], gains, found.normals.take(kept, axis=1)
