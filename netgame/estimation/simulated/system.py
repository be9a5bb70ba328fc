"""All networks' simulated moments within the coefficients' ranges: their mean, covariance and derivative."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import TypeVar

import numpy as np

from netgame.common.arrays import Array, whitener
from netgame.estimation.moments.solver import added_up
from netgame.estimation.simulated.moments import Measured, Simulation, matched_by
from netgame.model.terms.base import Term, is_linear
from netgame.model.terms.spillovers import is_plain_own_degree
from netgame.runtime.resources import threaded
from netgame.simulation.dependence import kinds, variance_taken
from netgame.simulation.dependence.base import Coefficient, Range
from netgame.simulation.sampler import is_within_the_margin

# The range of each coefficient, and which are held at its edge.

_ON_THE_EDGE = 1e-12


class Edge(IntEnum):
    LOW = -1
    HIGH = 1


@dataclass(frozen=True, eq=False)
class Bounds:
    """The coefficients' ranges, and which are held at an edge.

    `movable` marks the coefficients that the user has not fixed, and `held` those of them that are at an edge.
    """

    terms: list[Term]
    movable: Array
    directed: bool
    held: Mapping[int, Edge] = field(default_factory=dict)

    @cached_property
    def free(self) -> Array:
        return self.movable & ~np.isin(np.arange(len(self.terms)), list(self.held))

    @cached_property
    def _dependence(self) -> dict[int, Coefficient]:
        return {position: term for position, term in enumerate(self.terms) if isinstance(term, Coefficient)}

    @cached_property
    def rivals(self) -> dict[int, int]:
        """The positions of `own_degree` and of a variance that shares its statistic, each keyed by the other.

        One can then only narrow the out-degrees and the other only widen them, and at most one is not zero.
        """
        movable = np.flatnonzero(self.movable).tolist()
        for narrowing in (position for position in movable if is_plain_own_degree(self.terms[position])):
            for widening in (position for position in movable if position in self._dependence):
                if matched_by(self.terms[widening]) is matched_by(self.terms[narrowing]):
                    return {narrowing: widening, widening: narrowing}
        return {}

    @cached_property
    def bounded(self) -> list[int]:
        """The movable coefficients that have a range."""
        return [position for position in sorted({*self._dependence, *self.rivals}) if self.movable[position]]

    def values(self, theta: Array) -> dict[str, float]:
        return {term.name: float(theta[position]) for position, term in self._dependence.items()}

    @cached_property
    def _kinds(self) -> set[str]:
        return {term.kind for term in self._dependence.values()}

    def step(self, term: Coefficient, theta: Array) -> float:
        """The step for differences in a coefficient of dependence."""
        values = self.values(theta)
        return kinds()[term.kind].step(term, values, 1 - variance_taken(self._kinds, values, self.directed))

    def limits(self, theta: Array, position: int) -> Range:
        """The range of one coefficient: the room that the fixed ones and the earlier ones leave."""
        if position not in self._dependence:
            return Range(-np.inf, 0.0)
        term = self._dependence[position]
        later = [other.name for at, other in self._dependence.items() if at >= position and self.movable[at]]
        values = self.values(theta)
        claimed = values | dict.fromkeys(later, 0.0)
        room = max(kinds()[name].most_variance for name in self._kinds) - variance_taken(
            self._kinds, claimed, self.directed
        )
        fixed = [other.name for at, other in self._dependence.items() if not self.movable[at]]
        return kinds()[term.kind].limits(term.name, values, max(room, 0.0), fixed, self.directed)

    def projected(self, theta: Array) -> Array:
        """Theta with the held coefficients at their edges, and the others within their ranges."""
        theta = theta.copy()
        for position in self.bounded * 2:  # A range may depend on a later coefficient.
            low, high = self.limits(theta, position)
            if position in self.held:
                theta[position] = low if self.held[position] is Edge.LOW else high
            else:
                theta[position] = min(max(theta[position], low), high)
        return theta

    def reached(self, theta: Array) -> dict[int, Edge]:
        """The movable coefficients that lie at an edge or beyond it, and which."""
        edges = {}
        for position in self.bounded:
            low, high = self.limits(theta, position)
            if theta[position] <= low + _ON_THE_EDGE:
                edges[position] = Edge.LOW
            elif theta[position] >= high - _ON_THE_EDGE:
                edges[position] = Edge.HIGH
        return edges

    def holding(self, held: Mapping[int, Edge]) -> "Bounds":
        return replace(self, held=dict(held))

    def may_leave(self, theta: Array, position: int) -> bool:
        """Whether a held coefficient has anywhere to go."""
        low, high = self.limits(theta, position)
        return low < high and self.rivals.get(position, position) in self.held

    def of_network(self, columns: Array) -> "Bounds":
        """The bounds of one network's own coefficients, which are theta[columns]."""
        held = {columns.tolist().index(position): edge for position, edge in self.held.items()}
        return Bounds([self.terms[position] for position in columns], self.movable[columns], self.directed, held)


# Steps of like effect on the links. Differences are taken along them, and the search measures its moves in them.

