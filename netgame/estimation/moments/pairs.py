"""Pair moments: whether one person's links go together as the model says. Equation (6) of docs/method.md."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.prediction import Prediction
from netgame.model.interaction import Interaction, apply, diagonals
from netgame.model.network import Network
from netgame.model.stacks import collect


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
