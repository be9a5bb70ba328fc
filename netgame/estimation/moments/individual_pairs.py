"""Pair moments where each person is a type, and no sender's multiplier can be written out."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from netgame.common.arrays import Array, generator
from netgame.estimation.moments.pairs import Expectation, PairMoment
from netgame.model.interaction import Factored, apply
from netgame.model.population import Population

_PROBED_PAIRS = 200_000  # Over all probes. A small network gets more of them, since each averages less.
_FEWEST_PROBES = 2
_MOST_PROBES = 16

_apply = partial(apply, rough=True)


@dataclass(frozen=True, eq=False)
class _Probe:
    """Random surprises in each sender's links, followed through the sender's other links. All are [s, t]."""

    noise: Array
    first_pull: Array  # What the noise adds to the index at once,
    pull: Array  # and after the other links have followed.
    links: Array  # The noise with the links that it draws in.
    valued_noise: Array  # The statistic times each.
    valued_links: Array

    def remainder(self, slope: Array) -> Array:
        """[s]: this probe's part of the expectation, beyond the first order in W."""
        first_order = np.vecdot(self.noise + 2 * slope * self.first_pull, self.valued_noise)
        return np.vecdot(self.links, self.valued_links) - first_order


@dataclass(frozen=True, eq=False)
class IndividualPairMoment(PairMoment):
    """The expectation is exact to first order in W. The small rest is a trace, taken with fixed random probes."""

    @cached_property
    def contributions(self) -> Array:
        observed = np.vecdot(self._residuals, self._valued_residuals)
        expected = self.expectation.by_sender if self.differentiated else self._expected()
        return observed - self.network.senders * expected

    @cached_property
    def value(self) -> float:
        return float(self.contributions.sum())

    @property
    def _spread(self) -> Array:
        """[s, t]: the variance that each link owes to its own shock."""
        response = self.prediction.response
        return response.payoffs.population.partners * response.noise

    @cached_property
    def _multiple(self) -> float | None:
        """W over the statistic, if this is W's only term. A product with one then gives that with the other."""
        positions = list(self.prediction.design.nonseparable)
        return float(self.prediction.theta[positions[0]]) if len(positions) == 1 else None

    def _probes(self, spread: Array) -> Iterator[_Probe]:
        response = self.prediction.response
        multiple = self._multiple
        probes = int(np.clip(_PROBED_PAIRS / spread.size, _FEWEST_PROBES, _MOST_PROBES))
        sizes = np.sqrt(spread / probes)
        ranks = self.network.structural_ranks  # So that the order of people and of levels changes nothing.
        for number in range(probes):
            signs = generator((number,)).choice(np.array([-1, 1], dtype=np.int8), size=spread.shape)
            noise = sizes * signs[ranks].take(ranks, axis=1)
            valued_noise = _apply(self.statistic, noise)
            first_pull = multiple * valued_noise if multiple else _apply(response.payoffs.interaction, noise)
            pull = response.amplify(first_pull)
            links = noise + response.sensitivity * pull
            valued_links = pull / multiple if multiple else _apply(self.statistic, links)
            yield _Probe(noise, first_pull, pull, links, valued_noise, valued_links)

    def _expected(self) -> Array:
        """[s]: `expectation.by_sender`, at half the cost of having its derivatives too."""
        response = self.prediction.response
        if response.payoffs.separable:
            return np.zeros(len(response.index))
        slope = response.sensitivity
        spread = self._spread
        first_order = 2 * np.vecdot(slope, _apply(self.statistic * response.payoffs.interaction, spread))
        return first_order + sum(probe.remainder(slope) for probe in self._probes(spread))

    @cached_property
    def expectation(self) -> Expectation:
        response = self.prediction.response
        interaction = response.payoffs.interaction
        statistic = self.statistic
        senders = self.network.senders[:, None]
        slope = response.sensitivity
        spread = self._spread
        weight = 2 * senders * slope
        on_interaction = self._gathered(Factored.outer(weight, spread)) * statistic
        if response.payoffs.separable:
            return Expectation(np.zeros(len(slope)), np.broadcast_to(0.0, slope.shape), on_interaction)

        both = statistic * interaction
        on_slope = 2 * _apply(both, spread)
        on_log_spread = 2 * spread * _apply(both, slope)
        by_sender = np.vecdot(slope, on_slope)
        for probe in self._probes(spread):
            by_sender += probe.remainder(slope)
            direct = probe.valued_noise
            back = response.amplify(probe.valued_links)
            on_slope += 2 * (back * probe.pull - direct * probe.first_pull)
            through_statistic = _apply(statistic, slope * probe.first_pull)
            through_interaction = through_statistic if self._multiple else _apply(interaction, slope * direct)
            on_log_spread += probe.noise * (back - direct - through_statistic - through_interaction)
            on_interaction += self._gathered(Factored.outer(weight * back, probe.links))
            on_interaction += self._gathered(Factored.outer(-weight * direct, probe.noise))

        shocks = response.payoffs.shocks
        _, odds_slope = shocks.log_odds(response.index)
        on_index = slope * on_slope * shocks.log_density_slope(response.index)
        on_index += on_log_spread * odds_slope * (1 - 2 * response.probabilities)
        return Expectation(by_sender, senders * on_index, on_interaction)

    def _gathered(self, weights: Factored) -> Factored | Array:
        """Weights on each sender's W, added up at once if all senders have the same W."""
        return weights if self.prediction.design.varies_by_sender else weights.sum(axis=0, rough=True)[None]


def pair_moment_among(population: Population) -> type[PairMoment]:
    return IndividualPairMoment if population.individual else PairMoment
