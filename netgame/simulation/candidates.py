"""Drawing the same networks at many trial values, from the few pairs that could be linked at any of them.

A draw is made once, at an *anchor*, and keeps the pairs whose gain is within a margin of zero. Trial values
near the anchor work on these candidates alone. The margin is checked by counting the links that come from its far edge.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from netgame.common.arrays import Array, Seed
from netgame.game.response import individual
from netgame.model.arrays import single
from netgame.model.game import Game, Payoffs
from netgame.model.terms.spillovers import is_plain_own_degree
from netgame.runtime.resources import threaded
from netgame.simulation.by_person import PersonByPerson, shock_per_normal
from netgame.simulation.copula import Copula
from netgame.simulation.dependence.base import Surroundings
from netgame.simulation.links import PERSON, Links
from netgame.simulation.sparse import PairByPair, is_sparse

Result = TypeVar("Result")

# The margin is the rise in utility between these two link probabilities: 1.5 with logistic shocks.
_RARE, _MARGIN_TIMES = 0.02, 4.4
_UNDIRECTED_MARGIN = 0.7  # As a share of that. Both ends are within it, so the candidates grow as its square.
_FAR_EDGE = 0.75  # As a share of the margin.
_MOST_FROM_THE_EDGE = 0.003  # Of the links. Beyond it, some are being missed.
_USUAL_CANDIDATES = 20  # For one person.
_BATCH_ROWS = 8_000
_LARGEST_BATCH = 12
_BLUR = 0.2  # As a share of the margin. It adds about 1.5% to the links.


@dataclass(frozen=True, eq=False)
class _Factors:
    """Payoffs as the kernels take them, without an array [s, t] of their own where the design's tables will do.

    A link is worth `terms` [s, t, k] times `coefficients`, and two together `scale * shared[t, r] + any_two`.
    """

    terms: Array
    coefficients: Array
    shared: Array
    scale: float = 1.0
    any_two: float = 0.0

    @classmethod
    def of(cls, payoffs: Payoffs) -> "_Factors":
        if payoffs.given:
            shared = single(payoffs.interaction[0])
            return cls(single(payoffs.utility)[..., None], np.ones(1), shared, scale=float(not payoffs.separable))
        game = payoffs.game
        theta = payoffs.theta
        linear = (payoffs.design.linear_table, theta[game.linear_positions])
        couples = payoffs.design.couple_tables
        terms = zip(game.terms, theta, strict=True)
        any_two = sum(value * term.unit(game.population) for term, value in terms if is_plain_own_degree(term))
        if not couples:
            return cls(*linear, np.zeros(linear[0].shape[:2], dtype=np.float32), 0.0, any_two)
        if len(couples) == 1:
            ((position, statistic),) = couples.items()
            return cls(*linear, statistic, theta[position], any_two)
        shared = np.sum([np.float32(theta[position]) * each for position, each in couples.items()], axis=0)
        return cls(*linear, shared, 1.0, any_two)

    @property
    def is_separable(self) -> bool:
        return self.scale == 0 and self.any_two == 0

    def added_up(self) -> "_Factors":
        """The same with one term, the utility itself."""
        utility = self.terms.reshape(-1, len(self.coefficients)) @ self.coefficients.astype(np.float32)
        return replace(self, terms=utility.reshape(*self.shared.shape, 1), coefficients=np.ones(1))


class Blurred(NamedTuple):
    """Links that count in part, by `shares` [link], where they were nearly chosen or nearly passed over.

    A small change in utility flips only a few links, but moves many shares, so their slope has far less noise.
    """

    links: Links
    shares: Array


@dataclass(frozen=True, eq=False)
class DrawnBatch:
    """A batch of networks at one trial value. `payoffs` gives everyone's together in each, when it is called."""

    links: Links
    from_the_edge: int
    payoffs: Callable[[], Array]
    blurred: Callable[[], Blurred]


def _margin(game: Game) -> float:
    low, high = game.shocks.quantile(np.array([_RARE / _MARGIN_TIMES, _RARE]))
    return float(high - low) * (1 if game.directed else _UNDIRECTED_MARGIN)


def _blurred(game: Game, candidates: Links, gains: Array) -> Blurred:
    """The links with those near the threshold counted in part.

    gains[candidate] is each one's worth beside the chosen.
    """
    reach = _BLUR * _margin(game)
    is_near = gains > -reach
    links = candidates.where(is_near)
    shares = np.minimum((gains[is_near] + reach) / (2 * reach), 1)
    if game.directed:
        return Blurred(links, shares)
    shares = shares[links.is_returned]
    links = links.where(links.is_returned)
    return Blurred(links, shares * shares[links.places_of_the_links_back()])


