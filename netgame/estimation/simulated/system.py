"""All networks' simulated moments: their mean, their covariance and their derivative."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.moments.simulated import Simulation, tally_for
from netgame.estimation.moments.system import added_up
from netgame.estimation.simulated.bounds import Bounds
from netgame.model.stacks import weighted_products
from netgame.model.terms.base import Term
from netgame.model.terms.dependence import Dependence

_BATCHES = 10
_INDEX_STEP = 0.1  # Root mean square over links. It changes about a tenth of them, and is still nearly linear.
_CLUSTERING_STEP = 0.035  # Friends in common feed on themselves, and a longer step would overstate their slope.
_DEPENDENCE_STEPS = {"trait": 0.05, "effects": 0.02, "pair": 0.04}


def _axes(terms: Sequence[Term], gram: Array, free: Array) -> tuple[Array, Array]:
    """[direction, coefficient]: steps of like effect on the links. Also which directions are only a shift of utility.

    `gram` holds the regressors' mean products. A nonseparable term's step is offset by the separable ones.
    """
    dependent = np.array([isinstance(term, Dependence) for term in terms])
    lengths = np.sqrt(gram.diagonal())
    linear = free & ~dependent & (lengths > 0) & np.array([term.separable for term in terms])
    values, vectors = np.linalg.eigh(gram[np.ix_(linear, linear)] / np.outer(lengths[linear], lengths[linear]))
    shifts = np.zeros((int((values > 1e-11).sum()), len(terms)))
    shifts[:, linear] = (vectors[:, values > 1e-11] / np.sqrt(values[values > 1e-11])).T / lengths[linear]
    axes = list(_INDEX_STEP * shifts)
    for position in np.flatnonzero(free & ~linear & (dependent | (lengths > 0))).tolist():
        term, unit = terms[position], np.eye(len(terms))[position]
        if isinstance(term, Dependence):
            axes.append(_DEPENDENCE_STEPS[term.kind] * unit)
        else:
            step = _CLUSTERING_STEP if tally_for(term) is None else _INDEX_STEP
            axes.append(step / lengths[position] * (unit - shifts.T @ (shifts @ gram[position])))
    return np.reshape(axes, (len(axes), len(terms))), np.arange(len(axes)) < len(shifts)


@dataclass(frozen=True, eq=False)
class Sampled:
    """[draw, statistic] for each network, at one theta. The tallies follow the matched statistics."""

    system: "System"
    theta: Array
    draws: list[Array]

    def _matched(self, values: Array) -> Array:
        return values[..., : len(self.system.simulations[0].columns)]

    @cached_property
    def gaps(self) -> list[Array]:
        pairs = zip(self.system.simulations, self.draws, strict=True)
        return [self._matched(simulation.observed - draws.mean(axis=0)) for simulation, draws in pairs]

    @cached_property
    def moments(self) -> Array:
        return self.system.total(self.gaps)

    @cached_property
    def covariance(self) -> Array:
        """Of one network's statistics, without the simulation's error."""
        return self.system.total([np.atleast_2d(np.cov(self._matched(draws).T)) for draws in self.draws])

    @cached_property
    def skewness(self) -> float:
        """The largest among the statistics."""
        cubes = self.system.total(
            [(self._matched(draws - draws.mean(axis=0)) ** 3).mean(axis=0) for draws in self.draws]
        )
        return float((cubes / np.maximum(self.covariance.diagonal(), 1e-100) ** 1.5).max())


@dataclass(frozen=True, eq=False)
class System:
    simulations: Sequence[Simulation]
    terms: list[Term]

    def total(self, pieces: Sequence[Array]) -> Array:
        return added_up(pieces, [simulation.columns for simulation in self.simulations], len(self.terms))

    @cached_property
    def _grams(self) -> list[Array]:
        """The regressors' products, weighted by each cell's information without spillovers. The constant is first."""
        grams = []
        for simulation in self.simulations:
            null, design = simulation.null, simulation.design
            regressors = [design.regressor(j, null.probabilities) for j in range(len(design.game.terms))]
            gram = weighted_products(regressors, simulation.network.pairs * null.variance, regressors)
            grams.append(np.pad(gram, (0, len(simulation.columns) - len(gram))))
        return grams

    def axes(self, free: Array) -> Array:
        return _axes(self.terms, self.total(self._grams) / sum(gram[0, 0] for gram in self._grams), free)[0]

    def sampled(self, theta: Array, draws: int) -> Sampled:
        return Sampled(self, theta, [s.drawn([theta[s.columns]], draws)[:, 0] for s in self.simulations])

    def jacobians(self, theta: Array, bounds: Bounds, shift_draws: int, other_draws: int) -> Array:
        """The statistics' derivative from each batch of the draws, by central differences with common normals.

        A shift of utility moves the statistics by several standard deviations, and so needs the fewest draws.
        """
        pieces = []
        for simulation, gram in zip(self.simulations, self._grams, strict=True):
            columns, terms = simulation.columns, list(simulation.game.terms)
            own = replace(bounds, terms=terms, movable=bounds.movable[columns])
            own = replace(own, held={list(columns).index(position): side for position, side in bounds.held.items()})
            axes, are_shifts = _axes(terms, gram / gram[0, 0], own.free)
            ends = np.reshape(
                [own.projected(theta[columns] + s * axis) for axis in axes for s in (1, -1)], (-1, 2, len(terms))
            )
            steps, changes = (ends[:, 0] - ends[:, 1]) * own.free, np.zeros((_BATCHES, len(axes), len(terms)))
            # Many draws are not all kept, so the directions that need them share one pass.
            passes = [([j], shift_draws) for j in np.flatnonzero(are_shifts)] + [
                (list(np.flatnonzero(~are_shifts)), other_draws)
            ]
            for chosen, draws in filter(all, passes):
                drawn = simulation.drawn(list(ends[chosen].reshape(-1, len(terms))), draws)[..., : len(terms)]
                changes[:, chosen] = _by_batch(drawn[:, ::2] - drawn[:, 1::2])
            # In these units the least slopes that fit are the true ones, also where a network lacks a base level.
            units = 1 / np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal() / gram[0, 0], 1))
            pieces.append((np.linalg.pinv(steps / units) @ changes / units[:, None]).mT * own.free)
        return np.array([self.total([piece[batch] for piece in pieces]) for batch in range(_BATCHES)])


def whitener(sampled: Sampled, free: Array) -> Array:
    """From all the moments to independent ones of variance 1. Few draws say little about their correlations."""
    covariance = sampled.covariance[np.ix_(free, free)]
    spread = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(covariance / spread / spread[:, None])
    floor = 1e-10 if len(sampled.draws[0]) > 2 * len(sampled.gaps[0]) else 1e-2 * values[-1] / len(values)
    return (vectors / np.sqrt(np.maximum(values, floor))).T / spread @ np.eye(len(free))[free]


def _by_batch(values: Array) -> Array:
    """Batches whose mean is that of all the draws. Too few draws to split stand for every batch."""
    mean = values.mean(axis=0)
    if len(values) < _BATCHES:
        return mean
    return np.array([mean + (values[b::_BATCHES] - mean).sum(axis=0) * _BATCHES / len(values) for b in range(_BATCHES)])
