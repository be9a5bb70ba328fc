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
    """Each sender's expected sum, and the derivatives of its total in the index and in W."""

    by_sender: Array
    on_index: Array
    on_interaction: Interaction


@dataclass(frozen=True, eq=False)
class PairMoment:
    """The sum over people, and over two of their possible links, of `statistic` times both residuals.

    When `centred`, a person's counts are measured from their type's mean and not from the model's.
    """

    network: Network
    prediction: Prediction
    statistic: Interaction
    centred: bool = False

    @cached_property
    def _centre(self) -> Array:
        """[s, t]: the links from which one sender's are measured."""
        population = self.network.population
        if self.centred:
            return self.network.links / np.maximum(self.network.senders, 1)[:, None]
        return population.partners * self.prediction.probabilities

    @cached_property
    def _informative(self) -> Array:
        """By type, 1 or 0. Someone alone in a type does not differ from its mean."""
        return (self.network.senders > self.centred).astype(float)

    @cached_property
    def _inflation(self) -> Array:
        """By type: makes up for the degree of freedom that its mean takes."""
        counts = self.network.senders
        return counts / np.maximum(counts - self.centred, 1)

    @cached_property
    def value(self) -> float:
        network, centre = self.network, self._centre
        probabilities, counts = self.prediction.probabilities, network.senders
        products = (self.statistic * network.count_products).sum(axis=(1, 2))
        products += (apply(self.statistic, centre) * (counts[:, None] * centre - 2 * network.links)).sum(axis=1)
        squares = network.links * (1 - 2 * probabilities) + network.pairs * probabilities**2
        observed = self._inflation * products - (diagonals(self.statistic) * squares).sum(axis=1)
        return float(self._informative @ (observed - counts * self.expectation.by_sender))

    @cached_property
    def contributions(self) -> Array:
        """Each person's part of `value`, scaled so that their squares add up to its variance."""
        parts = np.concatenate([self._by_person(*block) for block in self.network.count_blocks()])
        return parts if self.network.respondents is None else parts * self.network.respondents

    def _by_person(self, sender: int, counts: Array) -> Array:
        statistic = self.statistic[min(sender, len(self.statistic) - 1)]
        probabilities, inflation = self.prediction.probabilities[sender], self._inflation[sender]
        residuals = counts - self._centre[sender]
        squares = counts * (1 - 2 * probabilities) + self.network.population.partners[sender] * probabilities**2
        observed = inflation * (residuals @ statistic * residuals).sum(axis=1) - squares @ statistic.diagonal()
        return self._informative[sender] * np.sqrt(inflation) * (observed - self.expectation.by_sender[sender])

    @property
    def scale(self) -> float:
        """The moment's variance if links were independent."""
        population = self.network.population
        spread = population.partners * self.prediction.variance
        return float(2 * self.network.senders @ np.vecdot(spread, apply(self.statistic * self.statistic, spread)))

    @cached_property
    def expectation(self) -> Expectation:
        response = self.prediction.response
        payoffs, multiplier, density = response.payoffs, response.multiplier, response.density
        partners, acceptance = payoffs.population.partners, payoffs.acceptance
        counts, proposals = (self._informative * self.network.senders)[:, None], response.probabilities
        slope, spread = acceptance * density, partners * response.noise
        own_statistic, own_interaction = diagonals(self.statistic), diagonals(payoffs.interaction)

        amplified = multiplier @ self.statistic @ multiplier.mT
        crossed = (amplified * spread[:, None, :]) @ multiplier
        per_spread = diagonals(amplified) - own_statistic * (1 + 2 * slope * own_interaction)

        on_noise = counts * partners * per_spread
        on_slope = partners * (payoffs.interaction * crossed).sum(axis=2)
        on_slope = 2 * counts * (on_slope - own_statistic * spread * own_interaction)
        on_index = slope * on_slope * payoffs.shocks.log_density_slope(response.index)
        on_index += slope * on_noise * acceptance * (1 - 2 * proposals)
        if not self.network.directed:  # The acceptance of s by t is t's proposal to s.
            on_index += density * (on_slope * density + 2 * on_noise * acceptance * proposals * (1 - proposals)).T
        on_interaction = (2 * counts * response.sensitivity)[:, :, None] * crossed
        diagonals(on_interaction)[...] -= 2 * counts * own_statistic * spread * slope
        return Expectation(self._informative * (spread * per_spread).sum(axis=1), on_index, on_interaction)

    @property
    def jacobian(self) -> Array:
        """Minus the derivative in theta, with the statistic held fixed as an instrument is."""
        prediction, design, expectation = self.prediction, self.prediction.design, self.expectation
        population = self.network.population
        residuals = self.network.links - self.network.pairs * prediction.probabilities
        on_probability = -2 * self._informative[:, None] * diagonals(self.statistic) * residuals
        if not self.centred:
            on_probability += 2 * population.partners * apply(self.statistic, residuals)
        if prediction.at_equilibrium:  # W moves with the links.
            on_probability += design.pullback(prediction.theta, np.zeros(residuals.shape), expectation.on_interaction)
        row = collect(prediction.index_slopes, expectation.on_index)
        row += collect(prediction.slopes, prediction.variance * on_probability)
        for position, statistic in design.nonseparable.items():
            row[position] += (expectation.on_interaction * statistic).sum()
        return row
