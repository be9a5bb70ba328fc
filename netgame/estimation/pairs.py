"""Pair moments: whether one person's links go together as the model says. Equation (6) of docs/method.md."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netgame.arrays import Array
from netgame.estimation.prediction import Prediction
from netgame.model.game import apply, diagonals
from netgame.model.network import Network


@dataclass(frozen=True, eq=False)
class Expectation:
    """Each sender's expected sum, and the derivatives of its total in the index and in W."""

    by_sender: Array
    on_index: Array
    on_interaction: Array


@dataclass(frozen=True, eq=False)
class PairMoment:
    """The sum over people, and over two of their possible links, of `statistic` times both residuals."""

    network: Network
    prediction: Prediction
    statistic: Array

    @cached_property
    def _expected_links(self) -> Array:
        return self.network.population.partners * self.prediction.probabilities

    @cached_property
    def value(self) -> float:
        network, population, expected = self.network, self.network.population, self._expected_links
        probabilities, counts = self.prediction.probabilities, population.counts[:, None]
        products = (self.statistic * network.count_products).sum()
        products += (apply(self.statistic, expected) * (counts * expected - 2 * network.links)).sum()
        squares = network.links * (1 - 2 * probabilities) + population.pairs * probabilities**2
        observed = products - (diagonals(self.statistic) * squares).sum()
        return float(observed - population.counts @ self.expectation.by_sender)

    def by_person(self, sender: int, counts: Array) -> Array:
        statistic = self.statistic[min(sender, len(self.statistic) - 1)]
        probabilities, expected = self.prediction.probabilities[sender], self._expected_links[sender]
        residuals = counts - expected
        squares = counts * (1 - 2 * probabilities) + expected * probabilities
        observed = (residuals @ statistic * residuals).sum(axis=1) - squares @ statistic.diagonal()
        return observed - self.expectation.by_sender[sender]

    @property
    def scale(self) -> float:
        """The moment's variance if links were independent."""
        population = self.network.population
        spread = population.partners * self.prediction.variance
        return float(2 * population.counts @ (spread * apply(self.statistic**2, spread)).sum(axis=1))

    @cached_property
    def expectation(self) -> Expectation:
        response = self.prediction.response
        payoffs, multiplier, density = response.payoffs, response.multiplier, response.density
        partners, acceptance = payoffs.population.partners, payoffs.acceptance
        counts, proposals = payoffs.population.counts[:, None], response.probabilities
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
        return Expectation((spread * per_spread).sum(axis=1), on_index, on_interaction)

    @property
    def jacobian(self) -> Array:
        """Minus the derivative in theta, with the statistic held fixed as an instrument is."""
        prediction, design, expectation = self.prediction, self.prediction.design, self.expectation
        population = self.network.population
        residuals = self.network.links - population.pairs * prediction.probabilities
        on_probability = population.partners * apply(self.statistic, residuals)
        on_probability = 2 * (on_probability - diagonals(self.statistic) * residuals)
        if prediction.at_equilibrium:  # W moves with the links.
            on_probability += design.pullback(prediction.theta, np.zeros(residuals.shape), expectation.on_interaction)
        row = np.tensordot(prediction.index_slopes, expectation.on_index, 2)
        row += np.tensordot(prediction.slopes, prediction.variance * on_probability, 2)
        for position, statistic in design.nonseparable.items():
            row[position] += (statistic * expectation.on_interaction).sum()
        return row
