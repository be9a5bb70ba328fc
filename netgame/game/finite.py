"""The `finite` link probabilities: exact best responses to simulated shocks, with a control variate."""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np

from netgame.common import limits
from netgame.common.arrays import Array, Seed
from netgame.errors import InputError
from netgame.game.jit import kernel
from netgame.game.portfolio import PortfolioProblem, block_rows, draw_shocks, sort_within_types
from netgame.game.smooth import Response
from netgame.model.game import Payoffs
from netgame.model.interaction import dense, diagonals
from netgame.model.population import Population
from netgame.model.shocks import Shocks
from netgame.runtime.parallel import track
from netgame.runtime.resources import threaded

_BATCHES = 32
_KEPT_SHOCKS = 40_000_000  # Beyond this, shocks are drawn again from their seed for every evaluation.
_FEWEST_DRAWS = 256
_SHOCKS_FOR_A_DRAW = 200  # However few people there are, a draw costs as much as this many shocks.
_WIDEST_RATIO = 100  # Between a simulated probability, or its complement, and the control's.


@dataclass(frozen=True, eq=False)
class Simulated:
    """Each type's probabilities[s, t] of proposing, expected value[s], and joint[s, t, r] for two proposals.

    Summed over batches, the outer products of errors[batch, s, t] estimate the probabilities' simulation covariance.
    """

    probabilities: Array
    errors: Array
    value: Array
    joint: Array | None
    uncertified: int


class _Portfolios(NamedTuple):
    counts: Array  # [s, draw, t]: the best portfolio's links.
    below: Array  # [s, draw, t]: the links that the control would make.
    advantage: Array  # [s, draw]: the best portfolio's value less the control's.
    uncertified: int


