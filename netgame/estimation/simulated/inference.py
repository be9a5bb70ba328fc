"""What is read from the draws at the estimates: the checks, the link frequencies and the covariance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netgame.common.arrays import Array, whitener
from netgame.estimation.first_step import FirstStep, LinearBasis, Logit, fit_logit
from netgame.estimation.misfit import CLUSTERING
from netgame.estimation.options import advice
from netgame.estimation.simulated.moments import Prepared, Simulation
from netgame.estimation.simulated.search import Match
from netgame.estimation.simulated.system import SimulatedMoments, System
from netgame.estimation.variance import link_scores
from netgame.estimation.waves import between_waves, clustered_by_network
from netgame.model.arrays import matrix_product
from netgame.model.network import Network
from netgame.model.sample import Sample
from netgame.model.shocks import SHOCKS
from netgame.notices import Failure
from netgame.results import Check
from netgame.runtime.resources import threaded
from netgame.simulation import statistics
from netgame.simulation.links import Links
from netgame.simulation.sampler import DrawnBatch

_DIRECTED_CHECKS = {
    "returned_links": statistics.returned_links,
    "out_degrees": statistics.out_degree_squares,
    "in_degrees": statistics.in_degree_squares,
    "incoming_pairs": statistics.incoming_pairs,
    "linkless": statistics.linkless,
}
_UNDIRECTED_CHECKS = {
    "degrees": statistics.out_degree_squares,
    "incoming_pairs": statistics.incoming_pairs,
    "linkless": statistics.linkless,
}


@dataclass(frozen=True, eq=False)
class _Batch:
    links: Links
    checked: Array  # [draw, check]
    through_beliefs: Array  # [draw, statistic]


@dataclass(frozen=True, eq=False)
class FinalDraws:
    """One network's results. `net_covariance` is that of its statistics, net of their effect on the beliefs."""

    checks: list[Check]
    probabilities: Array
    net_covariance: Array
    stopped: float  # People in a draw.
    examples: list[Network]
    clustering: Check


