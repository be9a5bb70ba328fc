"""The logit approximation: a person's observed links stand in for the auxiliary variable.

It is biased upward. For each person and type there are two rows: partners not linked, and partners linked.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from netgame.common import limits
from netgame.common.arrays import Array
from netgame.errors import InputError
from netgame.estimation.first_step.choice import FirstStep
from netgame.estimation.moments.system import Conditions, Part, quasi_likelihood
from netgame.model.game import Design
from netgame.model.network import Network


@dataclass(frozen=True, eq=False)
class LogitPart(Part):
    conditions: "LogitConditions"
    theta: Array
    fitted: Array
    slope: Array

    @property
    def probabilities(self) -> Array:
        population = self.conditions.network.population
        expected = np.add.reduceat((self.conditions.trials * self.fitted).sum(axis=0), population.starts[:-1])
        return expected / np.maximum(self.conditions.network.pairs, 1)

    def regressors(self) -> tuple[Array, Array, Array]:
        rows, cells = self.conditions.rows * self.slope, (-1, self.fitted.shape[-1])
        variance = self.fitted * (1 - self.fitted)
        return rows.reshape(len(rows), *cells), self.conditions.trials.reshape(cells), variance.reshape(cells)

    def by_sender(self) -> Array:
        """[person, moment]: each sender's score, less what that sender's links do through the first step."""
        conditions, population = self.conditions, self.conditions.network.population
        residuals = conditions.successes - conditions.trials * self.fitted
        scores = np.einsum("kgit,git->ik", conditions.rows, self.slope * residuals)
        counts, starts = conditions.trials[1], population.starts
        sensitivity = conditions.trials * self.fitted * (1 - self.fitted) * self.slope**2
        assert conditions.first_step is not None
        surprise = counts - conditions.trials.sum(axis=0) * conditions.first_step.beliefs[population.type_of]
        for moment, row in enumerate(conditions.rows):
            weights = sensitivity * row
            by_type = zip(np.split(weights.sum(axis=0), starts[1:-1]), np.split(counts, starts[1:-1]), strict=True)
            on_interaction = np.array([weight.T @ count for weight, count in by_type])
            on_interaction -= np.add.reduceat(weights[1], starts[:-1])[:, :, None] * np.eye(population.types)
            on_utility = np.add.reduceat(weights.sum(axis=0), starts[:-1])
            influence = conditions.first_step.influence(
                conditions.design.pullback(self.theta, on_utility, on_interaction)
            )
            scores[:, moment] -= (influence[population.type_of] * surprise).sum(axis=1)
        return scores


@dataclass(frozen=True, eq=False)
class LogitConditions(Conditions):
    """`rows` is [coefficient, linked, person, t]; `trials` and `successes` lack the first axis."""

    design: Design
    rows: Array
    trials: Array
    successes: Array

    @classmethod
    def build(cls, network: Network, columns: Array, first_step: FirstStep, design: Design) -> "LogitConditions":
        population, type_of = network.population, network.population.type_of
        shape = (len(columns), 2, population.size, population.types)
        if np.prod(shape) > limits.DESIGN_ENTRIES:
            raise InputError(
                "The logit approximation holds a row for every person and type, and this network is past its "
                "limit. Use 'method: gmm', which needs only counts."
            )
        counts = np.concatenate([block for _, block in network.count_blocks()])
        rows = np.empty(shape)
        for position, statistic in design.separable.items():
            rows[position] = statistic[type_of]
        for position, statistic in design.nonseparable.items():
            for sender in range(population.types):
                people, matrix = type_of == sender, statistic[min(sender, len(statistic) - 1)]
                support = counts[people] @ matrix
                rows[position, 0, people], rows[position, 1, people] = support, support - matrix.diagonal()
        trials = np.array([population.partners[type_of] - counts, counts])
        if network.respondents is not None:
            trials[:, ~network.respondents] = 0
        return cls(network, columns, first_step, design, rows, trials, np.array([0 * counts, counts]))

    def evaluate(self, theta: Array, near: Part | None) -> LogitPart:
        log_odds, slope = self.design.game.shocks.log_odds(np.tensordot(theta, self.rows, 1))
        fitted, instrument = special.expit(log_odds), (self.rows * slope).reshape(len(theta), -1)
        moments = instrument @ (self.successes - self.trials * fitted).ravel()
        information = (instrument * (self.trials * fitted * (1 - fitted)).ravel()) @ instrument.T
        likelihood = quasi_likelihood(self.successes, self.trials, log_odds)
        return LogitPart(moments, information, information, likelihood, True, self, theta, fitted, slope)
