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
from netgame.estimation.moments.system import MomentConditions, NetworkMoments, Regressors, quasi_likelihood
from netgame.model.game import Design
from netgame.model.network import Network

_UNLINKED = 0
_LINKED = 1


@dataclass(frozen=True, eq=False)
class LogitMoments(NetworkMoments):
    """`fitted`, and the `slope` of its log odds in the index, are [linked, person, t]."""

    conditions: "LogitConditions"
    theta: Array
    fitted: Array
    slope: Array

    def _by_type(self, values: Array) -> Array:
        """From [person, t] to the sums [s, t]."""
        return np.add.reduceat(values, self.conditions.network.population.starts[:-1])

    @property
    def probabilities(self) -> Array:
        expected = self._by_type((self.conditions.trials * self.fitted).sum(axis=0))
        return expected / np.maximum(self.conditions.network.pairs, 1)

    def regressors(self) -> Regressors:
        rows = self.conditions.rows * self.slope
        cells = (-1, self.fitted.shape[-1])
        variance = self.fitted * (1 - self.fitted)
        trials = self.conditions.trials
        return Regressors(rows.reshape(len(rows), *cells), trials.reshape(cells), variance.reshape(cells))

    def by_sender(self) -> Array:
        """[person, moment]: each sender's score, less what that sender's links do through the first step."""
        conditions = self.conditions
        first_step = conditions.first_step
        assert first_step is not None
        type_of = conditions.network.population.type_of
        residuals = conditions.successes - conditions.trials * self.fitted
        scores = np.einsum("kgit,git->ik", conditions.rows, self.slope * residuals)
        sensitivity = conditions.trials * self.fitted * (1 - self.fitted) * self.slope**2
        surprise = conditions.trials[_LINKED] - conditions.trials.sum(axis=0) * first_step.beliefs[type_of]
        for moment, row in enumerate(conditions.rows):
            influence = first_step.influence(self._belief_weights(sensitivity * row))
            scores[:, moment] -= (influence[type_of] * surprise).sum(axis=1)
        return scores

    def _belief_weights(self, on_index: Array) -> Array:
        """From weights on_index[linked, person, t] to weights [s, t] on the beliefs."""
        population = self.conditions.network.population
        boundaries = population.starts[1:-1]
        on_both_rows = on_index.sum(axis=0)
        counts = self.conditions.trials[_LINKED]
        by_type = zip(np.split(on_both_rows, boundaries), np.split(counts, boundaries), strict=True)
        on_interaction = np.array([weights.T @ links for weights, links in by_type])
        # A link is not among its own sender's other links.
        on_interaction -= self._by_type(on_index[_LINKED])[:, :, None] * np.eye(population.types)
        return self.conditions.design.pullback(self.theta, self._by_type(on_both_rows), on_interaction)


@dataclass(frozen=True, eq=False)
class LogitConditions(MomentConditions):
    """`rows` is [coefficient, linked, person, t]; `trials` and `successes` lack the first axis."""

    design: Design
    rows: Array
    trials: Array
    successes: Array

    @classmethod
    def build(cls, network: Network, columns: Array, first_step: FirstStep, design: Design) -> "LogitConditions":
        """Lay out two rows for each person and type."""
        population = network.population
        type_of = population.type_of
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
                people = type_of == sender
                matrix = statistic[min(sender, len(statistic) - 1)]
                support = counts[people] @ matrix
                rows[position, _UNLINKED, people] = support
                rows[position, _LINKED, people] = support - matrix.diagonal()
        trials = np.array([population.partners[type_of] - counts, counts])
        if network.respondents is not None:
            trials[:, ~network.respondents] = 0
        successes = np.array([np.zeros_like(counts), counts])
        return cls(network, columns, first_step, design, rows, trials, successes)

    def evaluate(self, theta: Array, near: NetworkMoments | None) -> LogitMoments:
        log_odds, slope = self.design.game.shocks.log_odds(np.tensordot(theta, self.rows, 1))
        fitted = special.expit(log_odds)
        instrument = (self.rows * slope).reshape(len(theta), -1)
        moments = instrument @ (self.successes - self.trials * fitted).ravel()
        information = (instrument * (self.trials * fitted * (1 - fitted)).ravel()) @ instrument.T
        return LogitMoments(
            moments=moments,
            jacobian=information,
            scale=information,
            likelihood=quasi_likelihood(self.successes, self.trials, log_odds),
            is_score=True,
            conditions=self,
            theta=theta,
            fitted=fitted,
            slope=slope,
        )
