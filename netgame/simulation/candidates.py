"""Drawing the same networks at many trial values, from the few pairs that could be linked at any of them.

A draw touches all n^2 pairs once, at an *anchor*, and keeps those whose gain is within a margin of zero. Trial values
near the anchor work on these candidates alone. The margin is checked by counting the links that come from its far edge.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from netgame.common.arrays import Array, Seed
from netgame.game.response import individual
from netgame.model.game import Game
from netgame.runtime.resources import threaded
from netgame.simulation.draw import Choices
from netgame.simulation.links import Links
from netgame.simulation.shocks import Lottery, shock_per_normal
from netgame.simulation.weights import Weights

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
class Trial:
    """Everyone's payoffs at one trial value.

    A link is worth `terms` [s, t, k] times `coefficients`, and two together `scale * shared[t, r] + any_two`.
    """

    theta: Array
    terms: Array
    coefficients: Array
    shared: Array
    scale: float = 1.0
    any_two: float = 0.0

    @property
    def is_separable(self) -> bool:
        return self.scale == 0 and self.any_two == 0

    def added_up(self) -> "Trial":
        """With one term, the utility itself."""
        utility = self.terms.reshape(-1, len(self.coefficients)) @ self.coefficients.astype(np.float32)
        return replace(self, terms=utility.reshape(*self.shared.shape, 1), coefficients=np.ones(1))

    def choices(self, game: Game) -> Choices:
        interaction = np.float32(self.scale) * self.shared + np.float32(self.any_two)
        return Choices.of(game, self.theta, self.added_up().terms[..., 0], interaction[None])


class Blurred(NamedTuple):
    """Links that count in part, by `shares` [link], where they were nearly chosen or nearly passed over.

    A small change in utility flips only a few links, but moves many shares, so their slope has far less noise.
    """

    links: Links
    shares: Array


@dataclass(frozen=True, eq=False)
class Drawn:
    """A batch of networks at one trial value. `payoffs` gives everyone's together in each, when it is called."""

    links: Links
    from_the_edge: int
    payoffs: Callable[[], Array]
    blurred: Callable[[], Blurred]


def _margin(game: Game) -> float:
    low, high = game.shocks.quantile(np.array([_RARE / _MARGIN_TIMES, _RARE]))
    return float(high - low) * (1 if game.directed else _UNDIRECTED_MARGIN)


def _blurred(game: Game, candidates: Links, gains: Array) -> Blurred:
    """`gains` [candidate] is what each link is worth beside the chosen ones."""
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

    def respond(self, game: Game, trial: Trial, weights: Weights, draws: int) -> Drawn:
        """In the first `draws` of the batch."""
        types = self.pairs.types
        offsets = self.pairs.offsets[: draws * len(types) + 1]
        targets = self.pairs.targets[: offsets[-1]]
        gains = individual.candidate_shocks(self.normals, weights.signed, shock_per_normal(game.shocks), len(targets))
        individual.candidate_gains(offsets, targets, types, trial.terms, trial.coefficients.astype(np.float32), gains)
        values = None
        if trial.is_separable and game.most_links == len(types) - 1:
            chosen = gains > 0
        else:
            chosen = np.empty(len(targets), dtype=bool)
            values = np.empty(len(offsets) - 1)
            interaction = (trial.shared, np.float32(trial.scale), np.float32(trial.any_two))
            individual.choose_among_candidates(
                offsets, targets, types, gains, *interaction, game.most_links, chosen, values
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

        return Drawn(links, int(self.at_the_edge[places].sum()), payoffs, partial(_blurred, game, candidates, gains))


@dataclass(eq=False)
class Sampler:
    """Numbered draws of one game. The candidates of the first `kept` stay in memory until the anchor moves."""

    game: Game
    lottery: Lottery
    seed: Seed
    anchor: Trial
    kept: int
    _batches: dict[int, _Candidates] = field(default_factory=dict)

    @cached_property
    def batch_size(self) -> int:
        return int(np.clip(_BATCH_ROWS // self.game.population.size, 1, _LARGEST_BATCH))

    def move_anchor(self, trial: Trial) -> None:
        self.anchor = trial
        self.forget()

    def forget(self) -> None:
        self._batches.clear()

    def _find_candidates(self, choices: Choices, numbers: range) -> _Candidates:
        size = self.game.population.size
        margin = _margin(self.game)
        degrees, targets, normals, at_the_edge = [], [], [], []
        for number in numbers:
            drawn = self.lottery.normals((*self.seed, number))
            gains = choices.respond(drawn).gains
            if not self.game.directed:
                gains = np.minimum(gains, gains.T)
            places = np.flatnonzero(gains > -margin)
            senders, receivers = np.divmod(places, size)
            degrees.append(np.bincount(senders, minlength=size))
            targets.append(receivers.astype(np.uint16))
            normals.append(np.rint(drawn.at(senders, receivers) / individual.NORMAL_UNIT).astype(np.int16))
            at_the_edge.append(gains.take(places) < -_FAR_EDGE * margin)
        offsets = np.concatenate([[0], np.cumsum(degrees)])
        pairs = Links(self.game.population.type_of.astype(np.uint32), offsets, np.concatenate(targets))
        return _Candidates(pairs, np.hstack(normals), np.concatenate(at_the_edge))

    def map(self, measure: Callable[[Drawn], Result], trials: Sequence[Trial], draws: int) -> Iterator[list[Result]]:
        """For each batch of the first `draws`, in order, the measure at every trial value."""
        firsts = range(0, draws, self.batch_size)
        counts = {first: min(self.batch_size, draws - first) for first in firsts}
        lacking = {first for first in firsts if self._held(first) < counts[first]}
        choices = self.anchor.choices(self.game) if lacking else None
        if draws * self.game.population.size * _USUAL_CANDIDATES > self.anchor.shared.size:
            trials = [trial.added_up() for trial in trials]  # There are fewer cells than candidates.
        weights = [Weights.of(self.game, trial.theta) for trial in trials]

        def in_batch(first: int) -> list[Result]:
            if first in lacking:
                assert choices is not None
                candidates = self._find_candidates(choices, range(first, first + counts[first]))
                if first < self.kept:
                    self._batches[first] = candidates
            else:
                candidates = self._batches[first]

            def at_trial(position: int) -> Result:
                return measure(candidates.respond(self.game, trials[position], weights[position], counts[first]))

            return list(threaded(at_trial, range(len(trials))))

        if not lacking and len(trials) > len(firsts):  # The threads then share out the trial values more evenly.
            return map(in_batch, firsts)
        return threaded(in_batch, firsts)

    def _held(self, first: int) -> int:
        """The draws that the batch which starts here has in memory."""
        return len(self._batches[first].pairs.out_degrees) if first in self._batches else 0


def is_within_the_margin(from_the_edge: float, links: float) -> bool:
    return from_the_edge <= _MOST_FROM_THE_EDGE * links
