"""All networks' simulated moments: their mean, their covariance and their derivative."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.moments.system import added_up
from netgame.estimation.simulated.axes import Axes, TypicalSlopes
from netgame.estimation.simulated.bounds import Bounds
from netgame.estimation.simulated.moments import Measured, Simulation
from netgame.estimation.whitening import whitener
from netgame.model.terms.base import Term
from netgame.runtime.resources import threaded
from netgame.simulation.candidates import is_within_the_margin

Result = TypeVar("Result")

BATCHES = 10
_VILLAGE_LINKS = 2_200  # The draws below are for a network of this size. A larger one is its own average.
_FLOOR = 1e-10  # Under the eigenvalues of the statistics' correlations.
_FLOOR_WITH_FEW_DRAWS = 5e-3
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class JacobianDraws:
    """How many networks to draw for each column of the Jacobian."""

    shifts: int  # A shift of utility moves the statistics by several standard deviations, so a few draws do.
    others: int

    @classmethod
    def for_steering(cls, system: "System", draws: int) -> "JacobianDraws":
        scale = _VILLAGE_LINKS / system.links
        return cls(shifts=int(np.clip(2 * scale, 1, 8)), others=int(np.clip(12 * scale, 2, draws)))

    @classmethod
    def for_standard_errors(cls, system: "System", draws: int) -> "JacobianDraws":
        scale = min(_VILLAGE_LINKS / system.links, 1)
        # The networks' noise averages out, except in the slope of each one's own intercept.
        fewest_shifts = 8 if len(system.terms) > len(system.simulations[0].columns) else 2
        return cls(max(fewest_shifts, round(draws / 16 * scale)), max(BATCHES, round(draws / 2 * scale)))

    def times(self, factor: int) -> "JacobianDraws":
        return replace(self, shifts=2 * self.shifts, others=factor * self.others)


@dataclass(frozen=True, eq=False)
class SimulatedMoments:
    """Each network's drawn statistics at one theta."""

    system: "System"
    theta: Array
    measured: list[Measured]

    @property
    def draws(self) -> int:
        return len(self.measured[0].statistics)

    @cached_property
    def gaps(self) -> list[Array]:
        """For each network, the data's statistics less the draws' mean."""
        pairs = zip(self.system.simulations, self.measured, strict=True)
        return [simulation.observed - own.statistics.mean(axis=0) for simulation, own in pairs]

    @cached_property
    def moments(self) -> Array:
        return self.system.total(self.gaps)

    @cached_property
    def covariance(self) -> Array:
        """Of one data set's statistics, without the simulation's error."""
        return self.system.total([np.atleast_2d(np.cov(own.statistics.T)) for own in self.measured])

    @cached_property
    def spread(self) -> Array:
        return np.sqrt(np.maximum(self.covariance.diagonal(), _TINY))

    @cached_property
    def is_varying(self) -> Array:
        """[statistic]: whether it differs between draws. The share returned does not where every link is."""
        return self.system.total([np.ptp(own.statistics, axis=0) for own in self.measured]) > 0

    @cached_property
    def skewness(self) -> float:
        """The largest among the statistics."""
        cubes = [((own.statistics - own.statistics.mean(axis=0)) ** 3).mean(axis=0) for own in self.measured]
        return float((self.system.total(cubes) / np.maximum(self.spread**3, _TINY)).max())

    @property
    def is_trusted(self) -> bool:
        """Whether the draws' candidates were found near enough to this theta."""
        from_the_edge = sum(own.from_the_edge for own in self.measured)
        return is_within_the_margin(from_the_edge, sum(own.links for own in self.measured))

    def whitener(self, matched: Array) -> Array:
        """From all the moments to independent ones of variance 1, for the statistics that `matched` marks."""
        covariance = self.covariance[np.ix_(matched, matched)]
        has_few_draws = self.draws * len(self.measured) <= 2 * len(self.gaps[0])  # They say little of correlations.
        floor = _FLOOR_WITH_FEW_DRAWS if has_few_draws else _FLOOR
        return whitener(covariance, floor=floor) @ np.eye(len(matched))[matched]

    def distance(self, matched: Array) -> float:
        """The length of those moments, in standard deviations."""
        return float(np.linalg.norm(self.whitener(matched) @ self.moments)) if matched.any() else 0.0