@dataclass(frozen=True, eq=False)
class AtTheEstimates:
    """One network's own coefficients, and the draws that its differences in the beliefs may take."""

    prepared: Prepared
    theta: Array
    draws: int

    @cached_property
    def simulation(self) -> Simulation:
        return self.prepared.simulation

    def draw(self, matched: Array, examples: int) -> FinalDraws:
        """The checks, link frequencies and covariance from the draws at the estimates.

        `matched` [draw, statistic] is from the same draws. The first `examples` networks are kept.
        """
        simulation = self.simulation
        game = simulation.game
        checks = _DIRECTED_CHECKS if game.directed else _UNDIRECTED_CHECKS
        checks = checks | {CLUSTERING: statistics.clustering_coefficient}
        observed = Links.of(simulation.network)
        observed_checks = [statistic(observed, simulation.reference)[0] for statistic in checks.values()]
        first_step = self.prepared.first_step
        effects = effects_through_beliefs(simulation, first_step, self.theta, self.draws) if first_step else None

        def read(drawn: DrawnBatch) -> _Batch:
            seen = simulation.as_surveyed(drawn.links)
            shifts = np.zeros((len(seen.out_degrees), len(self.theta))) if effects is None else seen.totals(effects)
            checked = np.column_stack([statistic(seen, simulation.reference) for statistic in checks.values()])
            return _Batch(Links(drawn.links.types, drawn.links.offsets, drawn.links.targets), checked, shifts)

        trials = [simulation.design.payoffs(self.theta)]
        batches = [own[0] for own in simulation.map(read, trials, len(matched))]
        simulation.sampler = simulation.sampler.at(simulation.sampler.payoffs)  # This frees its draws.
        net = matched - np.vstack([batch.through_beliefs for batch in batches])
        drawn_checks = np.vstack([batch.checked for batch in batches]).T
        stopped = sum(game.stopped(batch.links.out_degrees).sum() for batch in batches)
        networks = (
            simulation.as_surveyed(batch.links).network(draw, simulation.network)
            for batch in batches
            for draw in range(len(batch.checked))
        )
        *found, clustering = (self._check(*each) for each in zip(checks, observed_checks, drawn_checks, strict=True))
        return FinalDraws(
            found,
            self._probabilities([batch.links for batch in batches], len(matched)),
            np.atleast_2d(np.cov(net.T)),
            stopped / len(matched),
            [network for _, network in zip(range(examples), networks, strict=False)],
            clustering,
        )

    def _check(self, name: str, observed: float, drawn: Array) -> Check:
        network = self.simulation.network
        bases = {"returned_links": network.two_way_links.sum(), "in_degrees": network.population.size}
        bases[CLUSTERING] = self.simulation.reference.tie_paths
        variance = drawn.var(ddof=1) + (name == "linkless")  # The 1 keeps a single such person from looking impossible.
        return Check(
            name, observed, drawn.mean(), variance, bases.get(name, network.senders.sum()), network=network.name
        )

    def _probabilities(self, batches: list[Links], draws: int) -> Array:
        """The drawn link frequencies. One pair's is too coarse, so among individuals they are smoothed by a logit."""
        simulation = self.simulation
        population = simulation.game.population
        counts = np.zeros(population.types**2)
        while batches:  # Each is let go once it is counted, since a large network's draws fill the memory.
            np.add.at(counts, batches.pop().cells(population.types), 1)
        frequencies = counts.reshape(population.types, -1) / np.maximum(draws * population.pairs, 1)
        if "frequency" in population.first_steps:
            return frequencies
        null = simulation.reference.probabilities
        log_odds = SHOCKS["logistic"].index_of(null + np.eye(len(null)) / 2)
        design = simulation.design
        linear = design.linear_table.reshape(null.size, -1) @ self.theta[design.game.linear_positions].astype(
            np.float32
        )
        linear = linear.reshape(null.shape)
        sent = np.broadcast_to(np.log1p(frequencies.sum(axis=1, keepdims=True)), null.shape)
        regressors = [np.broadcast_to(1.0, null.shape), log_odds, log_odds**2]
        if simulation.game.directed:
            regressors += [
                linear,
                sent,
                *(matrix_product(null, statistic) for statistic in design.couple_tables.values()),
            ]
        else:
            regressors += [linear + linear.T, sent + sent.T]
        basis = LinearBasis.spanning(regressors, population)
        return fit_logit(basis, frequencies, population.pairs, log_odds, "linear").beliefs * population.pairs


# How the first step's error reaches the statistics: by differences with common normals, as the Jacobian is taken. The
# beliefs are moved along each regressor of the linear first step. For that first step, these are all the ways in which
# they can move. For the others, the statistics' slope in the beliefs is taken to be a sum of those regressors.

_LOG_ODDS_STEP = 0.2  # Among the links whose beliefs a direction moves at all.
_UNINFORMED = 1e-9
_NO_INFORMATION = 1e-8