class FiniteSimulator:
    """The simulator of equation (3): `draws` people of each type, whose shocks are the same for all payoffs."""

    def __init__(self, population: Population, shocks: Shocks, draws: int, seed: Seed, response: str) -> None:
        self.population = population
        self.shocks = shocks
        self.seed = seed
        self.response = response
        self.draws = ceil(draws / _BATCHES) * _BATCHES
        self._people = population.types * self.draws
        self._kept: dict[int, Array] = {}

    @staticmethod
    def affordable_draws(population: Population, shocks: int) -> int:
        """The draws that take about this many shocks."""
        return int(np.clip(shocks / (population.types * population.size), _FEWEST_DRAWS, shocks / _SHOCKS_FOR_A_DRAW))

    def simulate(self, payoffs: Payoffs, control: Array, *, with_joint: bool = False) -> Simulated:
        """The best responses to these payoffs, averaged over the draws.

        Any index control[s, t] leaves the result unbiased, and one near the true response makes it precise.
        """
        if payoffs.separable:
            exact = Response(payoffs, payoffs.base)
            errors = np.zeros((1, *control.shape))
            return Simulated(exact.probabilities, errors, exact.value, joint=None, uncertified=0)
        rule = Response(payoffs, control)
        partners = self.population.partners
        counts, below, advantage, uncertified = self._choose(payoffs, np.ascontiguousarray(control))
        surprise = _batch_means(below) - partners * rule.probabilities
        if rule.is_peak:
            pull = np.einsum("str,bsr->bst", dense(payoffs.interaction), payoffs.acceptance * surprise)
            surprise = surprise + partners * rule.density * rule.amplify(pull)
        batches = (_batch_means(counts) - surprise) / np.maximum(partners, 1)
        mean = batches.mean(axis=0)
        # The control variate can overshoot in cells that almost nobody, or almost everybody, links to.
        bounded = np.clip(mean, rule.probabilities / _WIDEST_RATIO, 1 - (1 - rule.probabilities) / _WIDEST_RATIO)
        unused = payoffs.shocks.cdf(payoffs.base + payoffs.auxiliary(bounded))
        probabilities = np.where(partners > 0, bounded, unused)
        errors = (batches - mean) / np.sqrt(_BATCHES * (_BATCHES - 1))
        value = advantage.mean(axis=1) + (payoffs.reach * payoffs.shocks.surplus(control)).sum(axis=1)
        joint = self._joint(counts, below, probabilities, rule.probabilities) if with_joint else None
        return Simulated(probabilities, errors, value, joint, uncertified)

    def _choose(self, payoffs: Payoffs, control: Array) -> _Portfolios:
        """Every simulated person's best portfolio, beside that of the rule control[s, t]."""
        population = self.population
        rows = block_rows(population)
        self._check_size()
        problem = PortfolioProblem.of(payoffs, self.response)
        counts = np.empty((self._people, population.types))
        below = np.empty((self._people, population.types))
        advantage = np.empty(self._people)

        def choose_block(first: int) -> int:
            block = slice(first, min(first + rows, self._people))
            senders = (np.arange(block.start, block.stop) // self.draws).astype(np.int16)
            ordered = self._ordered_shocks(first, senders)
            chosen, uncertified = problem.choose(ordered, senders)
            counts[block] = chosen
            arguments = (ordered, senders, problem.starts, problem.utility, problem.scale)
            _compare(*arguments, control, chosen, below[block], advantage[block])
            return uncertified

        firsts = range(0, self._people, rows)
        uncertified = sum(track(threaded(choose_block, firsts), "Simulating best responses", len(firsts)))
        shape = (population.types, self.draws, population.types)
        counts = counts.reshape(shape)
        pull = counts @ problem.interaction - diagonals(problem.interaction)[:, None, :]
        together = np.einsum("sdt,sdt->sd", counts, pull) / 2
        return _Portfolios(counts, below.reshape(shape), advantage.reshape(together.shape) + together, uncertified)

    def _check_size(self) -> None:
        shocks = self._people * self.population.size
        counts = self._people * self.population.types
        if shocks > limits.PROBABILITY_SHOCKS or counts > limits.PROBABILITY_COUNTS:
            raise InputError(
                f"Finite-n probabilities with {self.draws:,} draws, {self.population.types} types and "
                f"{self.population.size:,} people are past the limit on time and memory. Lower 'draws', or "
                "set 'probabilities: population', which differs by a term of order 1/n."
            )

    def _ordered_shocks(self, first: int, senders: Array) -> Array:
        """[person, partner]: the shocks, rising within each type, of the block of people that starts at `first`."""
        if first in self._kept:
            return self._kept[first]
        size = self.population.size
        starts = self.population.starts
        ordered = sort_within_types(draw_shocks(self.shocks, size, starts[senders], (*self.seed, first)), starts)
        if (first + len(senders)) * size <= _KEPT_SHOCKS:
            self._kept[first] = ordered
        return ordered

    def _joint(self, counts: Array, below: Array, probabilities: Array, control: Array) -> Array:
        """[s, t, r]: the probability of two given proposals. The control's proposals are independent."""
        partners = self.population.partners
        identity = np.eye(self.population.types)
        single = partners * (control * (1 - control) - probabilities * (1 - probabilities))
        excess = _covariances(counts) - _covariances(below) + single[:, :, None] * identity
        couples = partners[:, :, None] * (partners[:, None, :] - identity)
        first = probabilities[:, :, None]
        second = probabilities[:, None, :]
        joint = first * second + np.where(couples > 0, excess / np.maximum(couples, 1), 0)
        return np.clip(joint, 0, np.minimum(first, second))


def _batch_means(counts: Array) -> Array:
    """From counts[s, draw, t] to [batch, s, t]."""
    types = len(counts)
    return np.einsum("sbdt->bst", counts.reshape(types, _BATCHES, -1, types)) / (counts.shape[1] // _BATCHES)


def _covariances(counts: Array) -> Array:
    """From counts[s, draw, t] to [s, t, r]."""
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
    """Set the chosen counts[person, t] beside the rule control[s, t], for the shocks ordered[person, partner].

    Fills below[person, t] with the control's links, and advantage[person] with the chosen gains less its surplus.
    """
    for person in range(len(senders)):
        s = senders[person]
        total = 0.0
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