@dataclass(frozen=True, eq=False)
class Jacobian:
    """The statistics' derivative [batch, statistic, coefficient], from each batch of the draws."""

    batches: Array

    @cached_property
    def mean(self) -> Array:
        return self.batches.mean(axis=0)


@dataclass(frozen=True, eq=False)
class System:
    simulations: Sequence[Simulation]
    terms: list[Term]

    def total(self, pieces: Sequence[Array]) -> Array:
        return added_up(pieces, [simulation.columns for simulation in self.simulations], len(self.terms))

    def each(self, work: Callable[[int], Result]) -> list[Result]:
        """The work for each network's position. Threads share out the networks or, if there is one, its draws."""
        return list(threaded(work, range(len(self.simulations))))

    @cached_property
    def links(self) -> int:
        return sum(simulation.network.link_count for simulation in self.simulations)

    @cached_property
    def _regressors(self) -> list[TypicalSlopes]:
        return self.each(lambda position: TypicalSlopes.of(self.simulations[position]))

    @cached_property
    def _products(self) -> list[Array]:
        return [regressors.products for regressors in self._regressors]

    @cached_property
    def _mean_products(self) -> Array:
        return self.total(self._products) / sum(regressors.links for regressors in self._regressors)

    def axes(self, bounds: Bounds, theta: Array) -> Array:
        return Axes.of(bounds, self._mean_products, theta).all

    def move_anchor(self, theta: Array) -> None:
        for simulation in self.simulations:
            simulation.move_anchor(theta[simulation.columns])

    def sampled(self, theta: Array, draws: int) -> SimulatedMoments:
        def drawn(position: int) -> Measured:
            simulation = self.simulations[position]
            return simulation.drawn([theta[simulation.columns]], draws)[0]

        return SimulatedMoments(self, theta, self.each(drawn))

    def jacobian(self, theta: Array, bounds: Bounds, draws: JacobianDraws) -> Jacobian:
        """In the free coefficients, by central differences with common normals."""
        self._products  # noqa: B018  The threads then find them ready.
        pieces = self.each(lambda position: self._slopes(position, theta, bounds, draws))
        batches = np.array([self.total([piece[batch] for piece in pieces]) for batch in range(BATCHES)])
        return Jacobian(batches)

    def _slopes(self, position: int, theta: Array, bounds: Bounds, draws: JacobianDraws) -> Array:
        """One network's [batch, statistic, coefficient]."""
        simulation = self.simulations[position]
        regressors = self._regressors[position]
        own = theta[simulation.columns]
        bounds = bounds.of_network(simulation.columns)
        products = self._products[position] / regressors.links
        axes = Axes.of(bounds, products, own)
        steps, changes = [np.zeros((0, len(own)))], [np.zeros((BATCHES, 0, len(own)))]
        for directions, count in ((axes.shifts, draws.shifts), (axes.others, draws.others)):
            if len(directions):
                directions = regressors.shortened(directions)
                ends = np.array([bounds.projected(own + sign * step) for step in directions for sign in (1, -1)])
                drawn = np.stack([each.statistics for each in simulation.drawn(list(ends), count)], axis=1)
                steps.append((ends[::2] - ends[1::2]) * bounds.free)
                changes.append(_by_batch(drawn[:, ::2] - drawn[:, 1::2]))
        units = 1 / np.sqrt(np.where(products.diagonal() > 0, products.diagonal(), 1))
        return _slopes_from_steps(np.vstack(steps), np.concatenate(changes, axis=1), units) * bounds.free


def _slopes_from_steps(steps: Array, changes: Array, units: Array) -> Array:
    """Regress the statistics' changes [batch, step, statistic] on the steps [step, coefficient].

    In these `units` the least slopes that fit are the true ones, also where a network lacks a base level.
    """
    slopes = np.linalg.pinv(steps / units) @ changes
    return (slopes / units[:, None]).mT


def _by_batch(values: Array) -> Array:
    """From [draw, ...] to batches whose mean is that of all the draws. Too few to split stand for every batch."""
    mean = values.mean(axis=0)
    if len(values) < BATCHES:
        return np.broadcast_to(mean, (BATCHES, *mean.shape))
    deviations = [(values[batch::BATCHES] - mean).sum(axis=0) for batch in range(BATCHES)]
    return mean + np.array(deviations) * BATCHES / len(values)
