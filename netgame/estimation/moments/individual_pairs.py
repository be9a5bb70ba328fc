"""Pair moments where each person is a type, and no sender's multiplier can be written out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array, generator
from netgame.estimation.moments.pairs import Expectation, PairMoment
from netgame.model.interaction import Factored, apply

_PROBES = 2


@dataclass(frozen=True, eq=False)
class IndividualPairMoment(PairMoment):
    """The expectation is exact to first order in W. The small rest is a trace, taken with fixed random probes."""

    @cached_property
    def contributions(self) -> Array:
        residuals = self.network.links - self.network.pairs * self.prediction.probabilities
        observed = np.vecdot(residuals, apply(self.statistic, residuals))
        return observed - self.network.senders * self.expectation.by_sender

    @cached_property
    def value(self) -> float:
        return float(self.contributions.sum())

    @cached_property
    def expectation(self) -> Expectation:
        response, statistic, size = self.prediction.response, self.statistic, self.network.population.size
        interaction, slope, senders = response.payoffs.interaction, response.sensitivity, self.network.senders[:, None]
        spread = response.payoffs.population.partners * response.noise
        both = statistic * interaction
        on_slope, on_spread = 2 * apply(both, spread), 2 * apply(both, slope)
        by_sender = np.vecdot(slope, on_slope)
        on_spread = spread * on_spread  # From here on, the derivative in the spread's logarithm.
        on_interaction = Factored(size, ((2 * senders * slope, 1.0, spread),)) * statistic
        for probe in range(0 if response.payoffs.separable else _PROBES):
            noise = np.sqrt(spread / _PROBES) * generator((probe,)).choice([-1.0, 1.0], size=spread.shape)
            first, direct = apply(interaction, noise), apply(statistic, noise)
            pull = response.amplify(first)
            links = noise + slope * pull
            valued = apply(statistic, links)
            back = response.amplify(valued)
            by_sender += np.vecdot(links, valued) - np.vecdot(noise + 2 * slope * first, direct)
            on_slope += 2 * (back * pull - direct * first)
            on_spread += noise * (back - direct - apply(statistic, slope * first) - apply(interaction, slope * direct))
            weight = 2 * senders * slope
            on_interaction += Factored(size, ((weight * back, 1.0, links), (-weight * direct, 1.0, noise)))
        shocks = response.payoffs.shocks
        on_index = slope * on_slope * shocks.log_density_slope(response.index)
        on_index += on_spread * shocks.log_odds(response.index)[1] * (1 - 2 * response.probabilities)
        return Expectation(by_sender, senders * on_index, on_interaction)
