"""One network's simulated moments: a statistic for each coefficient, in the data and in drawn networks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from netgame.common.arrays import Array, Seed
from netgame.estimation import direction
from netgame.estimation.direction import DirectionData, DirectionTest, Untestable
from netgame.estimation.direction_checks import run_test, settings_of
from netgame.estimation.first_step import FirstStep
from netgame.estimation.moments.links import Exogenous
from netgame.estimation.options import advice
from netgame.estimation.problem import Problem
from netgame.model.arrays import single, table
from netgame.model.game import Design, Game, Payoffs
from netgame.model.network import Network
from netgame.model.terms.base import Term
from netgame.model.terms.spillovers import OutwardSupport, is_plain_own_degree
from netgame.notices import Failure
from netgame.runtime.parallel import track
from netgame.runtime.resources import threaded
from netgame.simulation.dependence.base import Coefficient, Surroundings
from netgame.simulation.links import Links
from netgame.simulation.sampler import DrawnBatch, Sampler
from netgame.simulation.statistics import (
    Combination,
    DirectionScore,
    OutgoingPairs,
    Reference,
    Statistic,
    out_degree_spread,
)

_KEPT_LINKS = 25_000_000  # In all the draws whose candidates stay in memory, at about 70 bytes a link.


@dataclass(frozen=True, eq=False)
class Measured:
    """The statistics of the networks that were drawn at one trial value.

    `statistics` is [draw, coefficient]. The counts of links say whether the candidates still suffice.
    """

    statistics: Array
    links: int
    from_the_edge: int


@dataclass(eq=False)
class Simulation:
    """One network's observed statistics, and what draws it again at any coefficients.

    `columns` places this network's coefficients in theta.

    A linear coefficient's statistic is the sum over links of its part of `instruments` [s, t, k]. The others' are in
    `statistics`, by position.
    """

    reference: Reference
    columns: Array
    beliefs: Array
    design: Design
    instruments: Array
    statistics: Mapping[int, Statistic]
    sampler: Sampler
    seed: Seed
    kept: int  # The draws whose candidate links stay in memory.

    @property
    def network(self) -> Network:
        return self.reference.network

    @property
    def game(self) -> Game:
        return self.design.game

    def as_surveyed(self, links: Links) -> Links:
        return links if self.network.respondents is None else links.sent_by(self.network.respondents)

    def measure(self, links: Links) -> Array:
        """[network, coefficient], from the respondents' links."""
        values = np.empty((len(links.out_degrees), len(self.game.terms)))
        values[:, self.game.linear_positions] = links.totals(self.instruments)
        found = {each: each(links, self.reference) for each in set(self.statistics.values())}
        for position, statistic in self.statistics.items():
            values[:, position] = found[statistic]
        return values

    @cached_property
    def observed(self) -> Array:
        return self.measure(Links.of(self.network))[0]

    def drawn(self, thetas: Sequence[Array], draws: int) -> list[Measured]:
        """The drawn statistics at each of this network's trial values, with common random numbers."""
        return self.measured([self.design.payoffs(theta) for theta in thetas], draws)

    def move_anchor(self, theta: Array) -> None:
        """Look for the draws' candidate links again, at these coefficients."""
        self.sampler = self.sampler.at(self.design.payoffs(theta))

    def map(self, measure: Callable[[DrawnBatch], Any], trials: Sequence[Payoffs], draws: int) -> Iterator[list[Any]]:
        return self.sampler.near(measure, trials, self.seed, draws, self.kept)

    def measured(self, trials: Sequence[Payoffs], draws: int) -> list[Measured]:
        def measured(drawn: DrawnBatch) -> Measured:
            return Measured(self.measure(self.as_surveyed(drawn.links)), len(drawn.links.targets), drawn.from_the_edge)

        batches = list(self.map(measured, trials, draws))
        return [
            Measured(
                np.vstack([each.statistics for each in own]),
                sum(each.links for each in own),
                sum(each.from_the_edge for each in own),
            )
            for own in zip(*batches, strict=True)
        ]


# From a problem to each network's simulation: its beliefs, and the statistic that each coefficient is matched by.


@dataclass(frozen=True, eq=False)
class Prepared:
    """One network's simulation, and the first step behind its beliefs if it has spillovers."""

    simulation: Simulation
    first_step: FirstStep | None


