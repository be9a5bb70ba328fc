"""What is read from the draws at the estimates: the checks, the link frequencies, and the moments' variance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.first_step.linear import LinearBasis
from netgame.estimation.first_step.logit import fit_logit
from netgame.estimation.simulated.belief_error import effects_through_beliefs
from netgame.estimation.simulated.moments import Simulation
from netgame.estimation.simulated.setup import Prepared
from netgame.model.network import Network
from netgame.model.shocks import SHOCKS
from netgame.model.stacks import matrix_product
from netgame.results import Check
from netgame.simulation import statistics
from netgame.simulation.candidates import DrawnBatch
from netgame.simulation.links import Links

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
        """`matched` [draw, statistic] is from the same draws. The first `examples` networks are kept."""
        simulation = self.simulation
        game = simulation.game
        checks = _DIRECTED_CHECKS if game.directed else _UNDIRECTED_CHECKS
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
        return FinalDraws(
            [self._check(*each) for each in zip(checks, observed_checks, drawn_checks, strict=True)],
            self._probabilities([batch.links for batch in batches], len(matched)),
            np.atleast_2d(np.cov(net.T)),
            stopped / len(matched),
            [network for _, network in zip(range(examples), networks, strict=False)],
        )

    def _check(self, name: str, observed: float, drawn: Array) -> Check:
        network = self.simulation.network
        bases = {"returned_links": network.two_way_links.sum(), "in_degrees": network.population.size}
        variance = drawn.var(ddof=1) + (name == "linkless")  # The 1 keeps a single such person from looking impossible.
        return Check(
            name, observed, drawn.mean(), variance, bases.get(name, network.senders.sum()), network=network.name
        )

    def _probabilities(self, batches: list[Links], draws: int) -> Array:
        """The drawn link frequencies. One pair's is too coarse, so among individuals they are smoothed by a logit."""
        simulation = self.simulation
        population = simulation.game.population
        cells = np.concatenate([links.cells(population.types) for links in batches])
        counts = np.bincount(cells, minlength=population.types**2).reshape(population.types, -1)
        frequencies = counts / np.maximum(draws * population.pairs, 1)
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
