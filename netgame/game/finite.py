"""The `finite` link probabilities: exact best responses to simulated shocks, with a control variate."""

from dataclasses import dataclass

import numpy as np

from netgame.common import limits
from netgame.common.arrays import Array, Seed
from netgame.errors import InputError
from netgame.game.draw import block_rows, draw_shocks
from netgame.game.jit import kernel
from netgame.game.portfolio import Chooser, sort_within_types
from netgame.game.smooth import Response
from netgame.model.game import Payoffs
from netgame.model.interaction import dense, diagonals
from netgame.model.population import Population
from netgame.model.shocks import Shocks
from netgame.runtime.progress import track
from netgame.runtime.resources import threaded

_BATCHES = 32
_KEPT_SHOCKS = 40_000_000  # Beyond this, shocks are drawn again from their seed for every evaluation.


@dataclass(frozen=True, eq=False)
class Simulated:
    """Summed over the first axis, the outer products of `errors` estimate the simulation covariance."""

    probabilities: Array
    errors: Array
    value: Array
    joint: Array | None
    uncertified: int


class Simulator:
    """Holds `draws` people of each type, whose shocks are the same for all payoffs."""

    def __init__(self, population: Population, shocks: Shocks, draws: int, seed: Seed, response: str) -> None:
        self.population, self.shocks, self.seed, self.response = population, shocks, seed, response
        self.draws = -(-draws // _BATCHES) * _BATCHES
        self._people = population.types * self.draws
        self._kept: dict[int, Array] = {}

    @staticmethod
    def affordable_draws(population: Population, shocks: int) -> int:
        """The draws that take about this many shocks."""
        return int(np.clip(shocks / (population.types * population.size), 256, shocks / 200))

    def simulate(self, payoffs: Payoffs, control: Array, with_joint: bool = False) -> Simulated:
        """Any `control` index leaves the result unbiased; one near the true response makes it precise."""
        if payoffs.separable:
            exact = Response(payoffs, payoffs.base)
            errors = np.zeros((1, *control.shape))
            return Simulated(exact.probabilities, errors, exact.value, None, 0)
        rule, partners = Response(payoffs, control), self.population.partners
        counts, below, advantage, uncertified = self._choose(payoffs, np.ascontiguousarray(control))
        surprise = _batch_means(below) - partners * rule.probabilities
        if rule.is_peak:
            pull = np.einsum("str,bsr->bst", dense(payoffs.interaction), payoffs.acceptance * surprise)
            surprise = surprise + partners * rule.density * rule.amplify(pull)
        batches = (_batch_means(counts) - surprise) / np.maximum(partners, 1)
        mean = batches.mean(axis=0)
        # The control variate can overshoot in cells that almost nobody, or almost everybody, links to.
        bounded = np.clip(mean, rule.probabilities / 100, 1 - (1 - rule.probabilities) / 100)
        unused = payoffs.shocks.cdf(payoffs.base + payoffs.auxiliary(bounded))
        probabilities = np.where(partners > 0, bounded, unused)
        errors = (batches - mean) / np.sqrt(_BATCHES * (_BATCHES - 1))
        value = advantage.mean(axis=1) + (payoffs.reach * payoffs.shocks.surplus(control)).sum(axis=1)
        joint = self._joint(counts, below, probabilities, rule.probabilities) if with_joint else None
        return Simulated(probabilities, errors, value, joint, uncertified)

    def _choose(self, payoffs: Payoffs, control: Array) -> tuple[Array, Array, Array, int]:
        """By [s, draw]: the best counts, the control's counts, and the best value less the control's."""
        population, rows = self.population, block_rows(self.population)
        self._check_size()
        chooser = Chooser.of(payoffs, self.response)
        counts, below = np.empty((2, self._people, population.types))
        advantage = np.empty(self._people)

        def choose_block(first: int) -> int:
            block = slice(first, min(first + rows, self._people))
            senders = (np.arange(block.start, block.stop) // self.draws).astype(np.int16)
            ordered = self._ordered_shocks(first, senders)
            chosen, uncertified = chooser.choose(ordered, senders)
            counts[block] = chosen
            problem = (ordered, senders, chooser.starts, chooser.utility, chooser.scale)
            _compare(*problem, control, chosen, below[block], advantage[block])
            return uncertified

        firsts = range(0, self._people, rows)
        uncertified = sum(track(threaded(choose_block, firsts), "Simulating best responses", len(firsts)))
        shape = (population.types, self.draws, population.types)
        counts, below = counts.reshape(shape), below.reshape(shape)
        pull = counts @ chooser.interaction - diagonals(chooser.interaction)[:, None, :]
        together = np.einsum("sdt,sdt->sd", counts, pull) / 2
        return counts, below, advantage.reshape(shape[:2]) + together, uncertified

    def _check_size(self) -> None:
        shocks, counts = self._people * self.population.size, self._people * self.population.types
        if shocks > limits.PROBABILITY_SHOCKS or counts > limits.PROBABILITY_COUNTS:
            raise InputError(
                f"Finite-n probabilities with {self.draws:,} draws, {self.population.types} types and "
                f"{self.population.size:,} people are past the limit on time and memory. Lower 'draws', or "
                "set 'probabilities: population', which differs by a term of order 1/n."
            )

    def _ordered_shocks(self, first: int, senders: Array) -> Array:
        if first in self._kept:
            return self._kept[first]
        size, starts = self.population.size, self.population.starts
        ordered = sort_within_types(draw_shocks(self.shocks, size, starts[senders], (*self.seed, first)), starts)
        if (first + len(senders)) * size <= _KEPT_SHOCKS:
            self._kept[first] = ordered
        return ordered

    def _joint(self, counts: Array, below: Array, probabilities: Array, control: Array) -> Array:
        """[s, t, r]: the probability of two given proposals. The control's proposals are independent."""
        partners, identity = self.population.partners, np.eye(self.population.types)
        single = partners * (control * (1 - control) - probabilities * (1 - probabilities))
        excess = _covariances(counts) - _covariances(below) + single[:, :, None] * identity
        couples = partners[:, :, None] * (partners[:, None, :] - identity)
        first, second = probabilities[:, :, None], probabilities[:, None, :]
        joint = first * second + np.where(couples > 0, excess / np.maximum(couples, 1), 0)
        return np.clip(joint, 0, np.minimum(first, second))


def _batch_means(counts: Array) -> Array:
    types = len(counts)
    return np.einsum("sbdt->bst", counts.reshape(types, _BATCHES, -1, types)) / (counts.shape[1] // _BATCHES)


def _covariances(counts: Array) -> Array:
    centred = counts - counts.mean(axis=1, keepdims=True)
    return centred.mT @ centred / (counts.shape[1] - 1)


@kernel
def _compare(
    ordered: Array,
    senders: Array,
    starts: Array,
    utility: Array,
    scale: Array,
    control: Array,
    counts: Array,
    below: Array,
    advantage: Array,
) -> None:
    """Count the shocks below the control, and take its surplus from the gains of the chosen links."""
    for person in range(len(senders)):
        s, total = senders[person], 0.0
        for t in range(counts.shape[1]):
            # The two rules share nearly all their links, so only the shocks between them are read.
            place = starts[t] + counts[person, t]
            gain = counts[person, t] * (utility[s, t] - control[s, t])
            while place < starts[t + 1] and ordered[person, place] < control[s, t]:
                gain -= control[s, t] - ordered[person, place]
                place += 1
            while place > starts[t] and ordered[person, place - 1] >= control[s, t]:
                place -= 1
                gain += control[s, t] - ordered[person, place]
            below[person, t] = place - starts[t]
            total += scale[s, t] * gain
        advantage[person] = total