def matched_by(term: Term) -> Statistic | None:
    """The statistic of a coefficient that has the same one in every network."""
    if isinstance(term, Coefficient):
        return term.matched_by
    return out_degree_spread if is_plain_own_degree(term) else None


def prepare(problem: Problem, start: Array, draws: int) -> list[Prepared]:
    """Each network's simulation, whose candidate links are first looked for at `start`."""
    scores = _direction_scores(problem)

    def one(position: int) -> Prepared:
        by_term = {column: own[position] for column, own in scores.items()}
        return _prepared(problem, position, by_term, start[problem.columns(position)], draws)

    positions = range(len(problem.sample))
    return list(track(threaded(one, positions), "Estimating beliefs", len(positions)))


def _null_proposals(problem: Problem, position: int) -> Array:
    assert problem.null is not None
    game = problem.games[position]
    return game.shocks.cdf(game.dyadic_utility(problem.null[problem.columns(position)]))


def _prepared(problem: Problem, position: int, scores: dict[int, Statistic], start: Array, draws: int) -> Prepared:
    assert problem.null is not None
    network = problem.networks[position]
    game = problem.games[position]
    population = game.population
    columns = problem.columns(position)
    first_step = problem.first_step(position)
    proposals = _null_proposals(problem, position)
    beliefs = game.links(first_step.beliefs) if first_step else proposals
    reference = Reference(network, single(game.links(proposals)))

    statistics = {column: found for column, term in enumerate(game.terms) if (found := matched_by(term))}
    played = game.drawn_like(network)
    design = played.design(beliefs)
    for column in design.couple_tables:
        term = game.spillovers[column]
        at_the_null = term.statistic(population, reference.probabilities)[0] / term.divisor(population)
        statistics[column] = scores.get(column) or OutgoingPairs.of(single(at_the_null), reference)
    instruments = _instruments(design, problem.null[columns])
    # An unsteady Jacobian takes twice the draws, and the final draws then use them again.
    kept = min(2 * draws, _KEPT_LINKS // max(sum(len(each.sources) for each in problem.networks), 1))
    sampler = Sampler(design.payoffs(start), surroundings=Surroundings.of(played, lambda: reference.closeness))
    simulation = Simulation(
        reference, columns, beliefs, design, instruments, statistics, sampler, (*problem.seed, position), kept
    )
    simulation.observed  # noqa: B018  The threads then find the reference's arrays ready.
    return Prepared(simulation, first_step)


def _instruments(design: Design, null: Array) -> Array:
    """[s, t, k]: the slopes of the log odds without spillovers, in the linear coefficients."""
    positions = design.game.linear_positions
    game = replace(design.game, terms=tuple(design.game.terms[position] for position in positions))
    if game.directed and game.shocks.name == "logistic" and not game.spillovers:
        return design.linear_table
    return table(list(Exogenous.of(game, null[positions]).prediction.slopes))


def _direction_scores(problem: Problem) -> dict[int, list[Statistic]]:
    """By position, the direction score in each network of each `outward_support` that it is to estimate."""
    scores: dict[int, list[Statistic]] = {}
    if problem.settings.moments != "direction":
        return scores
    assert problem.null is not None
    for column, term in enumerate(problem.terms):
        if not isinstance(term, OutwardSupport) or term.name in problem.settings.fixed:
            continue
        settings = [
            replace(setting, closeness=term.statistic(setting.network.population, _null_proposals(problem, at))[0])
            for at, setting in enumerate(settings_of(problem, problem.null))
        ]
        try:
            test = run_test(problem, settings)
        except Untestable as reason:
            message = f"Not identified: the direction of links cannot measure {term.name}. {reason}"
            raise Failure("not_identified", message, advice.without(term.name)) from None
        scores[column] = [_score(setting, test) for setting in settings]
    return scores


def _score(setting: DirectionData, test: DirectionTest) -> DirectionScore:
    def combination(coefficients: Array) -> Combination:
        fixed = np.zeros(setting.closeness.shape)
        fixed += coefficients[direction.REACH] * setting.reach[:, None]
        for coefficient, statistic in zip(coefficients[direction.FIRST_COVARIATE :], setting.covariates, strict=True):
            if coefficient:
                fixed += coefficient * statistic
        return Combination(coefficients[direction.NEARNESS], coefficients[direction.TIES], single(fixed - fixed.T))

    return DirectionScore(single(setting.closeness), combination(test.logit), combination(test.net))