@dataclass(frozen=True, eq=False)
class _Candidates:
    """A batch of draws' candidate links, with their normals [part, candidate] and whether they are at the far edge."""

    pairs: Links
    normals: Array
    at_the_edge: Array

    def respond(self, game: Game, trial: _Factors, copula: Copula, draws: int) -> DrawnBatch:
        """The networks that best responses to this trial value make, in the first `draws` of the batch."""
        types = self.pairs.types
        offsets = self.pairs.offsets[: draws * len(types) + 1]
        targets = self.pairs.targets[: offsets[-1]]
        gains = individual.candidate_shocks(self.normals, copula.signed, shock_per_normal(game.shocks), len(targets))
        individual.candidate_gains(offsets, targets, types, trial.terms, trial.coefficients.astype(np.float32), gains)
        values = None
        if trial.is_separable and game.most_links == len(types) - 1:
            chosen = gains > 0
        else:
            chosen = np.empty(len(targets), dtype=bool)
            values = np.empty(len(offsets) - 1)
            interaction = (trial.shared, np.float32(trial.scale), np.float32(trial.any_two))
            individual.choose_among_candidates(
                offsets, targets, types, gains, *interaction, game.most_links, False, chosen, values
            )
        candidates = Links(types, offsets, targets)
        links = candidates.where(chosen)
        places = np.flatnonzero(chosen)
        if not game.directed:
            places = places[links.is_returned]
            links = links.where(links.is_returned)
        own_gains = gains[places]

        def payoffs() -> Array:
            return links.count(own_gains) if values is None else values.reshape(draws, -1).sum(axis=1)

        return DrawnBatch(
            links, int(self.at_the_edge[places].sum()), payoffs, partial(_blurred, game, candidates, gains)
        )


@dataclass(eq=False)
class CandidateDraws:
    """Numbered draws near the payoffs of the `anchor`. The candidates of the first few stay in memory."""

    anchor: Payoffs
    surroundings: Surroundings
    seed: Seed
    _batches: dict[int, _Candidates] = field(default_factory=dict)

    def _finder(self) -> PersonByPerson | PairByPair:
        """What finds the candidates, by a whole draw at the anchor."""
        factors = _Factors.of(self.anchor)
        interaction = np.float32(factors.scale) * factors.shared + np.float32(factors.any_two)
        arrays = {"utility": factors.added_up().terms[..., 0], "interaction": interaction[None]}
        payoffs = replace(self.anchor, given=arrays)
        return (PairByPair if is_sparse(payoffs) else PersonByPerson).of(payoffs, self.surroundings)

    def _find(self, finder: PersonByPerson | PairByPair, numbers: range) -> _Candidates:
        population = self.anchor.population
        margin = _margin(self.anchor.game)
        degrees, targets, normals, at_the_edge = [], [], [], []
        for number in numbers:
            senders, receivers, gains, parts = finder.candidates((*self.seed, number), margin)
            degrees.append(np.bincount(senders, minlength=population.size))
            targets.append(receivers.astype(PERSON))
            normals.append(np.rint(parts / individual.NORMAL_UNIT).astype(np.int16))
            at_the_edge.append(gains < -_FAR_EDGE * margin)
        offsets = np.concatenate([[0], np.cumsum(degrees)])
        pairs = Links(population.type_of.astype(PERSON), offsets, np.concatenate(targets))
        return _Candidates(pairs, np.hstack(normals), np.concatenate(at_the_edge))

    def map(
        self, measure: Callable[[DrawnBatch], Result], trials: Sequence[Payoffs], draws: int, kept: int
    ) -> Iterator[list[Result]]:
        """For each batch of the first `draws`, in order, the measure at every trial value."""
        game = self.anchor.game
        batch_size = int(np.clip(_BATCH_ROWS // game.population.size, 1, _LARGEST_BATCH))
        counts = {first: min(batch_size, draws - first) for first in range(0, draws, batch_size)}
        lacking = {first for first, count in counts.items() if self._held(first) < count}
        finder = self._finder() if lacking else None
        factors = [_Factors.of(trial) for trial in trials]
        if draws * game.population.size * _USUAL_CANDIDATES > game.population.types**2:
            factors = [each.added_up() for each in factors]  # There are fewer cells than candidates.
        copulas = [Copula.of(game, trial.theta) for trial in trials]

        def in_batch(first: int) -> list[Result]:
            if finder and first in lacking:
                candidates = self._find(finder, range(first, first + counts[first]))
                if first < kept:
                    self._batches[first] = candidates
            else:
                candidates = self._batches[first]

            def at_trial(position: int) -> Result:
                return measure(candidates.respond(game, factors[position], copulas[position], counts[first]))

            return list(threaded(at_trial, range(len(trials))))

        if not lacking and len(trials) > len(counts):  # The threads then share out the trial values more evenly.
            return map(in_batch, counts)
        return threaded(in_batch, list(counts))

    def _held(self, first: int) -> int:
        """The draws that the batch which starts here has in memory."""
        return len(self._batches[first].pairs.out_degrees) if first in self._batches else 0


def is_within_the_margin(from_the_edge: float, links: float) -> bool:
    return from_the_edge <= _MOST_FROM_THE_EDGE * links
