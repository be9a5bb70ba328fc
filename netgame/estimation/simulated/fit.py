"""A fit by simulated moments, from its start to its warnings."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from netgame.common.arrays import Array, standard_deviations
from netgame.errors import InputError, listing
from netgame.estimation import checks, diagnostics, variance
from netgame.estimation.checks import confounded, networks_differ, rejected_assumptions
from netgame.estimation.diagnostics import poor_first_step
from netgame.estimation.direction import Untestable
from netgame.estimation.direction_checks import run_test, settings_of
from netgame.estimation.instruments import (
    Instrument,
    at_the_null,
    instruments,
    score_tests,
    weak_instruments,
    with_null_beliefs,
)
from netgame.estimation.options import advice
from netgame.estimation.problem import Problem
from netgame.estimation.simulated.inference import (
    AtTheEstimates,
    Bread,
    FinalDraws,
    bread_of,
    moment_covariance,
    pulls_by_network,
    simulation_errors,
)
from netgame.estimation.simulated.moments import Prepared, prepare
from netgame.estimation.simulated.search import Match, last_step, match, unsteadiness
from netgame.estimation.simulated.system import Bounds, Edge, JacobianDraws, SimulatedMoments, System
from netgame.game.outcomes import stop_notices
from netgame.model.terms.base import Dependence, is_linear
from netgame.model.terms.spillovers import OutwardSupport, OwnDegree
from netgame.notices import Failure, Notice
from netgame.results import Check, Results
from netgame.simulation.copula import Copula
from netgame.simulation.dependence import kinds
from netgame.simulation.dependence.base import Coefficient
from netgame.simulation.dependence.pair import CORRELATION

_DRAWS = 400
_FEWEST_DRAWS = 64
_FEWEST_DRAWS_OF_ONE = 48  # For a very large network, whose variance they alone measure,
_FEWEST_POOLED_DRAWS = 32  # and for many.
_LARGE = 1_000  # People.
_VERY_LARGE = 5_000  # People in all networks. Beyond this, the simulation's error may be a fifth, and not a tenth.
_MOST_EXTRA_DRAWS = 8  # Times the usual ones.
_SPARE_DRAWS = 1.25
_LINKS_FOR_THE_IMPLIED_TEST = 50_000  # In the drawn networks that show what direction an estimate implies.


def fit_by_simulation(problem: Problem) -> Results:
    try:
        result = _matched(_with_sound_beliefs(problem))
    except Failure as failure:
        result = Results([failure.notice])
    tests = _smooth_score_tests(problem, has_estimates=result.fitted is not None)
    return result.adding(checks=tests)


def _with_sound_beliefs(problem: Problem) -> Problem:
    """The problem, told whether the table of types would give poor beliefs, as in a school whose grades are numbers."""
    if problem.settings.first_step != "auto" or problem.is_linear:
        return problem
    steps = [problem.first_step(position) for position in range(len(problem.sample))]
    return replace(problem, series_is_poor=bool(poor_first_step(problem, steps)))


def _matched(problem: Problem) -> Results:
    fewest = 2 * len(problem.terms) + 2
    draws = problem.settings.draws or max(_usual_draws(problem), fewest + 1)
    if draws <= fewest:
        raise InputError(f"estimate.draws must be above {fewest} for so many statistics.")
    _check_surveyed(problem)
    check_identified(problem)
    prepared = prepare(problem, problem.start(), draws)
    system = System([each.simulation for each in prepared], problem.coefficients)
    bounds = Bounds(problem.coefficients, problem.free, problem.directed)
    start = _start(problem, system, bounds)
    system.move_anchor(start)
    found = match(system, start, bounds, draws, problem.names, by_clustering=_is_by_clustering(problem))

    finals = _final_draws(problem, prepared, found)
    kind = "network" if problem.settings.variance == "network" else "simulated"
    bread = bread_of(found)
    covariance = bread.sandwich(moment_covariance(found.sampled, finals, kind))
    sampled = _with_enough_draws(problem, found.sampled, bread, covariance)
    covariance = bread.sandwich(moment_covariance(sampled, finals, kind))
    free = found.bounds.free
    noise = np.zeros(len(free))
    noise[free] = simulation_errors(bread, sampled)
    theta = last_step(replace(found, sampled=sampled))
    by_network = [check for final in finals for check in final.checks]
    overall = checks.summed(by_network)
    first_steps = [each.first_step for each in prepared]
    notices = [
        *held_notices(problem, found),
        *weak_notices(problem, found, covariance),
        *weak_instruments(problem, separable_instruments(problem)),
        *_noisy(problem, noise[free], covariance),
        *poor_first_step(problem, first_steps),
        *stop_notices(sum(final.stopped for final in finals) / problem.sample.people, advice.RECOMMENDED_MODEL),
        *rejected_assumptions(problem, overall, offers_dyadic=False),
        *_confounded(problem, overall),
        *variance.replaced(problem.settings.variance, kind),
    ]
    if kind == "network" and problem.sample.clusters.max() + 1 < variance.ENOUGH_CLUSTERS:
        notices += variance.few_clusters(list(np.array(problem.names)[found.bounds.free]), kind)
    if kind != "network":
        held = problem.settings.fixed | {problem.names[position]: 0.0 for position in found.bounds.held}
        as_fitted = replace(problem, settings=problem.settings.model_copy(update={"fixed": held}))
        notices += networks_differ(as_fitted, *pulls_by_network(bread, sampled), covariance)
    details = {
        "iterations": found.steps,
        "gradient_norm": found.distance,
        "condition_number": bread.condition_number,
        "first_step": " and ".join(sorted({step.name for step in first_steps if step})) or "none",
        "method": "simulated",
        "probabilities": "finite",
        "instrument": "finite",
        "moments": "direction" if problem.settings.moments == "direction" and problem.directed else "pairs",
        "variance": kind,
        "bias_corrected": False,
        "local_solution": False,
    }
    fitted = problem.fitted(
        theta,
        free,
        covariance,
        details,
        beliefs=[simulation.beliefs for simulation in system.simulations],
        probabilities=[final.probabilities for final in finals],
        simulation_errors=noise,
        null=problem.null,
    )
    all_checks = overall + (by_network if len(problem.sample) > 1 else [])
    return Results(
        notices, fitted, all_checks, [final.clustering for final in finals], _implied_direction(problem, finals)
    )


def _check_surveyed(problem: Problem) -> None:
    """Raise if nobody responded in some network, which then has no statistics to match."""
    if names := [network.name for network in problem.networks if not network.senders.any()]:
        message = f"Nobody responded in network {listing(names)}. Leave it out with 'data.nodes.where'."
        raise Failure("not_identified", message)


def _usual_draws(problem: Problem) -> int:
    """The default number of draws. The simulation's error is 1 / sqrt(draws) of a standard error at any size.

    A large network takes long, so it gets fewer. Pooled networks add up their estimates of the statistics' variance.
    """
    largest = max(game.population.size for game in problem.games)
    if problem.sample.people > _VERY_LARGE:
        return _FEWEST_POOLED_DRAWS if largest < problem.sample.people / 2 else _FEWEST_DRAWS_OF_ONE
    draws = np.clip(_DRAWS * _LARGE / largest, _DRAWS / 2, _DRAWS)
    return max(_FEWEST_DRAWS, round(draws / np.sqrt(len(problem.sample))))


def _tolerated_noise(problem: Problem) -> float:
    """The largest share of a standard error that the simulation's error is to be."""
    return 0.2 if problem.sample.people > _VERY_LARGE else 0.1


