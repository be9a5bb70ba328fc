"""The statistics that simulated moments match, one a coefficient, in the data and in drawn networks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.prediction import Prediction
from netgame.game.choices import Choices, Chosen, CommonNormals
from netgame.game.jit import kernel
from netgame.model.game import Design, Game
from netgame.model.interaction import apply, diagonals
from netgame.model.network import Network
from netgame.model.terms import dependence
from netgame.model.terms.base import Term
from netgame.model.terms.nonseparable import is_plain_own_degree
from netgame.runtime.resources import threaded

# What is tallied besides the sums over links. The first four are matched, and the others are checked.
OUT, IN, BOTH, SHARE_RETURNED, RETURNED, OUT_SQUARES, IN_SQUARES, LINKLESS, STOPPED = range(9)
_MATCHED_BY = {
    dependence.SENDER_VARIANCE: OUT,
    dependence.RECEIVER_VARIANCE: IN,
    dependence.RECEIVER_LOADING: IN,
    dependence.COVARIANCE: BOTH,
    dependence.SENDER_LOADING: BOTH,
    dependence.CORRELATION: SHARE_RETURNED,
}


def tally_for(term: Term) -> int | None:
    return OUT if is_plain_own_degree(term) else _MATCHED_BY.get(term)  # type: ignore[call-overload]


@dataclass(frozen=True, eq=False)
class Simulation:
    """One network's statistics. `design` holds the first step's beliefs, and `null` the game without spillovers.

    Both leave out the coefficients of dependence, which come last in `game`.
    """

    network: Network
    game: Game
    columns: Array
    design: Design
    null: Prediction
    normals: CommonNormals
    influence: Array | None = None  # [moment, s, t]: what one more link does to each moment through the beliefs.

    @cached_property
    def _paired(self) -> list[int]:
        return [j for j in self.design.nonseparable if tally_for(self.game.terms[j]) is None]

    @cached_property
    def _weights(self) -> tuple[Array, Array]:
        """[s, t, statistic]: what one link adds, and [t, r, statistic] what two links of one sender add."""
        null, population = self.null, self.network.population
        links, couples = null.slopes.astype(np.float32), [null.design.nonseparable[j] for j in self._paired]
        for position, statistic in zip(self._paired, couples, strict=True):
            others = (
                apply(statistic, population.partners * null.probabilities) - diagonals(statistic) * null.probabilities
            )
            links[position] = -2 * others
        if self.influence is not None:
            links = links - self.influence.astype(np.float32)
        stacked = np.reshape(np.array(couples, dtype=np.float32), (len(couples), *links.shape[1:]))
        return np.ascontiguousarray(links.transpose(1, 2, 0)), np.ascontiguousarray(stacked.transpose(1, 2, 0))

    @cached_property
    def _people(self) -> tuple[Array, Array, Array]:
        """Each person's type, whether they responded, and their expected out- and in-degree without spillovers."""
        network, kinds, expected = self.network, self.network.population.type_of, self.null.probabilities
        asked = np.ones(len(kinds), dtype=bool) if network.respondents is None else network.respondents
        sent = np.vecdot(network.population.partners, expected)[kinds]
        received = (network.senders @ expected)[kinds] - asked * expected.diagonal()[kinds]
        return kinds.astype(np.uint32), asked, np.array([sent, received])

    @cached_property
    def _slots(self) -> tuple[list[int], list[int]]:
        tallies = {j: tally for j, term in enumerate(self.game.terms) if (tally := tally_for(term)) is not None}
        return list(tallies), list(tallies.values())

    def measure(self, chosen: Chosen) -> Array:
        """The matched statistics, and then all the tallies."""
        links, couples = self._weights
        result, together = np.zeros(len(self.game.terms) + STOPPED + 1), np.zeros(len(self._paired))
        tallies, stop = result[len(self.game.terms) :], -1 if self.game.max_links else self.game.stop or -1
        _tally(chosen.degrees, chosen.targets, *self._people, links, couples, stop, result, together, tallies)
        tallies[SHARE_RETURNED] *= self.network.link_count  # So that networks count by their size.
        result[self._paired] += together
        result[self._slots[0]] = tallies[self._slots[1]]
        return result

    @cached_property
    def observed(self) -> Array:
        degrees = np.diff(self.network.offsets).astype(np.int32)
        targets = np.zeros((len(degrees), degrees.max()), dtype=np.int32)
        targets[np.arange(targets.shape[1]) < degrees[:, None]] = self.network.targets
        return self.measure(Chosen(degrees, targets, np.zeros(0)))

    @cached_property
    def _statistics(self) -> tuple[Array, Array]:
        parts = (self.design.separable.values(), [statistic[0] for statistic in self.design.nonseparable.values()])
        separable, nonseparable = (np.array(list(part), dtype=np.float32) for part in parts)
        return separable, nonseparable.reshape(-1, *separable.shape[1:])

    def choices(self, theta: Array) -> Choices:
        utility, interaction = (
            np.tensordot(theta[list(positions)].astype(np.float32), statistics, 1)
            for positions, statistics in zip(
                (self.design.separable, self.design.nonseparable), self._statistics, strict=True
            )
        )
        return Choices.of(self.game, theta, utility, interaction[None])

    def drawn(self, thetas: Sequence[Array], draws: int) -> Array:
        """[draw, theta, statistic], with the same normals for every theta."""
        games = [self.choices(theta) for theta in thetas]
        self.observed  # noqa: B018  The threads then find the weights ready.

        def measured(numbers: range) -> list[list[Array]]:
            return [
                [self.measure(game.respond(normals)) for game in games]
                for normals in map(self.normals.__getitem__, numbers)
            ]

        step = max(1, -(-draws // 8))
        shares = [range(first, min(first + step, draws)) for first in range(0, draws, step)]
        return np.array([row for rows in threaded(measured, shares) for row in rows])


@kernel
def _tally(
    degrees: Array,
    targets: Array,
    kinds: Array,
    asked: Array,
    expected: Array,
    links: Array,
    couples: Array,
    stop: int,
    sums: Array,
    together: Array,
    tallies: Array,
) -> None:
    """Over the respondents' links. Degrees enter as roots, which steady their variance."""
    size, seen_both_ways, returned = len(degrees), 0, 0
    roots, received = np.zeros((2, size)), np.zeros(size)
    for person in range(size):
        if not asked[person]:
            continue
        for link in range(degrees[person]):
            target = np.uint32(targets[person, link])
            weights = links[kinds[person], kinds[target]]
            for k in range(len(weights)):
                sums[k] += weights[k]
            for k in range(len(together)):
                total = 0.0
                for other in range(link):
                    total += couples[kinds[target], kinds[np.uint32(targets[person, other])], k]
                together[k] += 2 * total
            received[target] += 1
            if asked[target]:
                seen_both_ways += 1
                for back in range(degrees[target]):
                    returned += targets[target, back] == person
        roots[0, person] = np.sqrt(degrees[person] + 0.375) - np.sqrt(expected[0, person] + 0.375)
        tallies[OUT_SQUARES] += (degrees[person] - expected[0, person]) ** 2
        tallies[LINKLESS] += degrees[person] == 0
        tallies[STOPPED] += degrees[person] == stop
    for person in range(size):
        roots[1, person] = np.sqrt(received[person] + 0.375) - np.sqrt(expected[1, person] + 0.375)
        tallies[IN_SQUARES] += (received[person] - expected[1, person]) ** 2
    mean_out, mean_in = roots[0].sum() / asked.sum(), roots[1].sum() / size
    for person in range(size):
        out, into = asked[person] * (roots[0, person] - mean_out), roots[1, person] - mean_in
        tallies[OUT] += out * out
        tallies[IN] += into * into
        tallies[BOTH] += out * into
    tallies[RETURNED], tallies[SHARE_RETURNED] = returned, returned / max(seen_both_ways, 1)