def effects_through_beliefs(simulation: Simulation, first_step: FirstStep, theta: Array, draws: int) -> Array:
    """[s, t, statistic]: what one more link does to the statistics' means, by way of the beliefs.

    `theta` has this network's own coefficients, and `draws` are shared out among the directions.
    """
    is_linear = isinstance(first_step, Logit) and isinstance(first_step.basis, LinearBasis)
    basis = first_step.basis if isinstance(first_step, Logit) and is_linear else _linear_basis(simulation)
    beliefs = simulation.beliefs.astype(np.float32)
    variance = beliefs * (1 - beliefs)
    information = simulation.network.pairs * variance
    values, vectors = np.linalg.eigh(basis.information(information))
    is_informed = values > max(_UNINFORMED * values[-1], _NO_INFORMATION)
    if not is_informed.any():  # Everyone links to everyone, or no one does, and no link could move those beliefs.
        return np.zeros((*beliefs.shape, len(theta)), dtype=np.float32)
    directions = (vectors[:, is_informed] / np.sqrt(values[is_informed])).T  # Orthonormal in the information.

    def slopes_along(direction: Array) -> Array:
        log_odds = basis.expand(direction).astype(np.float32)
        step = _LOG_ODDS_STEP / np.sqrt(np.vdot(information, np.square(np.square(log_odds))))
        change = np.float32(step) * variance * log_odds
        trials = [simulation.game.design(beliefs + sign * change).payoffs(theta) for sign in (1, -1)]
        up, down = simulation.measured(trials, max(1, draws // len(directions)))
        return (up.statistics - down.statistics).mean(axis=0) / (2 * step)

    slopes = list(threaded(slopes_along, list(directions)))
    effects = np.empty((*beliefs.shape, len(theta)), dtype=np.float32)
    for statistic, coefficients in enumerate(np.array(slopes).T @ directions):
        field = basis.expand(coefficients)
        effects[..., statistic] = field if is_linear else first_step.influence(simulation.network.pairs * field)
    return effects


def _linear_basis(simulation: Simulation) -> LinearBasis:
    return LinearBasis.of(simulation.game, simulation.reference.probabilities.astype(float))


# The covariance of estimates by simulated moments.

_SINGULAR = 1e8
_FLOOR = 1e-10  # Under the eigenvalues of the statistics' correlations.


class Bread(NamedTuple):
    matrix: Array  # [free coefficient, statistic]: the Jacobian's inverse.
    condition_number: float

    def sandwich(self, of_moments: Array) -> Array:
        """The covariance of the free coefficients, from that of the statistics."""
        return self.matrix @ of_moments @ self.matrix.T


def moment_covariance(sampled: SimulatedMoments, finals: Sequence[FinalDraws], kind: str) -> Array:
    """The statistics' covariance, equation (18), with the errors of the first step and of the simulation."""
    system = sampled.system
    sample = Sample([simulation.network for simulation in system.simulations])
    if kind == "network":
        return clustered_by_network(
            sampled.gaps, [own.columns for own in system.simulations], sample, len(system.terms)
        )
    covariance = system.total([final.net_covariance for final in finals]) + sampled.covariance / sampled.draws
    return covariance + _lasting_part(system, finals, covariance) if len(sample.waves) > 1 else covariance


def _lasting_part(system: System, finals: Sequence[FinalDraws], covariance: Array) -> Array:
    """What lasting traits add to the covariance of the sums over links. The draws make each wave's people anew.

    It is measured from the data's own residuals, and kept only in the directions in which it is positive.
    """
    scores = [
        link_scores(
            own.network,
            own.columns[own.game.linear_positions],
            np.moveaxis(own.instruments, -1, 0).astype(float),
            final.probabilities,
        )
        for own, final in zip(system.simulations, finals, strict=True)
    ]
    white = whitener(covariance, floor=_FLOOR)
    values, vectors = np.linalg.eigh(white @ between_waves(scores, len(covariance)) @ white.T)
    root = np.linalg.solve(white, vectors * np.sqrt(np.maximum(values, 0)))
    return root @ root.T


def bread_of(found: Match) -> Bread:
    free = found.bounds.free
    if not free.any():
        return Bread(np.zeros((0, len(free))), 1.0)
    white = found.sampled.whitener(free)
    slopes = (white @ found.jacobian.mean)[:, free]
    lengths = np.maximum(np.linalg.norm(slopes, axis=0), np.finfo(float).tiny)
    condition_number = float(np.linalg.cond(slopes / lengths))
    if condition_number > _SINGULAR or len(slopes) < free.sum():
        message = "Not identified: some coefficient moves none of the statistics."
        raise Failure("not_identified", message, advice.FEWER_SPILLOVERS)
    return Bread(np.linalg.solve(slopes / lengths, white) / lengths[:, None], condition_number)


def simulation_errors(bread: Bread, sampled: SimulatedMoments) -> Array:
    """[free coefficient]: the standard deviation of each estimate over seeds, in the same data."""
    return np.sqrt(bread.sandwich(sampled.covariance).diagonal() / sampled.draws)


def pulls_by_network(bread: Bread, sampled: SimulatedMoments) -> tuple[Array, Array]:
    """[network, free coefficient]: how far each network's statistics pull the estimates, and the variance of that."""
    rows = [bread.matrix[:, simulation.columns] for simulation in sampled.system.simulations]
    pulls = np.array([own @ gap for own, gap in zip(rows, sampled.gaps, strict=True)])
    drawn = zip(rows, sampled.measured, strict=True)
    return pulls - pulls.mean(axis=0), np.array([(each.statistics @ own.T).var(axis=0) for own, each in drawn])