def _noise_share(problem: Problem, noise: Array, covariance: Array) -> float:
    """The largest share of a standard error that is the simulation's. Clustering leaves intercepts without one."""
    lacking = problem.intercepts if problem.settings.variance == "network" and problem.intercepts > 1 else 0
    return float((noise / standard_deviations(covariance))[problem.free[:lacking].sum() :].max(initial=0))


def _with_enough_draws(
    problem: Problem, sampled: SimulatedMoments, bread: Bread, covariance: Array
) -> SimulatedMoments:
    """The statistics from more draws, if the user has set no number and their error is more than is tolerated."""
    excess = _noise_share(problem, simulation_errors(bread, sampled), covariance) / _tolerated_noise(problem)
    if problem.settings.draws or excess < 1:
        return sampled
    factor = min((_SPARE_DRAWS * excess) ** 2, _MOST_EXTRA_DRAWS)
    return sampled.system.sampled(sampled.theta, int(np.ceil(factor * sampled.draws)))


def _noisy(problem: Problem, noise: Array, covariance: Array) -> list[Notice]:
    """A warning if the simulation's error is still a notable part of some standard error, with the default draws."""
    share = _noise_share(problem, noise, covariance)
    if share <= _tolerated_noise(problem) or problem.settings.draws:
        return []
    message = f"Another seed would move an estimate by about {share:.2f} of its standard error. Raise 'estimate.draws'."
    return [Notice("simulation_error", message)]


