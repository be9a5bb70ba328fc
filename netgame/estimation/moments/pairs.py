"""Pair moments: whether one person's links go together as the model says, equation (9) of the manual."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from netgame.common.arrays import Array, generator
from netgame.estimation.moments.prediction import Prediction
from netgame.model.arrays import collect
from netgame.model.interaction import Factored, Interaction, apply, diagonals
from netgame.model.network import Network
from netgame.model.population import Population


@dataclass(frozen=True, eq=False)
class Expectation:
    """Each sender's expected sum [s], and the derivatives of its total in the index [s, t] and in W [s or 1, t, r]."""

    by_sender: Array
    on_index: Array
    on_interaction: Interaction


@dataclass(frozen=True, eq=False)
class PairMoment:
    """The sum over people, and over two of their possible links, of statistic[s or 1, t, r] times both residuals.

    When `centred`, a person's counts are measured from their type's mean and not from the model's.
    `differentiated` says whether the derivatives will be wanted, so that they can be found along with the value.
    """

    network: Network
    prediction: Prediction
    statistic: Interaction
    centred: bool = False
    differentiated: bool = True

    @cached_property
    def _centre(self) -> Array:
        """[s, t]: the links from which one sender's are measured."""
        if self.centred:
            return self.network.links / np.maximum(self.network.senders, 1)[:, None]
        return self.network.population.partners * self.prediction.probabilities

    @cached_property
    def _informative(self) -> Array:
        """By type, 1 or 0. Someone alone in a type does not differ from its mean."""
        return (self.network.senders > self.centred).astype(float)

    @cached_property
    def _inflation(self) -> Array:
        """By type: makes up for the degree of freedom that its mean takes."""
        senders = self.network.senders
        return senders / np.maximum(senders - self.centred, 1)

    @property
    def _residuals(self) -> Array:
        return self.network.residuals(self.prediction.probabilities)

    @cached_property
    def _valued_residuals(self) -> Array:
        return apply(self.statistic, self._residuals, rough=True)

    @cached_property
    def value(self) -> float:
        """The observed sum less its expectation."""
        network = self.network
        centre = self._centre
        products = (self.statistic * network.count_products).sum(axis=(1, 2))
        centring = apply(self.statistic, centre) * (network.senders[:, None] * centre - 2 * network.links)
        products += centring.sum(axis=1)
        squares = network.squared_residuals(self.prediction.probabilities)
        observed = self._inflation * products - (diagonals(self.statistic) * squares).sum(axis=1)
        return float(self._informative @ (observed - network.senders * self.expectation.by_sender))

    @cached_property
    def contributions(self) -> Array:
        """[person]: each one's part of `value`, scaled so that their squares add up to its variance."""
        parts = np.concatenate([self._by_person(sender, counts) for sender, counts in self.network.count_blocks()])
        return parts if self.network.respondents is None else parts * self.network.respondents

    def _by_person(self, sender: int, counts: Array) -> Array:
        """The contributions of people of one type, from their links counts[person, t]."""
        statistic = self.statistic[min(sender, len(self.statistic) - 1)]
        probabilities = self.prediction.probabilities[sender]
        inflation = self._inflation[sender]
        residuals = counts - self._centre[sender]
        squares = counts * (1 - 2 * probabilities) + self.network.population.partners[sender] * probabilities**2
        observed = inflation * (residuals @ statistic * residuals).sum(axis=1) - squares @ statistic.diagonal()
        return self._informative[sender] * np.sqrt(inflation) * (observed - self.expectation.by_sender[sender])

    @property
    def scale(self) -> float:
        """The moment's variance if links were independent."""
        spread = self.network.population.partners * self.prediction.variance
        by_sender = np.vecdot(spread, apply(self.statistic * self.statistic, spread, rough=True))
        return float(2 * self.network.senders @ by_sender)

    @cached_property
    def expectation(self) -> Expectation:
        """What the sum should be, given that one link's shock draws in the sender's other links."""
        response = self.prediction.response
        payoffs = response.payoffs
        multiplier = response.multiplier
        density = response.density
        proposals = response.probabilities
        partners = payoffs.population.partners
        acceptance = payoffs.acceptance
        senders = (self._informative * self.network.senders)[:, None]
        slope = acceptance * density
        spread = partners * response.noise
        own_statistic = diagonals(self.statistic)
        own_interaction = diagonals(payoffs.interaction)

        amplified = multiplier @ self.statistic @ multiplier.mT
        crossed = (amplified * spread[:, None, :]) @ multiplier
        per_spread = diagonals(amplified) - own_statistic * (1 + 2 * slope * own_interaction)

        on_noise = senders * partners * per_spread
        on_slope = partners * (payoffs.interaction * crossed).sum(axis=2)
        on_slope = 2 * senders * (on_slope - own_statistic * spread * own_interaction)
        on_index = slope * on_slope * payoffs.shocks.log_density_slope(response.index)
        on_index += slope * on_noise * acceptance * (1 - 2 * proposals)
        if not self.network.directed:  # The acceptance of s by t is t's proposal to s.
            on_index += density * (on_slope * density + 2 * on_noise * acceptance * proposals * (1 - proposals)).T
        on_interaction = (2 * senders * response.sensitivity)[:, :, None] * crossed
        diagonals(on_interaction)[...] -= 2 * senders * own_statistic * spread * slope
        return Expectation(self._informative * (spread * per_spread).sum(axis=1), on_index, on_interaction)

    @property
    def jacobian(self) -> Array:
        """[coefficient]: minus the derivative in theta, with the statistic held fixed as an instrument is."""
        prediction = self.prediction
        design = prediction.design
        expectation = self.expectation
        on_probability = -2 * self._informative[:, None] * diagonals(self.statistic) * self._residuals
        if not self.centred:
            on_probability += 2 * self.network.population.partners * self._valued_residuals
        if prediction.at_equilibrium:  # W moves with the links.
            on_utility = np.zeros(on_probability.shape)
            on_probability += design.pullback(prediction.theta, on_utility, expectation.on_interaction)
        row = collect(prediction.index_slopes, expectation.on_index)
        row += collect(prediction.slopes, on_probability, weights=prediction.variance)
        for position, statistic in design.nonseparable.items():
            row[position] += (expectation.on_interaction * statistic).sum()
        return row


# Pair moments where each person is a type, and no sender's multiplier can be written out.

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
        """The ratio of W to the statistic if this is W's only term, and else None.

        A product with one then gives that with the other.
        """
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
        """The weights on each sender's W, added up at once if all senders have the same W."""
        return weights if self.prediction.design.varies_by_sender else weights.sum(axis=0, rough=True)[None]


def pair_moment_among(population: Population) -> type[PairMoment]:
    return IndividualPairMoment if population.individual else PairMoment