_INDEX_STEP = 0.1  # Root mean square over links. It changes about a tenth of them, and is still nearly linear.
_CLUSTERING_STEP = 0.035  # Friends in common feed on themselves, and a longer step would overstate their slope.
_LARGEST_SHIFT = 0.5  # Of the links that a step moves at all. A rare level's would otherwise leave the candidates.
_COLLINEAR = 1e-11
_FEWEST_CELLS = 2_000
_CELLS_FOR_A_LINK = 2
_BLOCK_CELLS = 1_000


@dataclass(frozen=True, eq=False)
class TypicalSlopes:
    """The utility's slope in each coefficient, [cell, coefficient], at cells that stand for `links` typical links."""

    slopes: Array
    links: float

    @classmethod
    def of(cls, simulation: Simulation) -> "TypicalSlopes":
        """The slopes at cells that are sampled in proportion to their variance without spillovers."""
        design = simulation.design
        population = design.game.population
        fitted = simulation.reference.probabilities
        running = np.cumsum(simulation.network.pairs * fitted * (1 - fitted), dtype=float)
        count = max(_FEWEST_CELLS, _CELLS_FOR_A_LINK * simulation.network.link_count)
        cells = np.searchsorted(running, (np.arange(count) + 0.5) / count * running[-1])
        senders, receivers = np.divmod(cells, population.types)

        slopes = np.zeros((count, len(design.game.terms)), dtype=np.float32)
        slopes[:, design.game.linear_positions] = design.linear_table[senders, receivers]
        expected = (population.partners * fitted).astype(np.float32)
        for position, term in enumerate(design.game.terms):
            if is_plain_own_degree(term):
                slopes[:, position] = expected.sum(axis=1)[senders] * term.unit(population)
        for position, statistic in design.couple_tables.items():
            for first in range(0, count, _BLOCK_CELLS):
                block = slice(first, first + _BLOCK_CELLS)
                slopes[block, position] = np.vecdot(expected[senders[block]], statistic[receivers[block]])
        return cls(slopes, running[-1])

    @property
    def products(self) -> Array:
        """[coefficient, coefficient]: summed over the links."""
        slopes = self.slopes.astype(float)
        return slopes.T @ slopes * (self.links / len(slopes))

    def shortened(self, steps: Array) -> Array:
        """Each step [step, coefficient], cut back if it shifts a few links very far."""
        squares = np.square(steps @ self.slopes.T)
        typical = np.sqrt(np.square(squares).sum(axis=1) / np.maximum(squares.sum(axis=1), np.finfo(float).tiny))
        return steps / np.maximum(typical / _LARGEST_SHIFT, 1)[:, None]


@dataclass(frozen=True, eq=False)
class Axes:
    """The steps [step, coefficient] along which differences are taken, each of like effect on the links.

    `shifts` only move the utility of single links.
    """

    shifts: Array
    others: Array

    @classmethod
    def of(cls, bounds: Bounds, products: Array, theta: Array) -> "Axes":
        """The axes of the free coefficients. `products` has the regressors' means, as in `TypicalSlopes.products`."""
        terms = bounds.terms
        lengths = np.sqrt(products.diagonal())
        linear = bounds.free & (lengths > 0) & np.array([is_linear(term) for term in terms])
        values, vectors = np.linalg.eigh(products[np.ix_(linear, linear)] / np.outer(lengths[linear], lengths[linear]))
        keep = values > _COLLINEAR
        orthonormal = np.zeros((int(keep.sum()), len(terms)))
        orthonormal[:, linear] = (vectors[:, keep] / np.sqrt(values[keep])).T / lengths[linear]

        others = []
        for position in np.flatnonzero(bounds.free & ~linear):
            term = terms[position]
            unit = np.eye(len(terms))[position]
            if isinstance(term, Coefficient):
                others.append(bounds.step(term, theta) * unit)
            elif lengths[position] > 0:
                # The linear coefficients offset the step, so that it changes which links go together and little else.
                offset = orthonormal.T @ (orthonormal @ products[position])
                length = _INDEX_STEP if is_plain_own_degree(term) else _CLUSTERING_STEP
                others.append(length / lengths[position] * (unit - offset))
        return cls(_INDEX_STEP * orthonormal, np.reshape(others, (len(others), len(terms))))

    @property
    def all(self) -> Array:
        return np.vstack([self.shifts, self.others])


# All networks' simulated moments: their mean, their covariance and their derivative.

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
        """The covariance of one data set's statistics, without the simulation's error."""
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
        """The matrix that turns the `matched` moments into independent ones of variance 1."""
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
        """The statistics' derivative in the free coefficients, by central differences with common random numbers."""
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
    """The slopes from a regression of changes [batch, step, statistic] on steps [step, coefficient].

    In these `units` the least slopes that fit are the true ones, also where a network lacks a base level.
    """
    slopes = np.linalg.pinv(steps / units) @ changes
    return (slopes / units[:, None]).mT


def _by_batch(values: Array) -> Array:
    """The values [draw, ...] as batches with the same mean. Draws too few to split stand for every batch."""
    mean = values.mean(axis=0)
    if len(values) < BATCHES:
        return np.broadcast_to(mean, (BATCHES, *mean.shape))
    deviations = [(values[batch::BATCHES] - mean).sum(axis=0) for batch in range(BATCHES)]
    return mean + np.array(deviations) * BATCHES / len(values)