def _is_by_clustering(problem: Problem) -> bool:
    """Whether friends in common, if the model has them, are matched by the pair statistic."""
    return problem.directed and problem.settings.moments != "direction"


def _start(problem: Problem, system: System, bounds: Bounds) -> Array:
    """The fit of the covariate terms alone, and each kind's own start, wherever the user gives none."""
    settings = problem.settings
    theta = problem.start()
    given = {*(problem.truth if isinstance(settings.start, str) else settings.start), *settings.fixed}
    data = [simulation.reference for simulation in system.simulations]
    for position, term in enumerate(problem.coefficients):
        if isinstance(term, Coefficient) and term.name not in given:
            theta[position] = kinds()[term.kind].start(term, data)
    theta = bounds.projected(theta)
    if bounds.rivals and theta[list(bounds.rivals)].all():
        theta[min(bounds.rivals)] = 0
    try:
        Copula.of(problem.games[0], theta[problem.columns(0)])
    except ValueError as error:
        raise InputError(f"estimate.fixed: {error}.") from None
    return theta


def _final_draws(problem: Problem, prepared: Sequence[Prepared], found: Match) -> list[FinalDraws]:
    system = found.sampled.system
    sampled = found.sampled
    if (more := found.effort // 2) > 1:  # What unsteadies the Jacobian, a rare large portfolio, does so here too.
        sampled = system.sampled(sampled.theta, more * sampled.draws)
    has_pair_statistic = problem.settings.moments != "direction" and any(
        isinstance(term, OutwardSupport) for term in problem.terms
    )
    examples = -(-_LINKS_FOR_THE_IMPLIED_TEST // system.links) if has_pair_statistic else 0

    for_beliefs = 2 * JacobianDraws.for_standard_errors(system, found.sampled.draws).others

    def drawn(position: int) -> FinalDraws:
        own = AtTheEstimates(prepared[position], sampled.theta[problem.columns(position)], for_beliefs)
        return own.draw(sampled.measured[position].statistics, examples)

    return system.each(drawn)


def _implied_direction(problem: Problem, finals: Sequence[FinalDraws]) -> float | None:
    """The direction test's coefficient in networks drawn from the fit."""
    assert problem.null is not None
    if finals[0].examples:
        pairs = zip(settings_of(problem, problem.null), finals, strict=True)
        drawn = [replace(setting, network=network) for setting, final in pairs for network in final.examples]
        with suppress(Untestable):
            return run_test(problem, drawn).coefficient
    return None


def _confounded(problem: Problem, overall: Sequence[checks.Check]) -> list[Notice]:
    """A warning if the pair statistic may take unequal degrees for friends in common.

    The direction test holds each person's ties fixed, and needs none.
    """
    if not _is_by_clustering(problem):
        return []
    return confounded(problem, overall, next(check for check in overall if check.name == "out_degrees"))


# What a simulated fit borrows from the link moments: score tests, and the strength of the instruments.

_LINK_MOMENTS = {"method": "iv", "moments": "links", "probabilities": "population", "variance": "dyadic"}


def _by_link_moments(problem: Problem, keep: Array) -> Problem:
    """The problem without a cap, and with only the coefficients that `keep` marks."""
    assert problem.null is not None
    terms = tuple(term for term, kept in zip(problem.terms, keep[problem.columns(0)], strict=True) if kept)
    return replace(problem.simplified(terms, **_LINK_MOMENTS), null=problem.null[keep])


def _has_separable_spillover(problem: Problem) -> bool:
    return bool((problem.spillovers & problem.where(is_linear)).any())


def check_identified(problem: Problem) -> None:
    """Raise if a separable spillover is collinear with the other terms."""
    if _has_separable_spillover(problem):
        linear = _by_link_moments(problem, problem.where(is_linear))
        if (null := at_the_null(linear)) is not None:
            diagnostics.check_identified(null, linear.names)


def separable_instruments(problem: Problem) -> list[Instrument]:
    """The instruments of the separable spillovers, which a simulated fit shares with `iv`."""
    if not _has_separable_spillover(problem):
        return []
    linear = _by_link_moments(problem, problem.where(is_linear))
    null = at_the_null(linear)
    steps = [conditions.first_step for conditions in linear.system]
    return instruments(linear, with_null_beliefs(null, steps), steps) if null else []


def _smooth_score_tests(problem: Problem, *, has_estimates: bool) -> list[Check]:
    """The spillovers' score tests, from link moments with dyadic errors.

    Correlated shocks leave each link's probability as it is, so these tests still hold, except under a cap. They do not
    see clustering, and so add nothing to an estimate of it.
    """
    linked = _by_link_moments(problem, problem.where(lambda term: not isinstance(term, Dependence)))
    wanted = linked.spillovers & linked.where(lambda term: term.separable or not has_estimates)
    if problem.model.max_links is not None or not wanted.any() or (null := at_the_null(linked)) is None:
        return []
    tests = score_tests(linked, null)
    is_wanted = np.extract(linked.spillovers & linked.free, wanted)
    return [test for test, keep in zip(tests, is_wanted, strict=False) if keep]


# What a fit by simulated moments warns of.

_COLLINEAR = 0.95
_UNSTEADY = 0.15
_USELESS = 1.0  # A standard error, in log odds for one more friend.


def held_notices(problem: Problem, found: Match) -> list[Notice]:
    """Coefficients at the edge of their range, unless that is a zero which is simply a result."""
    held = {}
    for position, edge in found.bounds.held.items():
        term = problem.coefficients[position]
        is_a_result = not isinstance(term, Coefficient) or (term.may_be_zero and edge is Edge.LOW)
        if not is_a_result:
            held[term] = found.sampled.theta[position]
    values = listing(f"{term.name} at {value:z.3g}" for term, value in held.items())
    message = f"{values}. Held at the edge of its range, with no standard error and its statistic unmatched."
    if held.get(CORRELATION, 0) > 0:
        message += " Nearly all links are returned, so few pairs show a direction."
    elif CORRELATION in held:
        message += " It is the correlation of only what the other effects leave. Report that of the whole shock."
    return [Notice("at_bound", message)] if held else []


def weak_notices(problem: Problem, found: Match, covariance: Array) -> list[Notice]:
    """Coefficients that stand in for each other, and standard errors that would change with the seed."""
    free = found.bounds.free
    names = np.array(problem.names)[free]
    errors = np.sqrt(np.maximum(covariance.diagonal(), np.finfo(float).tiny))
    social = ~problem.where(is_linear)[free]
    units = np.array([term.unit(problem.games[0].population) for term in problem.coefficients])[free]
    correlations = np.abs(covariance / errors / errors[:, None] - np.eye(len(errors))) * np.outer(social, social)
    weak = (correlations > _COLLINEAR).any(axis=1) | (social & (errors * units > _USELESS))
    unsteady = unsteadiness(found.sampled, free, found.jacobian) > _UNSTEADY
    if found.is_near_the_turn:
        weak |= unsteady | problem.where(lambda term: isinstance(term, OwnDegree))[free]

    notices = []
    if weak.any():
        message = f"Weakly identified: {listing(names[weak])}. The data say little, and the intervals may mislead."
        if found.is_near_the_turn:
            message += " A much lower own_degree with a higher trait(sender) fits about as well."
        notices.append(Notice("weakly_identified", message, advice=(advice.RECOMMENDED_MODEL,)))
    if (unsteady := unsteady & ~weak).any():
        message = f"The standard errors of {listing(names[unsteady])} change with the seed, even with many draws."
        notices.append(Notice("weakly_identified", message, advice=(advice.RECOMMENDED_MODEL,)))
    return notices
